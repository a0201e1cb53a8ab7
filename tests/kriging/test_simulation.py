"""Fields have the variogram of their model, and when conditioned the moments of kriging."""

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import xarray as xr
from numpy.testing import assert_allclose

import xkrige as xk
from tests import reference
from tests.helpers import (
    CRS,
    centres,
    coordinates,
    flat,
    globe,
    krige,
    no_compute,
    points,
    scattered,
    shapes,
    solved_tiles,
    with_raster,
)

pytestmark = pytest.mark.filterwarnings("ignore::xkrige.KrigingWarning")

MODEL = xk.Nugget(0.1) + xk.Exponential(1, scale=20)
DATA = scattered(50)
GRID = xk.grid((0, 0, 100, 100), 2.5, crs=CRS)
COARSE = xk.grid((0, 0, 100, 100), 12.5, crs=CRS)
AT = scattered(40, seed=3)[["geometry"]]
FAMILIES = [
    xk.Nugget(2),
    xk.Exponential(2, scale=15),
    xk.Spherical(2, range=40),
    xk.Gaussian(2, scale=12) + xk.Nugget(1e-4),
    xk.Matern(2, scale=15, nu=0.1),
    xk.Matern(2, scale=8, nu=1.5),
    xk.Power(0.5, exponent=0.3),
    xk.Power(0.01, exponent=1.9),
    xk.Spherical(1, range=60, azimuth=30, ratio=0.3)
    + xk.Exponential(0.5, scale=5)
    + xk.Nugget(0.1),
]
SPLINES = [xk.ThinPlate(0.01), xk.CubicSpline(1e-4), xk.QuinticSpline(1e-8)]


def draw(data=DATA, at=GRID, n=2, seed=1, model=MODEL, **options):
    return xk.simulate(data, "v", at, n=n, seed=seed, model=model, **options)


@pytest.mark.parametrize("model", FAMILIES, ids=repr)
@pytest.mark.parametrize("azimuth", [30, 120])
def test_the_variogram_from_a_cell_to_beyond_the_range(model, azimuth):
    lags = np.array([0.1, 1, 5, 20, 80])
    direction = np.array([np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))])
    starts = np.random.default_rng(0).uniform(0, 1e7, (60, 2))
    places = starts[:, None] + np.append(0, lags)[:, None] * direction
    fields = draw(None, points(places), n=200, model=model, mean=3).values.reshape(200, 60, -1)
    semivariances = np.mean((fields[..., 1:] - fields[..., :1]) ** 2, axis=(0, 1)) / 2
    assert_allclose(semivariances, model(lags, azimuth), rtol=0.07)
    if model._order < 0:
        assert_allclose(fields.mean(), 3, atol=0.05)


@pytest.mark.parametrize("model", FAMILIES + SPLINES, ids=repr)
def test_the_mean_and_covariance_of_kriging(model):
    xy, at = coordinates(DATA), np.vstack([coordinates(AT), coordinates(AT) + 2])
    options = {"model": model, "drift": "quadratic"}
    fields = draw(at=points(at), n=1000, **options).values
    expected = krige(DATA, points(at), **options)
    weights = reference.krige(xy, DATA.v, at, model, degree=2).weights
    errors = np.hstack([-weights, np.eye(len(at))])
    both = np.vstack([xy, at])
    covariance = errors @ reference.covariance(model, both, both) @ errors.T
    spreads = np.sqrt(expected.variance.values)
    assert np.abs((fields.mean(axis=0) - expected.estimate.values) / spreads).max() < 0.14
    misses = (np.cov(fields.T) - covariance) / np.outer(spreads, spreads)
    assert np.sqrt(np.mean(misses**2)) < 0.04
    assert abs(misses.diagonal().mean()) < 0.04


def assert_scatters_as_kriged(data, at, n=250, **options):
    options = {"model": MODEL, **options}
    fields, kriged = draw(data, at, n, **options), krige(data, at, **options)
    scores = ((fields - kriged.estimate) / np.sqrt(kriged.variance)).compute()
    assert np.sqrt((scores.mean("realization") ** 2).mean()) < 1.6 / np.sqrt(n)
    assert_allclose(scores.var("realization").mean(), 1, atol=0.1)


COVARIATE = with_raster(GRID, h=lambda x, y: np.sin(x / 9), cover=lambda x, y: x // 30 + (y > 96))
SQUARES = shapes(*(shapely.box(x, y, x + 20, y + 20) for x in (5, 35, 70) for y in (0, 40, 75)))
AMOUNTS = DATA.assign(v=np.exp(DATA.v / 2), below=DATA.v < -0.8)
WEAK = xk.Nugget(0.03) + xk.Exponential(0.2, scale=20)
PAIR = xk.Coregionalization(["v", "w"], [(MODEL, [[1, 0.8], [0.8, 1]])])


@pytest.mark.parametrize(
    ("data", "at", "options"),
    [
        (DATA, COARSE, {"mean": 0.5}),
        (DATA, COARSE, {"neighbors": 6}),
        (DATA, COARSE, {"neighbors": xk.Search(8, smooth=True)}),
        (scattered(700), COARSE, {}),
        (pd.concat([DATA, DATA]), COARSE, {"noise": 0.5}),
        (DATA, COARSE, {"noise": xk.Exponential(0.5, scale=8)}),
        (DATA, COARSE, {"covariates": COVARIATE[["h"]]}),
        (
            DATA[DATA.geometry.x < 60],
            AT,
            {"covariates": COVARIATE[["cover"]], "categorical": "cover"},
        ),
        (DATA, COARSE, {"local_variance": True}),
        (DATA, COARSE, {"support": "cell"}),
        (DATA, AT[:12], {"kernel": (lambda dx, dy: 1 + 0 * dx, 6)}),
        (DATA, SQUARES, {"neighbors": 12}),
        (SQUARES.assign(v=np.arange(9) / 4), AT, {}),
        (
            DATA.assign(w=DATA.v, v=DATA.v.where(DATA.index < 15)),
            AT,
            {"model": PAIR, "secondary": "w"},
        ),
        (
            DATA[:8],
            AT,
            {"model": xk.Gaussian(1, scale=18), "gradients": DATA[8:18].assign(dx=0.0, dy=0.01)},
        ),
        (AMOUNTS, COARSE, {"model": WEAK, "transform": "sqrt"}),
        (AMOUNTS, COARSE, {"model": WEAK, "transform": "log", "mean": 0, "support": "cell"}),
        (AMOUNTS, SQUARES, {"model": WEAK, "transform": "normal_score"}),
        (AMOUNTS, COARSE, {"bounds": (0, 4), "censored": "below"}),
        (globe(60), globe(40, 1), {"model": xk.Spherical(1, range=6e6)}),
        (
            DATA.assign(d=DATA.index),
            AT.assign(d=AT.index),
            {"model": xk.Spherical(1, range=60, dip=20, vertical_ratio=0.4), "z": "d"},
        ),
    ],
    ids=[
        "mean",
        "nearest",
        "smooth",
        "blend",
        "noise",
        "correlated",
        "covariate",
        "unsampled",
        "local",
        "cells",
        "kernel",
        "polygons",
        "areas",
        "cokriging",
        "slopes",
        "sqrt",
        "log-cells",
        "scores-polygons",
        "bounds",
        "globe",
        "depth",
    ],
)
def test_with_the_options_of_predict(data, at, options):
    assert_scatters_as_kriged(data, at, **options)


def test_each_step_is_an_independent_field():
    days = pd.concat(
        [DATA.assign(day=1), DATA.assign(day=2, v=DATA.v + 9), DATA[:30].assign(day=3)]
    )
    assert_scatters_as_kriged(days, COARSE, by="day")
    fields = draw(days, COARSE, n=200, by="day").compute()
    assert fields.dims == ("realization", "day", "y", "x")
    assert abs(xr.corr(fields.sel(day=1), fields.sel(day=2), "realization").mean()) < 0.05
    assert_allclose(
        draw(days, COARSE, n=3, by="day", chunks={"day": 1, "realization": 2}), fields[:3]
    )


@pytest.mark.parametrize("neighbors", ["all", 8, xk.Search(8, blend=True)], ids=str)
def test_realisations_pass_through_the_samples_on_a_grid(neighbors):
    cells = np.arange(7, 1600, 41)
    data = points(centres(GRID)[cells], v=np.sin(cells))
    for field in draw(data, neighbors=neighbors):
        assert_allclose(flat(field)[cells], data.v, atol=1e-8)


@pytest.mark.parametrize("data", [DATA, None], ids=["conditional", "unconditional"])
def test_a_value_depends_on_the_seed_the_number_and_the_place_alone(data):
    options = {"mean": 0}
    first = draw(data, **options).compute()
    window = {"x": slice(3, 20), "y": slice(9, 31)}
    assert_allclose(draw(data, chunks={"x": 7, "realization": 1}, **options), first, atol=1e-9)
    assert_allclose(draw(data, n=5, **options)[:2], first, atol=1e-9)
    assert_allclose(draw(data, GRID.isel(window), **options), first.isel(window), atol=1e-9)
    assert_allclose(draw(data, points(centres(GRID)), **options)[1], flat(first[1]), atol=1e-9)
    assert np.std(draw(data, seed=2, **options).values - first.values) > 0.5


def test_a_short_range_on_a_very_large_grid_does_not_repeat():
    huge = xk.grid((0, 0, 2e4, 2e4), 1, crs=CRS)
    fields = draw(None, huge, n=1, model=xk.Spherical(1, range=4), mean=0)[0]
    near, far = fields[:256, :256].values, fields[-256:, -256:].values
    for other in (near, far):
        correlations = np.fft.ifft2(np.fft.fft2(near) * np.fft.fft2(other).conj()).real / near.size
        assert np.abs(correlations[5:-5]).max() < 0.15
    assert_allclose(far.var(), 1, atol=0.1)


def test_it_is_lazy_and_a_tile_serves_many_realisations():
    with no_compute():
        fields = draw(n=40, chunks=20, mask=shapely.box(0, 0, 50, 100))
        many = draw(at=xk.grid((0, 0, 100, 100), 0.1, crs=CRS), n=5000)
    assert np.prod(many.data.chunksize) <= 2**23
    with solved_tiles() as keys:
        assert fields.isnull().mean().compute() == 0.5
    assert len(keys) == 4


def test_a_seed_that_is_drawn_is_recorded():
    fields = draw(seed=None)
    assert_allclose(draw(seed=fields.attrs["krige_seed"]), fields)
    assert draw(seed=None).attrs["krige_seed"] != fields.attrs["krige_seed"]


def test_realisations_are_bands(tmp_path):
    fields = GRID.krige.simulate(DATA, "v", n=3, seed=1, model=MODEL)
    with rasterio.open(fields.krige.to_geotiff(tmp_path / "fields.tif")) as file:
        assert file.descriptions == ("simulation 0", "simulation 1", "simulation 2")
        assert (file.crs, file.tags()["krige_seed"]) == (CRS, "1")
        assert_allclose(file.read(), fields, atol=1e-6)


def test_unconditional_fields_with_a_transform_and_from_an_origin():
    assert draw(None, mean=0, transform="log", bounds=(None, 3)).max() == 3
    at_origin = draw(None, points([(5, 7)]), model=xk.Power(1, exponent=1), mean=4, origin=(5, 7))
    assert_allclose(at_origin, 4)


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (
            DATA,
            {"model": xk.Covariance(lambda a, b: reference.covariance(MODEL, a, b))},
            "spectrum",
        ),
        (DATA, {"n": 0}, "n must be"),
        (DATA, {"seed": -1}, "seed must be"),
        (DATA, {"origin": (0, 0)}, "without data"),
        (None, {}, "give the field's mean"),
        (None, {"mean": 0, "model": "spherical"}, "nothing can be fitted"),
        (None, {"mean": 0, "model": xk.ThinPlate(1)}, "up to a polynomial"),
        (None, {"mean": 0, "neighbors": 8}, "neighbors goes by the samples"),
        (None, {"mean": 0, "transform": "auto"}, "mean"),
    ],
)
def test_what_cannot_be_simulated(data, options, words):
    with pytest.raises(xk.InputError, match=words):
        draw(data, **options)
