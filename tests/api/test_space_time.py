"""Models of space and time, from the user's side: dates, cubes, variograms and fits."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xkrige as xk
from tests import reference
from tests.helpers import assert_same, coordinates, krige, points, simulate

TRUTH = xk.Nugget(0.1) + xk.ProductSum(
    xk.Exponential(0.6, scale=25) + xk.Nugget(0.05), xk.Exponential(0.4, scale="3D"), k=2
)
START = pd.Timestamp("2024-03-01")


def readings(stations, days, seed=0):
    """A long table of a field `v` of `TRUTH`, with its `day` both as a number and as a `date`."""
    xy = np.tile(np.random.default_rng(seed).uniform(0, 100, (stations, 2)), (days, 1))
    day = np.arange(days, dtype=float).repeat(stations)
    v = simulate(TRUTH, np.column_stack([xy, day]), seed=seed + 100)[0]
    return points(xy, v=v, day=day, date=START + pd.to_timedelta(day, "D"))


def held_out_scores(seed, stations=40, days=40):
    """The RMSE of a fitted product-sum, its coverage, and the RMSE of each day's own map."""
    table = readings(stations, days, seed)
    is_missing = np.random.default_rng(seed).random(len(table)) < 0.3
    known, missing = table[~is_missing], table[is_missing]
    joint = krige(known, missing, "productsum", z="date")
    errors = joint.estimate.values - missing.v.values
    coverage = np.mean(np.abs(errors) <= 1.96 * np.sqrt(joint.variance.values))
    daily = krige(known, missing[["geometry"]], None, by="day").estimate.transpose("day", ...)
    alone = daily.values[missing.day.astype(int), np.arange(len(missing))] - missing.v.values
    return np.sqrt(np.mean(errors**2)), coverage, np.sqrt(np.mean(alone**2))


@pytest.mark.filterwarnings("ignore::xkrige.KrigingWarning")
def test_a_fitted_product_sum_beats_each_day_alone_and_is_calibrated():
    rmse, coverage, rmse_alone = held_out_scores(seed=0)
    assert rmse < 0.85 * rmse_alone
    assert 0.92 <= coverage <= 0.98


def test_stations_with_gaps_give_a_cube():
    table = readings(12, 6)
    table.loc[::7, "v"] = np.nan
    x, y = coordinates(table)[:12].T
    dates = table.date.unique()
    coords = {"date": dates, "x": ("station", x), "y": ("station", y)}
    array = xr.DataArray(table.v.values.reshape(6, 12).T, coords, ("station", "date"), "v")
    cube = xk.grid(table, 20).expand_dims(date=dates)
    from_table = krige(table.dropna(), cube, TRUTH, z="date")
    assert from_table.estimate.dims == ("date", "y", "x")
    assert_same(krige(array.rio.write_crs(table.crs), cube, TRUTH, z="date"), from_table)


def test_dates_count_in_days():
    table = readings(12, 6)
    at = points([[20, 30]], day=[2.5], date=[START + pd.Timedelta("60h")])
    places = np.column_stack([coordinates(table), table.day])
    expected = reference.krige(places, table.v, [[20, 30, 2.5]], TRUTH, degree=1)
    result = krige(table, at, TRUTH, z="date", drift="linear")
    assert result.estimate.item() == pytest.approx(expected.estimate[0], abs=1e-8)
    assert xk.Gaussian(1, scale="36h") == xk.Gaussian(1, scale=pd.Timedelta(days=1.5))
    assert xk.Gaussian(1, scale="1W 12h") == xk.Gaussian(1, scale=np.timedelta64(180, "h"))


def test_a_count_of_neighbours_looks_across_space_and_time():
    table = readings(30, 20)
    at = points([[50, 50]], date=[START + pd.Timedelta("10D")])
    result = krige(table, at, TRUTH, z="date", neighbors=24)
    assert "vertical_ratio=0.12" in result.attrs["krige_search"]


def test_the_variogram_averages_the_pairs_of_each_class():
    table = readings(10, 8).iloc[np.arange(80) % 7 > 0]
    found = xk.variogram(table, "v", z="date", lags=[0, 30, 60], time_lags=["0D", "1D", "2D"])
    assert found.semivariance.dims == ("time_lag", "lag")
    i, j = np.triu_indices(len(table), 1)
    xy, day, v = coordinates(table), table.day.values, table.v.values
    classes = np.searchsorted([0, 30, 60], np.linalg.norm(xy[i] - xy[j], axis=1))
    for time_lag, lag in [(0, 1), (1, 0), (2, 2)]:
        chosen = (np.abs(day[i] - day[j]) == time_lag) & (classes == lag)
        assert found.pairs[time_lag, lag] == chosen.sum()
        assert found.semivariance[time_lag, lag] == pytest.approx(
            np.mean((v[i] - v[j])[chosen] ** 2) / 2
        )
    assert xk.variogram(table, "v", z="date").time_lag.values.tolist() == [0, 1, 2, 3, 4, 5]


@pytest.mark.filterwarnings("ignore:Check the fitted model")
@pytest.mark.parametrize("model", ["separable", TRUTH])
def test_a_fit_is_saved_drawn_and_used(model, tmp_path):
    plt = pytest.importorskip("matplotlib.pyplot")
    table = readings(15, 10)
    fitted = xk.fit(table, "v", z="date", model=model)
    loaded = xk.load_model(fitted.save(tmp_path / "model.json"))
    assert repr(loaded.model) == repr(fitted.model)
    assert "D')" in repr(loaded.model) or "D'," in repr(loaded.model)
    xr.testing.assert_allclose(loaded.variogram, fitted.variogram)
    assert_same(krige(table, table[:3], loaded), krige(table, table[:3], fitted))
    figure = loaded.plot()
    assert len(figure.axes[0].lines) == 6
    plt.close(figure)


@pytest.mark.filterwarnings("ignore:Check the fitted model")
def test_fixed_holds_parameters_of_space_or_of_time():
    fixed = ["k", "time.scale", "space.nugget"]
    nugget, joint = xk.fit(
        readings(15, 10), "v", z="date", model=TRUTH, fixed=fixed
    ).model.structures
    rough, station = joint.space.structures
    assert (joint.k, joint.time.scale, station.sill) == (2, 3, 0.05)
    assert rough.scale != 25
    assert nugget.sill != 0.1


def test_simulations_honour_the_readings_and_need_none():
    table = readings(10, 5)
    drawn = xk.simulate(table, "v", table[:5], model=TRUTH, z="date", n=2, seed=0)
    np.testing.assert_allclose(drawn.values - table.v.values[:5], 0, atol=1e-4)
    cube = xk.grid(table, 20).expand_dims(date=table.date.unique())
    free = xk.simulate(None, None, cube, model=TRUTH, z="date", mean=0, seed=0)
    assert np.isfinite(free).all()


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"z": "day"}, "holds no dates"),
        ({"z": "date", "z_scale": ("1D", 50)}, "Leave out z_scale"),
        ({"model": "productsum"}, "name the time with z="),
        ({"z": "date", "model": xk.Gaussian(1, scale="2D")}, "Make it the time of"),
    ],
)
def test_a_call_that_mistakes_the_time_is_refused(options, reason):
    table = readings(10, 3)
    with pytest.raises(xk.InputError, match=reason):
        krige(table, table, **{"model": TRUTH, **options})


def test_bad_parts_are_refused():
    space = xk.Exponential(1, scale=9)
    with pytest.raises(xk.InputError, match="with a sill"):
        xk.Separable(xk.Power(1, exponent=1), space)
    with pytest.raises(xk.InputError, match="no span of time"):
        xk.Separable(xk.Exponential(1, scale="1D"), space)
    with pytest.raises(xk.InputError, match="span of time such as"):
        xk.Exponential(1, scale="300")
