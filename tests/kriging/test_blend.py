"""The blend of fixed neighbourhoods: no seams, close to all samples, and set by the samples."""

import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import xkrige as xk
from tests import reference
from tests.helpers import (
    CRS,
    KM100,
    assert_same,
    coordinates,
    globe,
    krige,
    points,
    scattered,
    shapes,
    simulate,
    simulated,
)

pytestmark = pytest.mark.filterwarnings("ignore::xkrige.KrigingWarning")

MODEL = xk.Nugget(0.03) + xk.Exponential(1, scale=18)
BLEND = xk.Search(32, blend=True)
DATA = simulated(MODEL, 700)
GRID = xk.grid((0, 0, 100, 100), 4, crs=CRS)
AT = scattered(60, seed=5)[["geometry"]]


def assert_near_all_samples(data, at, model=MODEL, off=0.12, excess=1.02, **options):
    """A blend lies within `off` standard deviations of the best map, and admits what it loses."""
    blend = krige(data, at, model, neighbors=BLEND, **options)
    best = krige(data, at, model, neighbors="all", **options)
    ratios = blend.variance / best.variance
    assert ratios.min() > 1 - 1e-3
    assert ratios.mean() < excess
    assert np.sqrt(((blend.estimate - best.estimate) ** 2 / best.variance).mean()) < off


@pytest.mark.parametrize(("nugget", "noise"), [(0.01, None), (0, 0.01)], ids=["a nugget", "noise"])
def test_a_smooth_map_of_noisy_samples_has_no_creases(nugget, noise):
    model = xk.Gaussian(1, scale=40) + xk.Nugget(nugget)
    data = simulated(xk.Gaussian(1, scale=40) + xk.Nugget(0.01), 1500)
    grid = xk.grid((25, 25, 75, 75), 0.25, crs=CRS)

    def sharpest_bend(neighbors):
        estimate = krige(data, grid, model, neighbors=neighbors, noise=noise).estimate.values
        return max(abs(np.diff(estimate, 2, axis)).max() for axis in (0, 1))

    # With the margin of a rough model, the ratio is over 20.
    assert sharpest_bend(xk.Search(64, blend=True)) < 3 * sharpest_bend("all")


def test_it_is_the_default_past_600_samples():
    assert "blend=True" in krige(DATA, AT, MODEL).attrs["krige_search"]
    assert "blend" not in krige(DATA[:600], AT, MODEL).attrs["krige_search"]


@pytest.mark.parametrize("name", ["estimate", "variance"])
def test_a_closer_look_finds_smaller_steps_even_beyond_the_samples(name):
    def largest_step(count, neighbors):
        line = points(np.linspace([-40, -15], [150, 108], count))
        return np.abs(np.diff(krige(DATA, line, MODEL, neighbors=neighbors)[name])).max()

    assert largest_step(3000, BLEND) / largest_step(30_000, BLEND) > 7
    assert largest_step(30_000, 32) > 1.5 * largest_step(30_000, BLEND)


def test_it_passes_through_the_samples():
    result = krige(DATA, DATA[["geometry"]], MODEL, neighbors=BLEND)
    assert_allclose(result.estimate, DATA.v, atol=1e-8)
    assert_allclose(result.variance, 0, atol=1e-8)


def test_chunks_windows_and_the_order_of_rows_change_nothing():
    whole = krige(DATA, GRID, MODEL, drift="linear")
    window = {"x": slice(3, 11), "y": slice(14, 20)}
    assert_same(krige(DATA, GRID, MODEL, drift="linear", chunks=7), whole)
    assert_same(krige(DATA.sample(frac=1, random_state=0), GRID, MODEL, drift="linear"), whole)
    assert_same(krige(DATA, GRID.isel(window), MODEL, drift="linear"), whole.isel(window))


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (MODEL, {}),
        (MODEL, {"mean": 0}),
        (MODEL, {"drift": "quadratic"}),
        (MODEL, {"support": "cell"}),
        (MODEL, {"noise": xk.Exponential(0.05, scale=2)}),
        (xk.Power(0.1, exponent=1), {}),
        (xk.ThinPlate(0.003), {"drift": "linear", "noise": 0.1}),
        (xk.Covariance(lambda a, b: reference.covariance(MODEL, a, b)), {}),
    ],
    ids=["ordinary", "simple", "drift", "cells", "noise", "power", "spline", "function"],
)
def test_it_is_near_all_samples(model, options):
    assert_near_all_samples(DATA, GRID, model, **options)


def test_in_a_wide_gap():
    data = simulated(MODEL, 1500, seed=3)
    data = data[cdist(coordinates(data), [[65, 40]])[:, 0] > 30]
    assert_near_all_samples(data, GRID, drift="linear")


def test_along_dense_lines():
    xy = np.column_stack([np.tile(np.linspace(0, 100, 250), 5), np.repeat(np.arange(5) * 25, 250)])
    assert_near_all_samples(points(xy, v=simulate(MODEL, xy)[0]), GRID)


def test_over_polygons():
    fields = shapes(shapely.box(10, 10, 45, 30), shapely.Point(70, 70).buffer(4))
    assert_near_all_samples(DATA, fields, off=0.3, excess=1.1)


def test_on_the_globe():
    model = xk.Nugget(0.01) + xk.Exponential(1, scale=30 * KM100.scale)
    assert_near_all_samples(globe(700), globe(80, seed=1)[["geometry"]], model)


def test_in_three_dimensions():
    depths = np.random.default_rng(0).uniform(0, 60, 760)
    data = DATA.assign(depth=depths[:700])
    data["v"] = simulate(MODEL, np.column_stack([coordinates(data), data.depth]))[0]
    assert_near_all_samples(data, AT.assign(depth=depths[700:]), z="depth")


def test_with_a_secondary_variable():
    model = xk.Coregionalization(["v", "w"], [(MODEL.structures[1], [[1, 0.7], [0.7, 1]])])
    data = DATA[:300].assign(w=DATA.v[:300] + 0.3 * np.sin(DATA.geometry.x[:300] / 9))
    data.loc[100:, "v"] = np.nan
    assert_near_all_samples(data, AT, model, secondary=["w"])


def test_a_covariate_that_varies_only_far_away_keeps_its_coefficient():
    rng = np.random.default_rng(2)
    height = np.where(DATA.geometry.x > 85, rng.uniform(0, 900, 700), rng.normal(0, 1, 700))
    data = DATA.assign(v=0.3 * DATA.v + 0.01 * height, height=height)
    peak = points([(15, 50)], height=[800])
    assert abs(krige(data, peak, MODEL, covariates=["height"]).estimate.item() - 8) < 1


def test_each_step_of_a_stack_is_its_own_map():
    days = [DATA.assign(day=0), DATA.assign(day=1, v=DATA.v**2), DATA[:650].assign(day=2)]
    stack = krige(pd.concat(days), AT, MODEL, by="day", neighbors=BLEND)
    for day, data in enumerate(days):
        assert_same(stack.sel(day=day, drop=True), krige(data, AT, MODEL, neighbors=BLEND), 1e-8)


def test_weights_give_the_estimate():
    weights = xk.weights(DATA, AT[:3], model=MODEL, neighbors=BLEND)
    expected = krige(DATA, AT[:3], MODEL, neighbors=BLEND).estimate
    assert_allclose(weights.values @ DATA.v.to_numpy(), expected, atol=1e-9)


@pytest.mark.parametrize("folds", [None, 5])
def test_cross_validation(folds):
    blend, best = (
        xk.cross_validate(DATA, "v", model=MODEL, neighbors=neighbors, folds=folds)
        for neighbors in (BLEND, "all")
    )
    assert np.sqrt(((blend.estimate - best.estimate) ** 2 / best.variance).mean()) < 0.1
    assert_allclose((blend.variance / best.variance).mean(), 1, atol=0.01)


def test_a_fit_stores_it(tmp_path):
    asked = xk.Search(48, blend=True)
    fitted = xk.fit(DATA[:200], "v", model="exponential", neighbors=asked)
    loaded = xk.load_model(fitted.save(tmp_path / "model.json"))
    assert loaded.neighbors == asked
    assert krige(DATA, AT, loaded).attrs["krige_search"] == repr(asked)
    assert xk.fit(DATA, "v", model="exponential").neighbors.blend


@pytest.mark.parametrize("other", [{"smooth": True}, {"sectors": 4}, {"radius": 10}, {"min_n": 3}])
def test_options_of_a_moving_neighbourhood_are_refused(other):
    with pytest.raises(xk.InputError, match="blend"):
        xk.Search(32, blend=True, **other)
