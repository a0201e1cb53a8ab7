"""Kriged slopes, and measured slopes as data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xkrige as xk
from tests.helpers import (
    AT,
    CRS,
    SMOOTH,
    coordinates,
    krige_at,
    kriging_warnings,
    points,
    simulate,
    with_raster,
)
from tests.pytest_helpers import both_solvers


@both_solvers
class TestSlopes:
    @pytest.mark.parametrize(
        "model",
        [
            xk.Gaussian(1, scale=15, azimuth=30, ratio=0.5),
            xk.Matern(1, scale=9, nu=1.3),
            xk.Matern(1, scale=9, nu=3.2),
            xk.Spherical(1, range=40) + xk.Exponential(1, scale=9) + xk.Matern(1, scale=9, nu=0.7),
            xk.Power(1, exponent=1.4) + xk.ThinPlate(0.01),
            xk.CubicSpline(1e-3) + xk.QuinticSpline(1e-7),
            xk.Covariance(lambda a, b: np.exp(-((a[:, None] - b) ** 2).sum(-1) / 200)),
        ],
        ids=repr,
    )
    def test_the_kriged_slope_is_the_slope_of_the_map(self, few, neighbors, model):
        options = {"drift": "quadratic", "noise": 0.01, "neighbors": neighbors}
        with kriging_warnings() as messages:
            result = krige_at(few, AT, model, extras=["gradient"], **options)
        for name, step in zip("xy", 1e-3 * np.eye(2), strict=True):
            ahead, behind = (
                krige_at(few, AT + s, model, **options).estimate.values for s in (step, -step)
            )
            assert_allclose(result.gradient.sel(direction=name), (ahead - behind) / 2e-3, atol=1e-6)
        is_rough = isinstance(model.structures[0], xk.Spherical | xk.Power)
        assert any("not differentiable" in message for message in messages) == is_rough
        assert (
            result.gradient_variance.isnull() if is_rough else result.gradient_variance > 0
        ).all()

    def test_the_slope_includes_that_of_the_covariates(self, few, neighbors):
        ds = with_raster(xk.grid((-10, -10, 110, 110), 4, crs=CRS), c=lambda x, y: x * y / 100)
        data = few.assign(v=coordinates(few).prod(axis=1) / 50 + np.sin(few.geometry.x / 30))
        options = {
            "covariates": ["c"],
            "drift": [lambda x, y: np.sin(x / 30)],
            "extras": ["gradient"],
        }
        result = ds.krige.predict(
            data, "v", points(AT), model=SMOOTH, neighbors=neighbors, **options
        )
        assert_allclose(
            result.gradient, AT.T[::-1] / 50 + [np.cos(AT[:, 0] / 30) / 30, [0] * 3], atol=1e-7
        )

    def test_measured_slopes_are_honoured(self, few, neighbors):
        slopes = points(
            AT,
            dx=[0.1, np.nan, np.nan],
            dy=[-0.2, 0.05, np.nan],
            azimuth=[np.nan, np.nan, 30],
            slope=[np.nan, np.nan, 0],
        )
        options = {
            "drift": "linear",
            "gradients": slopes,
            "extras": ["gradient"],
            "neighbors": neighbors,
        }
        result = krige_at(few, AT, xk.Matern(1, scale=9, nu=2.5), **options)
        (dx, dy), variance = result.gradient.values, result.gradient_variance.values
        assert_allclose(
            [dx[0], dy[0], dy[1], dx[2] / 2 + dy[2] * 0.75**0.5], [0.1, -0.2, 0.05, 0], atol=1e-9
        )
        assert variance[1, 1] < 1e-12 < variance[0, 1]

    def test_measured_slopes_lower_the_error_and_the_intervals_still_cover(self, neighbors):
        rng, errors, covered = np.random.default_rng(0), [], []
        xy, dips, at = (rng.uniform(0, 100, (count, 2)) for count in (15, 15, 60))
        model, ends = (
            xk.Matern(1, scale=12, nu=3.5),
            [dips + s for s in ((0.1, 0), (-0.1, 0), (0, 0.1), (0, -0.1))],
        )
        for field in simulate(model, np.vstack([xy, *ends, at]), 30):
            v, east, west, north, south = field[:75].reshape(5, 15)
            slopes = points(dips, dx=(east - west) / 0.2, dy=(north - south) / 0.2)
            results = [
                krige_at(points(xy, v=v), at, model, gradients=g, neighbors=neighbors)
                for g in (None, slopes)
            ]
            errors.append([np.mean((r.estimate.values - field[75:]) ** 2) for r in results])
            covered.append(
                np.mean(abs(results[1].estimate - field[75:]) < 1.96 * np.sqrt(results[1].variance))
            )
        assert np.mean(errors, axis=0) @ [0.5, -1] > 0
        assert 0.92 < np.mean(covered) < 0.98

    def test_a_rough_field_has_no_slopes_to_measure(self, few, neighbors):
        with pytest.raises(xk.InputError, match="Matern"):
            krige_at(few, AT, gradients=points(AT, dx=[0, 0, 0]), neighbors=neighbors)
