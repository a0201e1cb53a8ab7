"""Kriging weights, and weighted averages along lines and under kernels."""

import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose

import xkrige as xk
from tests import reference
from tests.helpers import AT, E, coordinates, krige_at, kriging_warnings, lattice, points, shapes
from tests.pytest_helpers import both_solvers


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
