"""Builders of samples and targets, and checks that many tests share."""

import warnings
from contextlib import contextmanager
from pathlib import Path

import dask
import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr
from dask.callbacks import Callback

import xkrige as xk
from tests import reference

CRS = "EPSG:32631"
E = xk.Exponential(sill=1, scale=10)
#: The same call through both solvers, for data of at most 32 samples.
BOTH_SOLVERS = (32, "all")
#: The drifts by degree.
DRIFTS = ("constant", "linear", "quadratic", "cubic")
#: Three targets on the square of `scattered`.
AT = np.array([(20.0, 30), (55, 61), (90, 12)])
#: A model whose field has slopes.
SMOOTH = xk.Gaussian(sill=1, scale=25)
EXTRAS = ["status", "n_neighbors"]
#: The next UTM zone to the east of `CRS`.
OTHER_CRS = "EPSG:32632"
#: A model for samples in degrees, whose distances are in metres.
KM100 = xk.Exponential(sill=1, scale=100_000)


def points(xy, crs=CRS, **columns):
    """A GeoDataFrame of points."""
    x, y = np.asarray(xy, float).reshape(-1, 2).T
    return gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(x, y), crs=crs)


def coordinates(frame):
    """The (rows, 2) coordinates of a GeoDataFrame of points."""
    return frame.get_coordinates().to_numpy()


def centres(grid):
    """The (cells, 2) centres of a grid, in the order of `flat`."""
    x, y = np.meshgrid(grid.x, grid.y)
    return np.column_stack([x.ravel(), y.ravel()])


def flat(variable):
    """A variable's values, one for each target; a grid's go row by row."""
    return variable.transpose(..., "y", "x", missing_dims="ignore").to_numpy().ravel()


def scattered(count, seed=0, size=100.0, crs=CRS):
    """Samples of a wavy field `v`, uniform on a square."""
    rng = np.random.default_rng(seed)
    xy = rng.uniform(0, size, (count, 2))
    x, y = xy.T / size
    return points(xy, crs, v=np.sin(6 * x) + np.cos(5 * y) + rng.normal(0, 0.2, count))


def lattice(columns, rows, spacing=1.0):
    """The coordinates of a regular lattice that starts at the origin."""
    return np.indices((columns, rows)).reshape(2, -1).T * float(spacing)


def with_raster(grid, **functions):
    """The grid with one variable for each function f(x, y)."""
    x, y = np.meshgrid(grid.x, grid.y)
    return grid.assign({name: (("y", "x"), f(x, y)) for name, f in functions.items()})


def krige_at(data, xy, model=E, **options):
    """The computed result for column `v` at some coordinates."""
    return xk.predict(data, "v", points(xy, data.crs), model=model, **options).compute()


def flag_mask(result, meaning):
    """The bit of `status` with this CF meaning."""
    attrs = result.status.attrs
    return int(attrs["flag_masks"][attrs["flag_meanings"].split().index(meaning)])


def flagged(result, meaning):
    """Which targets carry a flag, in the order of `flat`."""
    return flat(result.status) & flag_mask(result, meaning) != 0


def assert_same(actual, expected, atol=1e-9):
    """Two results hold the same estimates and variances at the same coordinates."""
    names = ["estimate", "variance"]
    xr.testing.assert_allclose(actual[names], expected[names], rtol=0, atol=atol)


def assert_matches(actual, expected, atol=1e-9):
    """A result equals that of `reference.krige`."""
    np.testing.assert_allclose(flat(actual.estimate), expected.estimate, rtol=0, atol=atol)
    np.testing.assert_allclose(flat(actual.variance), expected.variance, rtol=0, atol=atol)


@contextmanager
def kriging_warnings():
    """Collect the messages of `KrigingWarning`s in a list, which is filled on leaving."""
    messages = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", xk.KrigingWarning)
        yield messages
    messages += [str(w.message) for w in caught if w.category is xk.KrigingWarning]


def no_compute():
    """A context in which computing any Dask collection fails the test."""

    def refuse(*args, **kwargs):
        raise AssertionError("Something was computed.")

    return dask.config.set(scheduler=refuse)


def is_tile(key):
    """Whether a Dask key names a task that solves a tile."""
    return isinstance(key, tuple) and key[0].startswith("krige-tile-")


def tile_keys(result):
    """The keys of the tasks that solve a lazy result's tiles."""
    return {key for key in result.__dask_graph__() if is_tile(key)}


@contextmanager
def solved_tiles():
    """Collect the key of each tile that a local scheduler solves."""
    keys = []
    with Callback(pretask=lambda key, *_: keys.append(key) if is_tile(key) else None):
        yield keys


def shapes(*geometries, crs=CRS, **columns):
    """A GeoDataFrame of any geometries."""
    return gpd.GeoDataFrame(columns, geometry=list(geometries), crs=crs)


def inside(polygon, spacing):
    """The points of a fine lattice that lie in a polygon."""
    left, bottom, right, top = polygon.bounds
    x, y = np.meshgrid(
        *(np.arange(a + spacing / 2, b, spacing) for a, b in ((left, right), (bottom, top)))
    )
    return np.column_stack([x.ravel(), y.ravel()])[shapely.contains_xy(polygon, x, y).ravel()]


def simulate(model, xy, count=1, seed=0):
    """(count, sites): independent Gaussian fields of mean 0."""
    root = np.linalg.cholesky(reference.covariance(model, xy, xy) + 1e-10 * np.eye(len(xy)))
    return np.random.default_rng(seed).normal(size=(count, len(xy))) @ root.T


def meuse():
    """The Meuse samples, with the logarithm of zinc as `v`."""
    table = pd.read_csv(Path(__file__).parent.parent / "examples/data/meuse/samples.csv")
    return points(table[["x", "y"]], 28992, **table, v=np.log(table.zinc), root=np.sqrt(table.dist))


def simulated(model, count, seed=0, size=100.0):
    """Samples `v` of a Gaussian field, uniform on a square."""
    xy = np.random.default_rng(seed).uniform(0, size, (count, 2))
    return points(xy, v=simulate(model, xy, seed=seed + 1)[0])


def krige(data, at, model=E, **options):
    """The computed result for column `v` at any targets."""
    return xk.predict(data, "v", at, model=model, **options).compute()


def predict(data, at, **options):
    """The lazy result for column `v`, by default from `E` and 12 neighbours."""
    return xk.predict(data, "v", at, **{"model": E, "neighbors": 12, **options})


def expected_at(data, xy):
    """The reference's result for the defaults of `predict`."""
    return reference.krige(coordinates(data), data.v, xy, E, search=xk.Search(12))


def globe(count, seed=0):
    """Samples `v` in degrees, uniform on the sphere."""
    rng = np.random.default_rng(seed)
    lon, lat = rng.uniform(0, 360, count), np.degrees(np.arcsin(rng.uniform(-1, 1, count)))
    return points(
        np.column_stack([lon, lat]), 4326, v=np.cos(np.radians(lat)) + rng.normal(0, 0.1, count)
    )


def soils(count=120):
    """Samples of `v`, and of the three classes of `soil` into which it is cut."""
    data = scattered(count)
    data["soil"] = np.array(["clay", "loam", "sand"])[np.digitize(data.v, [-0.6, 0.4])]
    return data
