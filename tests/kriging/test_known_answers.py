"""Small layouts with known answers, some at awkward coordinates."""

import pytest
from numpy.testing import assert_allclose

import xkrige as xk
from tests.helpers import E, centres, coordinates, flat, krige_at, lattice, points
from tests.pytest_helpers import assert_point, both_solvers


@both_solvers
class TestKnownAnswers:
    def test_the_middle_of_a_square(self, square, neighbors):
        assert_point(krige_at(square, (5, 5), neighbors=neighbors), 2.5, 0.5086)

    def test_a_nugget_adds_to_the_variance(self, square, neighbors):
        assert_point(krige_at(square, (5, 5), E + xk.Nugget(0.5), neighbors=neighbors), 2.5, 1.1336)

    def test_on_and_beside_a_sample(self, square, neighbors):
        result = krige_at(square, [(0, 0), (1e-12, 0)], neighbors=neighbors)
        assert_allclose(result.estimate, 1, atol=1e-9)
        assert ((result.variance >= 0) & (result.variance < 1e-9)).all()

    def test_a_nugget_vanishes_only_on_the_sample(self, square, neighbors):
        result = krige_at(square, [(0, 0), (1e-6, 0)], E + xk.Nugget(0.5), neighbors=neighbors)
        assert_point(result.isel(geometry=0), 1, 0)
        assert result.variance[1] > 0.5

    def test_one_sample_with_scale_or_range(self, neighbors):
        one = points([(0, 0)], v=[7])
        assert_point(krige_at(one, (10, 0), neighbors=neighbors), 7, 1.2642)
        model = xk.Exponential(sill=1, range=10)
        assert_point(krige_at(one, (10, 0), model, neighbors=neighbors), 7, 1.9004)

    def test_azimuth_is_clockwise_from_north(self, neighbors):
        one = points([(0, 0)], v=[7])
        model = xk.Exponential(sill=1, scale=10, azimuth=30, ratio=0.25)
        assert_point(krige_at(one, (5, 75**0.5), model, neighbors=neighbors), 7, 1.2642)
        assert_point(krige_at(one, (75**0.5, -5), model, neighbors=neighbors), 7, 1.9634)

    def test_samples_beyond_the_range_still_count(self, square, neighbors):
        model, neighbors = xk.Spherical(sill=1, range=1), 4 if neighbors == 32 else neighbors
        assert_point(krige_at(square, (5, 5), model, neighbors=neighbors), 2.5, 1.25)

    def test_beyond_the_range_simple_kriging_gives_the_mean_and_the_sill(self, square, neighbors):
        model = xk.Spherical(sill=3, range=1)
        assert_point(krige_at(square, (5, 5), model, mean=-8, neighbors=neighbors), -8, 3)

    @pytest.mark.parametrize("value", [0, 3.7])
    @pytest.mark.parametrize("drift", ["constant", "quadratic"])
    def test_equal_values_give_that_value_everywhere(self, samples, grid, neighbors, value, drift):
        data = samples.assign(v=value)
        result = xk.predict(data, "v", grid, model=E, drift=drift, neighbors=neighbors)
        assert_allclose(result.estimate, value, atol=1e-10)

    @pytest.mark.parametrize("origin", [(0, 0), (500_000, 5_000_000)])
    def test_a_quadratic_is_reproduced_far_from_the_origin(self, samples, neighbors, origin):
        def field(xy):
            x, y = (xy - origin).T
            return 1 + x / 10 - y / 20 + x * x / 500 + x * y / 700 - y * y / 300

        xy, at = coordinates(samples) + origin, lattice(5, 5, 25) + origin
        result = krige_at(points(xy, v=field(xy)), at, drift="quadratic", neighbors=neighbors)
        assert_allclose(result.estimate, field(at), atol=1e-9)

    def test_drift_functions_see_true_coordinates_under_anisotropy(self, samples, grid, neighbors):
        data = samples.assign(v=2 * samples.geometry.x)
        model = xk.Exponential(sill=1, scale=10, azimuth=30, ratio=0.25)
        result = xk.predict(
            data, "v", grid, model=model, drift=[lambda x, y: x], neighbors=neighbors
        )
        assert_allclose(flat(result.estimate), 2 * centres(grid)[:, 0], atol=1e-9)

    def test_a_large_offset_in_the_values_costs_no_accuracy(self, samples, grid, neighbors):
        options = {"model": E, "drift": "linear", "neighbors": neighbors}
        raised = xk.predict(samples.assign(v=samples.v + 1e8), "v", grid, **options)
        plain = xk.predict(samples, "v", grid, **options)
        assert_allclose(raised.estimate - 1e8, plain.estimate, atol=1e-6)
