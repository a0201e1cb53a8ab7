"""Covariances given as functions, and correlated noise."""

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose

import xkrige as xk
from tests import reference
from tests.helpers import E, assert_same, coordinates, krige_at, points, shapes
from tests.pytest_helpers import both_solvers


@both_solvers
class TestOtherCovariances:
    def test_a_function_equals_the_same_structure(self, few, neighbors):
        model = xk.Covariance(lambda a, b: reference.covariance(E, a, b)) + xk.Nugget(0.1)
        at = shapes(shapely.Point(9, 9), shapely.box(20, 20, 30, 25))
        ours, theirs = (
            xk.predict(few, "v", at, model=m, neighbors=neighbors)
            for m in (model, E + xk.Nugget(0.1))
        )
        assert_same(ours, theirs, 2e-4)

    def test_brownian_motion_gives_its_bridge(self, neighbors):
        model = xk.Covariance(lambda a, b: np.minimum.outer(a[:, 0], b[:, 0]))
        result = krige_at(
            points([(2, 0), (6, 0)], v=[1.0, 3]),
            [(1, 0), (3, 0), (9, 0)],
            model,
            mean=0,
            neighbors=neighbors,
        )
        assert_allclose(result.to_dataarray(), [[0.5, 1.5, 3], [0.5, 0.75, 3]])

    @pytest.mark.parametrize(
        "function", [lambda a, b: abs(a[:, :1] - b[:, 0]), lambda a, b: a @ [1, 1]]
    )
    def test_a_function_that_is_no_covariance(self, few, neighbors, function):
        with pytest.raises(xk.InputError, match="positive definite|shape"):
            xk.predict(few, "v", few, model=xk.Covariance(function), neighbors=neighbors)

    def test_correlated_noise_is_filtered_out(self, few, neighbors):
        noise, xy = xk.Exponential(0.3, scale=20) + xk.Nugget(0.1), coordinates(few)
        result = krige_at(few, xy[0], noise=noise, neighbors=neighbors)
        K, k0 = reference.covariance(E + noise, xy, xy), reference.covariance(E, xy, xy[:1])[:, 0]
        expected = reference.solve(K, np.ones((25, 1)), k0, [1], 1)
        assert_allclose(
            result.to_dataarray().squeeze(), [expected.weights @ few.v, expected.variance]
        )
