"""Cross-validation against kriging again without the held-out rows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import xkrige as xk
from tests.helpers import E, kriging_warnings, points, scattered, simulated

MODEL = E + xk.Nugget(0.1)


def again(data, labels, **options):
    """The estimates and variances of kriging each fold from the other rows."""
    found = np.zeros((2, len(data)))
    for label in np.unique(labels):
        result = xk.predict(data[labels != label], "v", data[labels == label], **options).compute()
        found[:, labels == label] = result.estimate, result.variance
    return found


@pytest.mark.parametrize(
    "neighbors", [10, "all", xk.Search(16, sectors=4), xk.Search(9, smooth=True)], ids=str
)
@pytest.mark.parametrize(
    "options",
    [
        {"model": MODEL, "mean": 3},
        {"model": MODEL, "drift": "linear", "noise": 0.2, "transform": "log"},
        {"model": xk.ThinPlate(0.01), "drift": "linear"},
    ],
    ids=["simple", "log", "spline"],
)
def test_leave_one_out(neighbors, options):
    data = scattered(25)
    data["v"] += 3
    result = xk.cross_validate(data, "v", neighbors=neighbors, **options)
    expected = again(data, np.arange(25), neighbors=neighbors, **options)
    assert_allclose([result.estimate, result.variance], expected, rtol=1e-7)
    assert_array_equal(result.observed, data.v)


@pytest.mark.parametrize("neighbors", [10, "all"])
@pytest.mark.parametrize("noise", [None, 0.2])
def test_coincident_rows_go_together_and_dropped_rows_stay(neighbors, noise):
    base = scattered(20)
    data = pd.concat([base, base[:3].assign(v=5.0), base[:1].assign(v=np.nan)])
    options = {"model": MODEL, "neighbors": neighbors, "noise": noise}
    with kriging_warnings():
        result = xk.cross_validate(data, "v", **options)
        expected = again(data[:-1], data.index[:-1].values, **options)
    assert_allclose([result.estimate[:-1], result.variance[:-1]], expected)
    assert_allclose(
        result.zscore, (data.v.values - result.estimate) / np.sqrt(result.variance + (noise or 0))
    )
    assert result.isel(geometry=-1).to_dataarray().isnull().all()
    assert result.attrs["krige_count"] == 23


def test_a_sample_that_the_drift_cannot_do_without():
    data = scattered(20).assign(c=[1.0] + [0.0] * 19)
    with pytest.warns(xk.KrigingWarning, match="1 target.*fewer drift terms"):
        result = xk.cross_validate(data, "v", model=MODEL, covariates=["c"])
    alone = xk.predict(data[1:], "v", data[:1], model=MODEL)
    assert result.estimate[0] == pytest.approx(alone.estimate.values[0])


@pytest.mark.parametrize("neighbors", [10, "all"])
def test_folds_from_a_column(samples, neighbors):
    data = samples.assign(farm=np.arange(60) % 4)
    result = xk.cross_validate(data, "v", model=MODEL, folds="farm", neighbors=neighbors)
    expected = again(data, data.farm.values, model=MODEL, neighbors=neighbors)
    assert_allclose([result.estimate, result.variance], expected)


def test_random_folds_ignore_row_order_and_blocks_are_harder():
    data = scattered(300)
    folds = xk.cross_validate(data, "v", model=MODEL, folds=5)
    assert_allclose(
        xk.cross_validate(data[::-1], "v", model=MODEL, folds=5).estimate[::-1], folds.estimate
    )
    blocks = xk.cross_validate(data, "v", model=MODEL, folds=5, block_size=25)
    single = xk.cross_validate(data, "v", model=MODEL)
    assert single.variance.mean() < folds.variance.mean() < blocks.variance.mean()


@pytest.mark.parametrize("transform", [None, "log"])
def test_scores(transform):
    data = simulated(MODEL, 400)
    data["v"] = np.exp(data.v) if transform else data.v
    cv = xk.cross_validate(data, "v", model=MODEL, transform=transform)
    errors, scores = (cv.estimate - cv.observed).values, cv.attrs
    assert_allclose(
        [scores[f"krige_{n}"] for n in ("bias", "mae", "rmse")],
        [errors.mean(), abs(errors).mean(), np.sqrt(np.mean(errors**2))],
    )
    assert scores["krige_msse"] == pytest.approx(1, abs=0.2)
    assert scores["krige_coverage"] == pytest.approx(0.95, abs=0.03)
    levels, prefix = (np.arange(4000)[:, None] + 0.5) / 4000, "log_" * bool(transform)
    quantiles = stats.norm.ppf(levels, cv[f"{prefix}estimate"], np.sqrt(cv[f"{prefix}variance"]))
    misses = data.v.values - (np.exp(quantiles) if transform else quantiles)
    assert scores["krige_crps"] == pytest.approx(
        2 * np.mean(misses * (levels - (misses < 0))), rel=1e-3
    )


@pytest.mark.parametrize(
    "options",
    [
        {"folds": 1},
        {"folds": 61},
        {"folds": "absent"},
        {"folds": [1, 2]},
        {"block_size": 1e3},
        {"support": "cell"},
    ],
)
def test_bad_options(samples, options):
    with pytest.raises(xk.InputError, match=next(iter(options))):
        xk.cross_validate(samples, "v", model=MODEL, **options)


def test_one_sample_cannot_be_validated():
    with pytest.raises(xk.InputError, match="others"):
        xk.cross_validate(points((0, 0), v=[1.0]), "v", model=MODEL)


def test_a_series_of_folds_follows_its_index(samples):
    folds = pd.Series(np.arange(len(samples)) // 20, samples.index)
    a, b = (
        xk.cross_validate(samples, "v", model=MODEL, folds=given)
        for given in (folds, folds.sample(frac=1, random_state=0))
    )
    assert_array_equal(a.estimate, b.estimate)


def test_a_series_of_folds_with_no_index_of_its_own_goes_by_position(samples):
    data, labels = samples.sort_values("v"), np.arange(len(samples)) // 20
    with pytest.warns(xk.KrigingWarning, match="by position"):
        found = xk.cross_validate(data, "v", model=MODEL, folds=pd.Series(labels))
    assert_array_equal(
        found.estimate, xk.cross_validate(data, "v", model=MODEL, folds=labels).estimate
    )


def test_pairs_of_indices_are_not_folds(samples):
    with pytest.raises(xk.InputError, match="a label for each row"):
        xk.cross_validate(samples, "v", model=MODEL, folds=[(range(40), range(40, 60))])
