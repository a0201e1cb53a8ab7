"""The local scale of the variance."""

import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from scipy.special import ndtri

import xkrige as xk
from tests.helpers import CRS, assert_same, inside, no_compute, points, shapes, simulated
from xkrige.kernels.bumps import Bumps, bump

MODEL = xk.Nugget(0.02) + xk.Exponential(1, scale=10)
SCALED = {"model": MODEL, "neighbors": 16, "local_variance": True, "extras": ["variance_scale"]}


@pytest.fixture(scope="module")
def hills():
    """A field that varies six times as much in the north as in the south."""
    data = simulated(MODEL, 2000)
    return data.assign(v=data.v * np.interp(data.geometry.y, [40, 60], [0.5, 3]))


def coverage(result, truth):
    low, high = result.krige.quantile([0.025, 0.975]).values
    return np.mean((low < truth) & (truth < high))


@pytest.mark.parametrize(("dimensions", "columns"), [(2, 2), (3, 5), (4, 3)])
def test_the_kernel_adds_every_bump(dimensions, columns):
    rng = np.random.default_rng(0)
    places, targets = rng.random((dimensions, 900)), rng.random((dimensions, 333))
    radii, values = rng.uniform(0.01, 0.7, 900), rng.random((900, columns))
    bumps = Bumps.around(places, radii)
    heights = bump(cdist(targets.T, places.T, "sqeuclidean") / radii**2)
    assert_allclose(bumps.sums(values[bumps.tree.sample], targets).T, heights @ values, atol=1e-10)


@pytest.mark.filterwarnings("ignore::xkrige.KrigingWarning")
def test_intervals_hold_in_calm_and_in_rough_parts(hills):
    held = hills[800:]
    for part in (held[held.geometry.y < 35], held[held.geometry.y > 65]):
        assert 0.91 < coverage(xk.predict(hills[:800], "v", part), part.v.to_numpy()) < 0.99


def test_each_step_has_its_own_scale(samples, grid):
    days = pd.concat([samples.assign(day=0), samples.assign(day=1, v=10 * samples.v)])
    scale = xk.predict(days, "v", grid, by="day", **SCALED).variance_scale
    assert (scale[1] / scale[0]).mean() == pytest.approx(100, rel=0.05)


def test_it_multiplies_the_variance_and_leaves_the_estimate(hills, grid):
    plain = xk.predict(hills, "v", grid, model=MODEL, neighbors=16)
    with no_compute():
        result = xk.predict(hills, "v", grid, **SCALED)
    assert_same(result, plain.assign(variance=plain.variance * result.variance_scale))
    high = result.estimate + ndtri(0.9) * np.sqrt(result.variance)
    assert_allclose(result.krige.quantile(0.9), high)


def test_it_does_not_depend_on_chunks_or_the_order_of_rows(hills, grid):
    assert_same(
        xk.predict(hills, "v", grid, **SCALED),
        xk.predict(hills[::-1], "v", grid, chunks=3, **SCALED),
    )


def test_it_is_continuous(hills):
    steps = []
    for count in (2000, 20_000):
        line = points(np.linspace([-30, -20], [130, 120], count))
        scale = xk.predict(hills, "v", line, **SCALED).variance_scale.values
        steps.append(np.abs(np.diff(scale)).max())
    assert steps[0] / steps[1] > 8


def test_an_average_takes_the_mean_scale_of_its_points(hills):
    square = shapely.box(20, 30, 60, 70)
    mean = xk.predict(hills, "v", points(inside(square, 0.5)), **SCALED).variance_scale.mean()
    cells = xk.grid((20, 30, 100, 110), 40, crs=CRS)
    of_cell = xk.predict(hills, "v", cells, support="cell", **SCALED).variance_scale[1, 0]
    of_polygon = xk.predict(hills, "v", shapes(square), **SCALED).variance_scale[0]
    assert_allclose([of_cell, of_polygon], float(mean), rtol=0.02)


def test_it_is_on_for_a_fitted_model_only(samples, grid):
    fitted = xk.fit(samples, "v", model="exponential")
    for options, is_on in [
        ({"model": "exponential"}, True),
        ({"model": fitted}, True),
        ({"model": fitted, "local_variance": False}, False),
        ({"model": fitted.model}, False),
    ]:
        result = xk.predict(samples, "v", grid, extras=["variance_scale"], **options)
        assert bool((result.variance_scale != 1).any()) == is_on


class TestCrossValidation:
    def test_a_sample_has_no_part_in_its_own_scale(self, hills):
        options = {"model": MODEL, "neighbors": 16, "local_variance": True}
        spiked = hills[:300].copy()
        spiked.loc[17, "v"] += 40
        before, after = (xk.cross_validate(data, "v", **options) for data in (hills[:300], spiked))
        assert after["variance"].values[17] == pytest.approx(
            before["variance"].values[17], rel=0.05
        )

    def test_calm_and_rough_parts_are_scored_apart(self, hills):
        model = xk.Nugget(0.08) + xk.Exponential(4, scale=10)
        plain, scaled = (
            xk.cross_validate(hills, "v", model=model, neighbors=16, local_variance=on).attrs
            for on in (False, True)
        )
        assert plain["krige_coverage_calm"] > 0.995 and plain["krige_coverage_rough"] < 0.85
        assert 0.92 < scaled["krige_coverage_calm"] < 0.995
        assert 0.92 < scaled["krige_coverage_rough"] < 0.995

    @pytest.mark.parametrize("neighbors", [40, "all"])
    def test_the_secondary_value_may_be_left_out_too(self, few, neighbors):
        few["w"] = few.v + np.sin(few.geometry.x)
        model = xk.Coregionalization(["v", "w"], [(MODEL, [[1, 0.9], [0.9, 1]])])
        options = {"model": model, "secondary": ["w"], "neighbors": neighbors}
        checked = xk.cross_validate(few, "v", keep_secondary=False, **options)
        alone = xk.predict(few.drop(4), "v", few.loc[[4]], **options)
        assert checked.estimate.values[4] == pytest.approx(alone.estimate.values[0])
        kept = xk.cross_validate(few, "v", **options)
        assert (kept["variance"] < checked["variance"]).all()
