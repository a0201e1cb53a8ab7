"""Many maps in one call: by a column, from several columns, from an array of stations."""

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import xarray as xr
from numpy.testing import assert_allclose

import xkrige as xk
from tests.helpers import (
    CRS,
    E,
    coordinates,
    kriging_warnings,
    lattice,
    points,
    scattered,
    shapes,
    simulate,
)

DAYS = pd.date_range("2020-01-01", periods=6)


@pytest.fixture
def table():
    """Thirty stations; on two days, each a different three are silent."""
    stations = scattered(30)
    fields = simulate(E, coordinates(stations), len(DAYS))
    days = [
        stations.assign(day=day, v=field, w=field**2)
        for day, field in zip(DAYS, fields, strict=True)
    ]
    days[1], days[4] = days[1][3:], days[4][:-3]
    return pd.concat(days).sample(frac=1, random_state=0)


def assert_steps_equal_single_maps(result, table, at, value="v", **options):
    for day, rows in table.groupby("day"):
        single = xk.predict(rows, value, at, **options).compute()
        for name, variable in single.items():
            assert_allclose(result[name].sel(day=day), variable, atol=1e-9)


@pytest.mark.parametrize("neighbors", [10, "all", xk.Search(10, smooth=True)], ids=str)
@pytest.mark.parametrize("chunks", [None, {"day": 4, "x": 7}])
def test_each_step_is_its_own_map(table, grid, neighbors, chunks):
    options = {
        "model": E,
        "drift": "linear",
        "neighbors": neighbors,
        "extras": ["drift", "n_neighbors"],
    }
    result = xk.predict(table, "v", grid, by="day", chunks=chunks, **options)
    assert result.estimate.dims == ("day", "y", "x")
    assert sum(key[:12] == "krige-solver" for key in result.__dask_graph__()) == 3
    assert_steps_equal_single_maps(result.compute(), table, grid, **options)


@pytest.mark.parametrize("neighbors", [10, "all"])
@pytest.mark.filterwarnings("ignore:.*strongly skewed")
def test_columns_and_steps_onto_polygons(table, neighbors):
    at, options = (
        shapes(shapely.box(0, 0, 40, 40), shapely.Point(9, 9), None),
        {"model": E, "neighbors": neighbors},
    )
    result = xk.predict(table, ["w", "v"], at, by="day", **options).compute()
    assert (result.estimate.dims, list(result.quantity)) == (
        ("quantity", "day", "geometry"),
        ["w", "v"],
    )
    assert_steps_equal_single_maps(result.sel(quantity="v"), table, at, **options)
    assert "variance w 2020-01-03" in result.krige.to_geodataframe()


@pytest.mark.parametrize("neighbors", [20, "all"])
@pytest.mark.parametrize(
    "at", [points([(4.5, 0), (12, 2)]), shapes(shapely.box(3, 0, 6, 2))], ids=["points", "polygon"]
)
def test_a_rough_step_does_not_change_how_a_smooth_one_is_stabilised(neighbors, at):
    line = points(lattice(20, 1))
    table = pd.concat(
        [line.assign(day=0, v=[0.0, 1.0] * 10), line.assign(day=1, v=np.arange(20) / 99)]
    )
    options = {"model": xk.Gaussian(1, scale=100), "neighbors": neighbors}
    with kriging_warnings():
        result = xk.predict(table, "v", at, by="day", **options).compute()
        assert_steps_equal_single_maps(result, table, at, **options)


@pytest.mark.parametrize("kind", ["xvec", "xy"])
def test_an_array_of_stations(table, grid, kind):
    wide = table.reset_index().pivot(index="index", columns="day", values="v")
    array, places = xr.DataArray(wide, dims=("station", "day"), name="v"), scattered(30).geometry
    if kind == "xvec":
        array = array.assign_coords(station=places.values.to_numpy()).xvec.set_geom_indexes(
            "station", crs=CRS
        )
    else:
        array = array.assign_coords(x=("station", places.x), y=("station", places.y)).rio.write_crs(
            CRS
        )
    xr.testing.assert_allclose(
        xk.predict(array, "v", grid, model=E), xk.predict(table, "v", grid, model=E, by="day")
    )


def test_a_step_with_too_few_samples_is_nan(table, grid):
    table = table[(table.day != DAYS[2]) | (table.index < 2)]
    with pytest.warns(xk.KrigingWarning, match="1 of the 6 steps.*2020-01-03"):
        result = xk.predict(table, "v", grid, by="day", model=E, drift="linear", extras=["status"])
    assert list(result.variance.isnull().all(["x", "y"])) == [
        False,
        False,
        True,
        False,
        False,
        False,
    ]
    assert (result.status[2] == 1).all()


def test_one_model_for_all_steps_or_one_each(grid):
    stations = scattered(80)
    fields = simulate(E, coordinates(stations), 2) * [[1], [10]]
    table = pd.concat(stations.assign(day=day, v=field) for day, field in enumerate(fields))
    options = {"model": "exponential", "local_variance": False}
    with kriging_warnings():
        pooled, own = (
            xk.predict(table, "v", grid, by="day", pooled=p, **options).variance
            for p in (True, False)
        )
        alone = xk.predict(table[table.day == 1], "v", grid, **options).variance
    assert_allclose(pooled[0], pooled[1])
    assert_allclose(own[1], alone)
    assert own[1].mean() > 30 * own[0].mean()


def test_bands_are_named_by_variable_and_step(table, grid, tmp_path):
    result = xk.predict(table, "v", grid, by="day", model=E)
    with rasterio.open(result.krige.to_geotiff(tmp_path / "v.tif")) as file:
        assert file.descriptions[5:7] == ("estimate 2020-01-06", "variance 2020-01-01")
        assert_allclose(file.read(6), result.estimate[5], atol=1e-6)


def test_cross_validation_stays_within_each_step(table):
    whole = xk.cross_validate(table, "v", by="day", model=E)
    one = (table.day == DAYS[2]).values
    assert_allclose(whole.estimate[one], xk.cross_validate(table[one], "v", model=E).estimate)


def test_stations_keep_their_names_and_depths(table, grid):
    first = table[table.day == DAYS[0]].assign(depth=np.arange(30.0))
    coords = {
        "x": first.geometry.x,
        "y": first.geometry.y,
        "depth": first.depth,
        "name": first.index.astype(str),
    }
    array = xr.DataArray(
        first.v.values, {k: ("station", np.array(v)) for k, v in coords.items()}, "station"
    )
    checked = xk.cross_validate(array, "v", model=E, z="depth")
    assert list(checked["name"].values) == list(coords["name"])
    assert_allclose(checked.estimate, xk.cross_validate(first, "v", model=E, z="depth").estimate)


def test_slopes_find_their_step_in_any_time_zone(table, grid):
    slopes = points([(50, 50)], dx=[0.3], day=DAYS[2:3])
    options = {"model": xk.Matern(1, scale=9, nu=2.5), "by": "day"}
    plain = xk.predict(table, "v", grid, gradients=slopes, **options)
    table, slopes = (frame.assign(day=frame.day.dt.tz_localize("UTC")) for frame in (table, slopes))
    assert_allclose(
        xk.predict(table, "v", grid, gradients=slopes, **options).estimate, plain.estimate
    )


def test_an_empty_column_beside_an_automatic_drift(samples, grid):
    with kriging_warnings():
        result = xk.predict(samples.assign(w=np.nan), ["w", "v"], grid, model=E, drift="auto")
    assert list(result.estimate.isnull().all(["x", "y"])) == [True, False]
