"""Degenerate layouts, where the drift is reduced or the system is stabilised."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import xkrige as xk
from tests.helpers import E, assert_same, flagged, krige_at, kriging_warnings, lattice, points
from tests.pytest_helpers import both_solvers


def mended(data, xy, model=E, **options):
    """Krige where cells must be mended, which is said when they are computed."""
    lazy = xk.predict(data, "v", points(xy), model=model, extras=["status"], **options)
    with pytest.warns(xk.KrigingWarning):
        return lazy.compute()


class TestMendedCells:
    @both_solvers
    @pytest.mark.parametrize(
        ("direction", "jitter"), [((1, 0), 0), ((0, 1), 0), ((0.6, 0.8), 0), ((0.6, 0.8), 0.01)]
    )
    def test_samples_on_a_line_fall_back_to_ordinary_kriging(self, neighbors, direction, jitter):
        along, across = np.array(direction), np.array([-direction[1], direction[0]])
        xy = np.outer(np.arange(8) * 10, along) + np.outer([1, -1] * 4, across) * jitter
        data, at = points(xy, v=np.arange(8.0) ** 2), 33 * along + 10 * across
        with kriging_warnings() as messages:
            result = krige_at(data, at, drift="linear", neighbors=neighbors, extras=["status"])
            ordinary = krige_at(data, at, neighbors=neighbors)
        assert any("drift" in message for message in messages)
        # The solver sees an exact line, and the call sees a rough one before it starts.
        assert (
            result.krige_drift == "constant" if jitter else flagged(result, "drift_reduced").all()
        )
        assert_same(result, ordinary)

    @both_solvers
    def test_the_highest_degree_goes_first(self, neighbors):
        """Two lines determine a plane, and no quadratic."""
        data = points(lattice(8, 2, 10), v=np.sin(np.arange(16)))
        result = mended(data, (33, 4), drift="cubic", neighbors=neighbors)
        assert flagged(result, "drift_reduced").all()
        assert_same(result, krige_at(data, (33, 4), drift="linear", neighbors=neighbors))

    def test_a_radius_that_leaves_too_few_for_the_drift(self, square):
        search = xk.Search(radius=8)
        result = mended(square, [(4, 1), (5, 4)], drift="linear", neighbors=search)
        assert_array_equal(flagged(result, "drift_reduced"), [True, False])
        assert_same(result.isel(geometry=[0]), krige_at(square, (4, 1), neighbors=search))

    @both_solvers
    def test_ordinary_extrapolation_keeps_the_drift(self, square, neighbors):
        result = krige_at(square, (105, 5), drift="linear", neighbors=neighbors, extras=["status"])
        assert (result.estimate.item(), result.status.item()) == (pytest.approx(12.5), 0)

    @pytest.mark.parametrize("drift", ["constant", "linear"])
    def test_a_covariate_that_is_constant_nearby_is_dropped(self, samples, drift):
        data = samples.assign(c=np.where(samples.geometry.x > 80, 5.0, 0.0))
        at, options = points([(20, 50)], c=[5.0]), {"model": E, "drift": drift, "neighbors": 10}
        lazy = xk.predict(data, "v", at, covariates=["c"], extras=["status"], **options)
        with pytest.warns(xk.KrigingWarning):
            result = lazy.compute()
        assert flagged(result, "drift_reduced").all()
        assert_same(result, xk.predict(data, "v", at, **options))

    @both_solvers
    def test_a_singular_system_is_stabilised_without_wild_values(self, neighbors):
        data, model = points(lattice(20, 1), v=[0.0, 1.0] * 10), xk.Gaussian(sill=1, scale=100)
        at = [(x, y) for x in np.linspace(-5, 24, 30) + 0.5 for y in (0, 3)]
        with kriging_warnings() as messages:
            result = krige_at(data, at, model, neighbors=neighbors, extras=["status"])
        assert any("stabilised" in message for message in messages)
        assert flagged(result, "stabilised").all()
        assert (abs(result.estimate - 0.5) < 1.5).all()
        assert ((result.variance >= 0) & (result.variance < 1)).all()

    @both_solvers
    def test_samples_a_hair_apart_give_no_wild_values(self, square, neighbors):
        data = pd.concat([square, points([(1e-13, 0)], v=[3.0])])
        with kriging_warnings():
            result = krige_at(data, lattice(4, 4, 3), neighbors=neighbors)
        assert ((result.estimate > 0.9) & (result.estimate < 4.1)).all()
        assert (result.variance >= 0).all()
