"""The drift, slopes, splines, weights and other covariances."""

import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline, RBFInterpolator

import xkrige as xk
from tests import reference
from tests.helpers import (
    BOTH_SOLVERS,
    CRS,
    E,
    assert_same,
    coordinates,
    krige_at,
    kriging_warnings,
    lattice,
    points,
    scattered,
    shapes,
    simulate,
    with_raster,
)

both_solvers = pytest.mark.parametrize("neighbors", BOTH_SOLVERS)
SMOOTH = xk.Gaussian(sill=1, scale=25)
AT = np.array([(20.0, 30), (55, 61), (90, 12)])


@pytest.fixture
def few():
    return scattered(25)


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


@both_solvers
class TestWeightsAndAverages:
    def test_the_worked_examples(self, neighbors):
        around = points([xy for xy in lattice(3, 3) - 1 if xy.any()])
        found = xk.weights(
            around, points((0, 0)), model=xk.Exponential(1, scale=1), mean=0, neighbors=neighbors
        )
        assert_allclose(np.sort(found.values[0]), [0.0358] * 4 + [0.2059] * 4, atol=5e-5)
        line = points([(x, 0) for x in (0.230, 0.254, 0.541, 0.562, 0.774)])
        far = xk.weights(
            line, points((9, 0)), model=xk.Exponential(1, scale=0.1), neighbors=neighbors
        )
        assert_allclose(far.values[0], [0.193, 0.174, 0.172, 0.153, 0.308], atol=5e-4)

    def test_weights_give_the_estimate_from_the_users_own_rows(self, few, neighbors):
        data = pd.concat([few, few[:1].assign(v=3.0), few[:1].assign(v=np.nan)]).set_axis(
            range(100, 127)
        )
        at = shapes(shapely.Point(9, 9), shapely.box(20, 20, 60, 50), None)
        with kriging_warnings():
            found = xk.weights(data, at, value="v", model=E, drift="linear", neighbors=neighbors)
            expected = xk.predict(
                data, "v", at, model=E, drift="linear", neighbors=neighbors
            ).estimate
        assert (found.dims, list(found["sample"])) == (("geometry", "sample"), list(data.index))
        assert_allclose(found.values @ data.v.fillna(99), expected)

    def test_the_mean_along_a_line(self, few, neighbors):
        road = shapely.LineString([(5, 5), (60, 20), (70, 90)])
        along = shapely.get_coordinates(
            road.interpolate((np.arange(4000) + 0.5) / 4000, normalized=True)
        )
        result = xk.predict(
            few, "v", shapes(road), model=E, neighbors=neighbors, extras=["total"]
        ).compute()
        weights, xy = (
            reference.krige(coordinates(few), few.v, along[2::5], E).weights.mean(axis=0),
            coordinates(few),
        )
        K, k0, k00 = (
            reference.covariance(E, a, b) for a, b in ((xy, xy), (xy, along), (along, along))
        )
        assert result.total.item() == pytest.approx(weights @ few.v * road.length, rel=1e-3)
        assert result.variance.item() == pytest.approx(
            k00.mean() - 2 * weights @ k0.mean(1) + weights @ K @ weights, rel=5e-3
        )

    def test_a_kernel_averages_the_map(self, few, neighbors):
        def bell(dx, dy):
            return np.exp(-((dx - 1) ** 2 + dy**2) / 20)

        offsets = lattice(60, 60, 0.4) - 11.8
        offsets = offsets[np.hypot(*offsets.T) < 12]
        each = krige_at(few, AT[1] + offsets, drift="quadratic", neighbors="all").estimate
        result = krige_at(few, AT, drift="quadratic", kernel=(bell, 12), neighbors=neighbors)
        assert result.estimate[1] == pytest.approx(
            np.average(each, weights=bell(*offsets.T)), abs=2e-4
        )

    @pytest.mark.parametrize("extras", [[], ["coefficients"]])
    def test_a_kernel_off_its_centre_follows_a_linear_drift(self, few, neighbors, extras):
        options = {"drift": "linear", "kernel": (lambda dx, dy: dy > 0, 10), "extras": extras}
        result = krige_at(few.assign(v=few.geometry.y), (50, 50), neighbors=neighbors, **options)
        assert result.estimate.item() == pytest.approx(50 + 40 / 3 / np.pi, abs=2e-3)

    def test_a_flat_kernel_is_a_disc(self, few, neighbors):
        disc = xk.predict(
            few,
            "v",
            points(AT).buffer(8, 64),
            model=E + xk.Nugget(1),
            neighbors=neighbors,
        )
        result = krige_at(
            few, AT, E + xk.Nugget(1), kernel=(lambda dx, dy: 1, 8), neighbors=neighbors
        )
        assert_allclose(result.to_dataarray(), disc.to_dataarray(), rtol=3e-3)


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
