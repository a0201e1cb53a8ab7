"""Skewed, bounded and censored amounts, through every verb."""

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose

import xkrige as xk
from tests import reference
from tests.helpers import (
    CRS,
    assert_same,
    coordinates,
    inside,
    krige,
    kriging_warnings,
    points,
    shapes,
    simulate,
    simulated,
)

pytestmark = pytest.mark.filterwarnings("ignore::xkrige.KrigingWarning")

MODEL = xk.Nugget(0.03) + xk.Exponential(1, scale=14)
FIELD = simulated(MODEL, 700, seed=4)
WET = FIELD.assign(v=5 * np.maximum(FIELD.v - FIELD.v.quantile(0.35), 0) ** 2)
RAIN, AT, TRUTH = WET[:200], WET[200:][["geometry"]], WET.v[200:].to_numpy()
GRID = xk.grid((0, 0, 100, 100), 10, crs=CRS)
CALLS = [
    {"bounds": (0, None)},
    *({"transform": t} for t in ("sqrt", "boxcox", "normal_score", "auto")),
]


@pytest.fixture(scope="module", params=CALLS, ids=str)
def fitted(request):
    with kriging_warnings():
        return xk.fit(RAIN, "v", model="exponential", **request.param)


def test_rain_is_never_negative_and_adds_up(fitted):
    result = krige(RAIN, AT, fitted)
    low, high = result.krige.quantile([0.025, 0.975]).values
    assert min(low.min(), result.estimate.min()) >= 0
    assert 0.8 < result.estimate.mean() / TRUTH.mean() < 1.3
    assert ((low <= TRUTH) & (high >= TRUTH)).mean() > 0.9


def test_the_map_passes_through_the_samples(fitted):
    assert_allclose(krige(RAIN, RAIN[["geometry"]], fitted).estimate, RAIN.v, atol=1e-5)


def test_quantiles_and_exceedance_tell_of_the_same_distribution_after_netcdf(fitted, tmp_path):
    krige(RAIN, GRID, fitted).to_netcdf(tmp_path / "rain.nc")
    result = xr.load_dataset(tmp_path / "rain.nc").isel(x=slice(4)).drop_attrs()
    quantiles = result.krige.quantile((np.arange(4000) + 0.5) / 4000)
    assert_allclose(quantiles.mean("q"), result.estimate, rtol=0.01, atol=2e-3)
    assert_allclose(quantiles.var("q"), result.variance, rtol=0.05, atol=0.01)
    for threshold in (-1, 0, 2):
        share = (quantiles > threshold).mean("q")
        assert_allclose(result.krige.exceedance(threshold), share, atol=1e-3)


def test_a_saved_fit_gives_the_same_map(fitted, tmp_path):
    loaded = xk.load_model(fitted.save(tmp_path / "rain.json"))
    assert_same(krige(RAIN[::-1], GRID, loaded, chunks=4), krige(RAIN, GRID, fitted))


def test_a_fit_serves_wetter_samples(fitted):
    storm = RAIN.assign(v=3 * RAIN.v)
    assert_allclose(krige(storm, RAIN[["geometry"]], fitted).estimate, storm.v, atol=1e-5)


def test_cross_validation(fitted):
    checked = xk.cross_validate(RAIN, "v", model=fitted)
    assert checked.estimate.min() >= 0
    assert checked.attrs["krige_coverage"] > 0.9
    assert checked.attrs["krige_crps"] < checked.attrs["krige_mae"]
    assert "krige_distribution" not in checked.krige.to_geodataframe()


def test_an_average_is_the_mean_of_its_points(fitted):
    square = shapely.box(20, 30, 50, 60)
    at_points = krige(RAIN, points(inside(square, 0.75)), fitted)
    polygon = krige(RAIN, shapes(square), fitted, extras=["total"])
    cells = krige(RAIN, xk.grid(square.bounds, 3, crs=CRS), fitted, support="cell")
    for result in (polygon, cells):
        assert_allclose(result.estimate.mean(), at_points.estimate.mean(), rtol=0.02)
    assert_allclose(polygon.total, polygon.estimate * square.area)
    assert polygon.variance < cells.variance.mean() < at_points.variance.mean()


@pytest.mark.parametrize(
    ("transform", "back"), [("log", np.exp), ("sqrt", lambda y: y.clip(0) ** 2)]
)
@pytest.mark.parametrize("side", [6, 30])
def test_the_variance_of_an_average_against_conditional_draws(transform, back, side):
    model = xk.Exponential(0.6, scale=14)
    xy = coordinates(RAIN)[:40]
    scores = 2.5 + simulate(model, xy)[0]
    square = shapely.box(40, 40, 40 + side, 40 + side)
    nodes = inside(square, side / 24)
    between = reference.covariance(model, nodes, xy)
    weights = between @ np.linalg.inv(reference.covariance(model, xy, xy))
    covariance = reference.covariance(model, nodes, nodes) - weights @ between.T
    noise = np.random.default_rng(0).normal(size=(6000, len(nodes)))
    draws = back(2.5 + weights @ (scores - 2.5) + noise @ np.linalg.cholesky(covariance).T).mean(1)

    data = points(xy, v=back(scores))
    result = krige(data, shapes(square), model, transform=transform, mean=2.5)
    assert_allclose(result.estimate, draws.mean(), rtol=0.02)
    assert_allclose(result.variance, draws.var(), rtol=0.12)
    quantiles = result.krige.quantile([0.05, 0.95]).values.ravel()
    assert_allclose(quantiles, np.quantile(draws, [0.05, 0.95]), rtol=0.05)


def test_auto_in_a_call_is_auto_in_a_fit():
    fitted = xk.fit(RAIN, "v", transform="auto")
    assert fitted.transform in ("boxcox", "normal_score")
    assert_same(
        krige(RAIN, GRID, None, transform="auto"), krige(RAIN, GRID, fitted, transform="auto")
    )


def test_auto_leaves_symmetric_values_alone():
    result = krige(FIELD[:200].assign(v=FIELD.v[:200] + 20), GRID, None, transform="auto")
    assert list(result) == ["estimate", "variance"]


def test_learnt_transforms_do_not_depend_on_units():
    options = {"model": "exponential", "transform": "boxcox"}
    in_mm = krige(RAIN, GRID, noise=0.2, **options)
    in_km = krige(RAIN.assign(v=RAIN.v * 1e-6), GRID, noise=0.2e-12, **options)
    assert_allclose(in_km.estimate * 1e6, in_mm.estimate, rtol=1e-3)


def test_each_quantity_has_its_own_transform():
    data = RAIN.assign(w=100 - FIELD.v[:200])
    options = {"model": MODEL, "transform": "normal_score"}
    both = xk.predict(data, ["v", "w"], GRID, **options)
    for name in "vw":
        alone = xk.predict(data, name, GRID, **options).krige.quantile(0.9)
        assert_allclose(both.krige.quantile(0.9).sel(quantity=name), alone)
        assert_allclose(both.sel(quantity=name).krige.quantile(0.9), alone)


def test_bounds_are_a_distribution_and_not_a_clip():
    cover = RAIN.assign(v=np.clip(50 + 60 * FIELD.v[:200], 0, 100))
    model = xk.Exponential(1500, scale=14)
    plain, bounded = krige(cover, AT, model), krige(cover, AT, model, bounds=(0, 100))
    assert_allclose(bounded.transformed_estimate, plain.estimate)
    assert ((bounded.estimate > 0) & (bounded.estimate < 100)).all()
    assert (bounded.variance <= plain.variance).all()
    assert_allclose(bounded.krige.quantile(0.9), plain.krige.quantile(0.9).clip(0, 100))
    assert not bounded.krige.exceedance(100).any()


class TestCensored:
    LIMIT = np.exp(FIELD.v.median())
    DATA = FIELD[:250].assign(v=np.maximum(np.exp(FIELD.v), LIMIT), below=np.exp(FIELD.v) < LIMIT)

    def test_one_limit_gives_the_truncated_normal(self):
        data = points([(0, 0), (900, 0), (0, 900)], v=[0, 1, 2], below=[True, False, False])
        result = krige(data, points([(0, 0)]), xk.Spherical(1, range=5), mean=0, censored="below")
        assert_allclose(result.estimate, -np.sqrt(2 / np.pi), atol=0.03)
        assert_allclose(result.variance, 1 - 2 / np.pi, atol=0.02)

    def test_the_fit_finds_the_variance_under_the_limit(self):
        options = {"model": "exponential", "transform": "log"}
        known = xk.fit(FIELD[:250].assign(v=np.exp(FIELD.v)), "v", **options).model(10)
        assert 0.75 < xk.fit(self.DATA, "v", censored="below", **options).model(10) / known < 1.33
        assert xk.fit(self.DATA, "v", **options).model(10) / known < 0.6

    @pytest.mark.parametrize("transform", ["log", "sqrt", "normal_score", "auto"])
    def test_the_map_lies_below_the_limit_there(self, transform, tmp_path):
        fitted = xk.fit(self.DATA, "v", model="exponential", transform=transform, censored="below")
        loaded = xk.load_model(fitted.save(tmp_path / "assays.json"))
        result = krige(self.DATA, self.DATA[["geometry"]], loaded)
        below = self.DATA.below.to_numpy()
        assert (result.estimate[below] < self.LIMIT).all()
        assert_allclose(result.estimate[~below], self.DATA.v[~below], rtol=1e-5)
        checked = xk.cross_validate(self.DATA, "v", model=loaded)
        assert (checked.censored == below).all()
        assert checked.attrs["krige_coverage"] > 0.9

    def test_steps_repeats_and_the_order_of_rows(self):
        data = pd.concat([self.DATA, self.DATA[:20]])
        options = {"transform": "log", "censored": "below"}
        days = pd.concat([data.assign(day=1), self.DATA[:100].assign(day=2)])
        stack = krige(days[::-1], GRID, MODEL, by="day", **options)
        assert_same(stack.sel(day=1, drop=True), krige(data, GRID, MODEL, **options))


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (RAIN, {"bounds": (0, 1)}, r"outside bounds=\(0.0, 1.0\) in row"),
        (RAIN, {"bounds": (3, 1)}, "low under high"),
        (RAIN, {"bounds": 0}, "a pair"),
        (RAIN, {"bounds": (np.nan, 1)}, "finite number"),
        (FIELD, {"transform": "sqrt"}, "values of 0 or more.*normal_score"),
        (FIELD, {"transform": "boxcox"}, "values of 0 or more"),
        (RAIN, {"transform": "log"}, 'transform="auto"'),
        (RAIN, {"transform": "auto", "mean": 1}, "leaves open"),
        (RAIN, {"transform": "sqrt", "extras": ["gradient"]}, "gradient"),
        (RAIN.assign(below=True), {"censored": "below"}, "All the values are censored"),
        (RAIN.assign(below="<"), {"censored": "below"}, "True and False"),
        (RAIN.set_geometry(RAIN.buffer(1)), {"transform": "sqrt"}, "samples at points"),
    ],
)
def test_bad_input(data, options, words):
    with pytest.raises(xk.InputError, match=words):
        xk.predict(data, "v", GRID, model=MODEL, **options)


@pytest.mark.parametrize("transform", ["sqrt", "boxcox", "normal_score", "auto"])
def test_a_dry_day(transform):
    result = krige(RAIN.assign(v=0.0), GRID, None, transform=transform)
    assert_allclose(result.estimate, 0, atol=1e-9)


@pytest.mark.parametrize(
    ("values", "options", "count"),
    [
        (RAIN.v, {}, 1),
        (RAIN.v.clip(1e-6), {"transform": "log"}, 1),
        (RAIN.v, {"transform": "sqrt"}, 0),
        (np.exp(FIELD.v[:200]), {"transform": "log"}, 0),
        (np.where(np.arange(200) < 2, 500, 7 + FIELD.v[:200]), {}, 0),
    ],
    ids=["skewed", "token", "transformed", "lognormal", "spikes"],
)
def test_advice_to_use_auto(values, options, count):
    with kriging_warnings() as messages:
        xk.predict(RAIN.assign(v=values), "v", GRID, model=MODEL, **options)
    assert sum('transform="auto"' in message for message in messages) == count
