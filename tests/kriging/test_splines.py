"""Splines as kriging with generalized covariances."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline, RBFInterpolator

import xkrige as xk
from tests.helpers import AT, coordinates, krige_at, points
from tests.pytest_helpers import both_solvers


@both_solvers
class TestSplines:
    @pytest.mark.parametrize(
        ("model", "kernel", "degree"),
        [
            (xk.ThinPlate(1), "thin_plate_spline", 1),
            (xk.CubicSpline(1), "cubic", 1),
            (xk.QuinticSpline(1), "quintic", 2),
        ],
    )
    def test_they_equal_scipys(self, few, neighbors, model, kernel, degree):
        result = krige_at(
            few, AT, model, drift=["linear", "quadratic"][degree - 1], neighbors=neighbors
        )
        expected = RBFInterpolator(coordinates(few), few.v, kernel=kernel, degree=degree)(AT)
        assert_allclose(result.estimate, expected, atol=1e-8)

    def test_on_a_line_the_cubic_is_the_natural_spline(self, neighbors):
        x, at = np.array([0.0, 1, 2.5, 4, 7]), np.linspace(0, 7, 9)
        data = points(np.column_stack([x, 2 * x]), v=np.sin(x))
        result = krige_at(
            data,
            np.column_stack([at, 2 * at]),
            xk.CubicSpline(1),
            drift="linear",
            neighbors=neighbors,
        )
        assert_allclose(
            result.estimate, CubicSpline(x, np.sin(x), bc_type="natural")(at), atol=1e-9
        )
