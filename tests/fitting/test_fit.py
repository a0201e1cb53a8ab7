"""Fitting a model to samples. Figures are from gstat 2.1 and R's nlme."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xkrige as xk
from tests.helpers import (
    E,
    coordinates,
    lattice,
    meuse,
    points,
    scattered,
    simulated,
)
from xkrige.fitting import criteria

LAGS = np.array([2.0, 10.0, 40.0])


class TestFit:
    def test_reml_equals_nlme(self, fitted):
        nugget, structure = fitted.model.structures
        assert_allclose(
            [nugget.sill, structure.sill, structure.scale], [0.048712, 0.149026, 192.514], rtol=2e-3
        )
        assert_allclose(fitted.coefficients.estimate, [6.985431, -2.567164], rtol=1e-4)
        assert_allclose(fitted.coefficients.standard_error, [0.124845, 0.234861], rtol=1e-3)
        assert list(fitted.covariance.columns) == ["1", "root"]

    def test_least_squares_equal_gstats(self):
        nugget, structure = xk.fit(meuse(), "v", model="spherical", method="wls").model.structures
        assert_allclose(
            [nugget.sill, structure.sill, structure.range], [0.05066, 0.59061, 897.0], rtol=1e-3
        )

    def test_cross_validation_improves_its_own_score(self):
        def log_score(method):
            cv = xk.cross_validate(
                meuse(), "v", model=xk.fit(meuse(), "v", model="gaussian", method=method).model
            )
            return float(np.mean(cv.zscore**2 + np.log(cv.variance)))

        assert log_score("cv") < log_score("reml")

    def test_units_row_order_and_a_plane_change_nothing(self):
        data = simulated(E + xk.Nugget(0.1), 120)
        xy = coordinates(data)
        other = points(xy * 1000 + 5e5, v=0.01 * (data.v + 3 + xy @ [0.5, -2]))[::-1]
        ours, theirs = (xk.fit(frame, "v", drift="linear").model for frame in (data, other))
        assert_allclose(theirs(LAGS * 1000), 1e-4 * ours(LAGS), rtol=1e-4)

    def test_held_parameters_stay(self, samples):
        start = xk.Matern(1, scale=20, nu=1.2) + xk.Nugget(0.3)
        matern, nugget = xk.fit(samples, "v", model=start, fixed=["nu", "0.range"]).model.structures
        assert (matern.nu, matern.scale) == (1.2, 20)
        assert matern.sill != 1 and nugget.sill < 0.2

    def test_known_noise_is_not_counted_twice(self):
        data = simulated(xk.Gaussian(1, scale=20) + xk.Nugget(0.3), 400)
        unknown, known = (xk.fit(data, "v", model="gaussian", noise=n).model for n in (None, 0.2))
        assert_allclose(unknown(LAGS) - known(LAGS), 0.2, rtol=1e-3)

    def test_anisotropy_is_found_only_where_there_is_some(self):
        stretched = xk.fit(simulated(xk.Exponential(1, scale=30, azimuth=60, ratio=0.25), 300), "v")
        structure = stretched.model.structures[-1]
        assert abs(structure.azimuth - 60) < 12 and 0.15 < structure.ratio < 0.4
        assert stretched.candidates.model[0] == repr(stretched.model)
        assert stretched.candidates.score.is_monotonic_increasing
        assert all(s.ratio == 1 for s in xk.fit(simulated(E, 300), "v").model.structures)

    @pytest.mark.parametrize("method", ["reml", "cv"])
    def test_the_approximation_for_many_samples_is_close(self, monkeypatch, method):
        data = simulated(E + xk.Nugget(0.1), 900)
        exact = xk.fit(data, "v", model="exponential", drift="linear", method=method).model
        monkeypatch.setattr(criteria, "MOST_EXACT", 100)
        approximate = xk.fit(data, "v", model="exponential", drift="linear", method=method).model
        assert exact != approximate
        assert_allclose(approximate(LAGS[:2]), exact(LAGS[:2]), rtol=0.1)

    def test_generalized_covariances(self):
        data, start = scattered(150), xk.ThinPlate(1) + xk.CubicSpline(1e-4) + xk.Nugget(1)
        found = xk.fit(data, "v", model=start, drift="linear")
        assert found.model.structures[-1].sill == pytest.approx(0.04, rel=0.3)
        assert found.coefficients.standard_error.isna().all()
        with pytest.raises(xk.InputError, match="quadratic"):
            xk.fit(data, "v", model="quintic_spline", drift="linear")

    @pytest.mark.parametrize(("trend", "drift"), [(0, "constant"), (1, "linear"), (2, "quadratic")])
    def test_the_order_of_the_drift_is_chosen(self, trend, drift):
        data = simulated(xk.Spherical(1, range=12), 150)
        data["v"] += 12 * ((data.geometry.x + data.geometry.y) / 100 - 1) ** trend
        assert xk.fit(data, "v", model="spherical", drift="auto").drift == drift

    def test_a_pure_nugget_and_a_bound_are_warned_of(self, samples):
        with pytest.warns(xk.KrigingWarning, match="pure nugget"):
            xk.fit(simulated(xk.Nugget(1), 100), "v")
        with pytest.warns(xk.KrigingWarning, match="bound"):
            xk.fit(samples.assign(v=samples.geometry.x + samples.v), "v", model="exponential")

    @pytest.mark.parametrize("value", [0.0, 3.7])
    def test_equal_values_give_that_value(self, square, value):
        with pytest.warns(xk.KrigingWarning, match="do not vary"):
            result = xk.predict(square.assign(v=value), "v", points(lattice(3, 3, 4)))
        assert_allclose(result.estimate, value, atol=1e-12)
        assert_allclose(result.variance, 0, atol=1e-12)

    @pytest.mark.parametrize(
        ("options", "words"),
        [
            ({"model": "bessel"}, "spherical.*bessel"),
            ({"method": "ml"}, "reml"),
            ({"fixed": ["nu"]}, "starting model"),
            ({"model": E, "fixed": ["nu"]}, "0.scale"),
            ({"model": "thinplate", "drift": "linear", "method": "wls"}, "reml"),
            ({"support": "cell"}, "support"),
        ],
    )
    def test_bad_options(self, samples, options, words):
        with pytest.raises(xk.InputError, match=words):
            xk.fit(samples, "v", **options)

    def test_too_few_samples(self, square):
        with pytest.raises(xk.InputError, match="at least 6 samples"):
            xk.fit(square, "v")
