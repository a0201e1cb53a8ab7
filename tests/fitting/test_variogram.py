"""The empirical variogram. Figures are from gstat 2.1."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xkrige as xk
from tests.helpers import (
    coordinates,
    meuse,
    scattered,
    simulate,
)
from xkrige.kernels import pairs

CLASSES = [0, 1, 7, 14]


class TestVariogram:
    @pytest.mark.parametrize(
        ("options", "gamma"),
        [
            ({}, [0.1234479349, 0.2162184853, 0.6186768587, 0.5748227341]),
            ({"drift": "linear"}, [0.1060834261, 0.1829982987, 0.4201289392, 0.4556815139]),
            ({"estimator": "robust"}, [0.09890354034, 0.1788934869, 0.6581799418, 0.6150930557]),
        ],
    )
    def test_it_equals_gstats(self, options, gamma):
        found = xk.variogram(meuse(), "v", **options).isel(lag=CLASSES)
        assert_array_equal(found.pairs, [57, 299, 564, 415])
        assert_allclose(found.lag, [79.29243746, 163.9736656, 796.1836489, 1543.202482], rtol=1e-8)
        assert_allclose(found.semivariance, gamma, rtol=1e-8)

    def test_directions_equal_gstats(self):
        found = (
            xk.variogram(meuse(), "v", azimuth=[0, 45, 90, 135]).sel(azimuth=45).isel(lag=CLASSES)
        )
        assert_array_equal(found.pairs, [11, 91, 226, 299])
        assert_allclose(found.semivariance, [0.07851571238, 0.125810053, 0.4412063847, 0.486039719])

    def test_thinned_pairs_give_about_the_same(self, monkeypatch):
        data = scattered(3000)
        whole = xk.variogram(data, "v", lags=[0, 5, 10, 40])
        monkeypatch.setattr(pairs, "MOST_PAIRS", 4e5)
        thinned = xk.variogram(data, "v", lags=[0, 5, 10, 40])
        assert (thinned.pairs < whole.pairs / 4).all()
        assert_allclose(thinned.semivariance, whole.semivariance, rtol=0.05)

    def test_steps_are_pooled_and_never_paired(self, samples):
        days = pd.concat([samples.assign(day=1), samples.assign(day=2, v=samples.v + 100)])
        one, both = xk.variogram(samples, "v"), xk.variogram(days, "v", by="day")
        assert_allclose(both.semivariance, one.semivariance)
        assert_array_equal(both.pairs, 2 * one.pairs)

    def test_the_expected_variogram_has_the_bias_of_residuals(self):
        model, data = xk.Exponential(1, scale=30), scattered(80)
        fields = simulate(model, coordinates(data), 1500)
        stack = pd.concat([data.assign(v=field, run=i) for i, field in enumerate(fields)])
        mean = xk.variogram(stack, "v", by="run", drift="quadratic")
        held = xk.fit(data, "v", model=model, drift="quadratic", fixed=["sill", "scale"])
        assert_allclose(held.variogram.expected, mean.semivariance, rtol=0.04)
        assert held.variogram.expected[-1] < 0.7 * model(mean.lag[-1])

    @pytest.mark.parametrize(
        "options",
        [
            {"lags": 0},
            {"lags": [3, 2]},
            {"cutoff": -1},
            {"estimator": "x"},
            {"tolerance": 9},
            {"mask": 1},
        ],
    )
    def test_bad_options(self, samples, options):
        with pytest.raises(xk.InputError, match=next(iter(options))):
            xk.variogram(samples, "v", **options)
