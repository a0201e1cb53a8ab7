"""The estimated drift, its coefficients and their variances."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xkrige as xk
from tests import reference
from tests.helpers import AT, E, coordinates, krige_at, kriging_warnings, lattice, points
from tests.pytest_helpers import both_solvers


@both_solvers
class TestDrift:
    def test_the_worked_example_on_a_line(self, neighbors):
        x, v = [0.230, 0.254, 0.541, 0.562, 0.774], [0.138, 0.307, -0.125, 0.963, -0.136]
        data = points(np.column_stack([x, [0] * 5]), v=v)
        result = krige_at(
            data, (0.4, 0), xk.Exponential(1, scale=0.1), neighbors=neighbors, extras=["drift"]
        )
        assert result.drift.item() == pytest.approx(0.1645, abs=5e-5)

    def test_coefficients_are_generalized_least_squares_in_the_users_units(self, few, neighbors):
        xy = coordinates(few) + (3000, 500)
        data, (x, y) = points(xy, v=few.v, c=np.cos(xy[:, 0] / 9) + 40), xy.T
        options = {"drift": "quadratic", "covariates": ["c"], "extras": ["coefficients", "drift"]}
        at = points((3050, 550), c=[40.0])
        result = (
            xk.predict(data, "v", at, model=E, neighbors=neighbors, **options).compute().squeeze()
        )
        assert list(result.term) == ["1", "x", "y", "x^2", "x*y", "y^2", "c"]
        F = np.column_stack([x**0, x, y, x * x, x * y, y * y, data.c])
        root, scale = np.linalg.cholesky(reference.covariance(E, xy, xy)), abs(F).max(axis=0)
        inverse = np.linalg.pinv(np.linalg.solve(root, F / scale)) / scale[:, None]
        assert_allclose(result.coefficient, inverse @ np.linalg.solve(root, data.v), rtol=1e-7)
        assert_allclose(result.coefficient_variance, (inverse**2).sum(axis=1), rtol=1e-7)
        terms = [1, 3050, 550, 3050**2, 3050 * 550, 550**2, 40]
        assert result.drift == pytest.approx(result.coefficient.values @ terms, abs=1e-7)

    def test_the_variances_of_simple_kriging_and_of_the_drift_add_up(self, few, neighbors):
        ordinary = krige_at(few, AT, neighbors=neighbors, extras=["drift"])
        simple = krige_at(few, AT, mean=0, neighbors=neighbors)
        left = 1 - xk.weights(few, points(AT), model=E, mean=0, neighbors=neighbors).sum("sample")
        assert_allclose(ordinary.variance, simple.variance + left**2 * ordinary.drift_variance)
        assert_allclose(ordinary.estimate, simple.estimate + left * ordinary.drift)

    def test_a_dropped_term_has_no_coefficient(self, neighbors):
        data = points(lattice(8, 2, 10), v=np.sin(np.arange(16)))
        with kriging_warnings():
            result = krige_at(
                data, (33, 4), drift="quadratic", neighbors=neighbors, extras=["coefficients"]
            )
        assert list(result.coefficient.isnull().squeeze()) == [False] * 3 + [True] * 3

    @pytest.mark.parametrize(
        ("model", "open_terms"),
        [(xk.Power(1, exponent=1), 1), (xk.CubicSpline(1), 3), (xk.QuinticSpline(1), 6)],
    )
    def test_without_a_sill_the_lowest_terms_have_no_variance(
        self, few, neighbors, model, open_terms
    ):
        with kriging_warnings() as messages:
            result = krige_at(
                few, AT, model, drift="cubic", neighbors=neighbors, extras=["drift", "coefficients"]
            )
        assert len(messages) == 2 and all("no sill" in message for message in messages)
        assert result.drift.notnull().all() and result.drift_variance.isnull().all()
        assert result.coefficient_variance[:open_terms].isnull().all()
        assert (result.coefficient_variance[open_terms:] > 0).all()

    def test_increments_have_a_variance_under_a_variogram(self, few, neighbors):
        model, options = xk.Power(0.1, exponent=1), {"drift": "linear", "neighbors": neighbors}
        result = krige_at(few, AT, model, extras=["drift"], origin=AT[0], **options)
        xy = coordinates(few)
        K, F = reference.covariance(model, xy, xy), reference.drift_terms(xy, 1)
        expected = reference.solve(K, F, np.zeros(25), [0, *(AT[1] - AT[0])], 0)
        assert_allclose(result.drift[:2], [0, expected.weights @ few.v], atol=1e-10)
        assert_allclose(result.drift_variance[:2], [0, expected.variance], atol=1e-10)
