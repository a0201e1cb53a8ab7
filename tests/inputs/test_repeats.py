"""Repeated measurements, rows with gaps, and samples that tie in a search."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose

import xkrige as xk
from tests.helpers import (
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
)
from tests.pytest_helpers import assert_point, both_solvers


def readings(stations, each, field=0.0):
    """Readings with errors of variance 1."""
    values = np.random.default_rng(1).normal(size=(stations, each)) + field
    return points(coordinates(scattered(stations)).repeat(each, axis=0), v=values.ravel())


def test_part_of_a_station_is_not_its_lowest_readings(grid):
    data, options = readings(100, 12), {"model": E, "noise": 1.0, "neighbors": 6}
    with pytest.warns(xk.KrigingWarning, match="12 repeated measurements"):
        result, shuffled = (
            xk.predict(rows, "v", grid, **options) for rows in (data, data.sample(frac=1))
        )
    # The lower six of twelve would average -0.76.
    assert abs(result.estimate.mean()) < 0.15
    assert_same(result, shuffled)


def test_many_repeats_fit_as_their_means():
    stations = scattered(80)
    data = readings(80, 20, simulate(E, coordinates(stations)).T)
    means = stations.assign(v=data.v.to_numpy().reshape(80, 20).mean(axis=1))
    start = xk.Exponential(1, scale=20)
    found = xk.fit(data, "v", model=start, noise=1.0).model
    expected = xk.fit(means, "v", model=start, noise=1 / 20).model
    assert_allclose([found.sill, found.scale], [expected.sill, expected.scale], rtol=0.02)


@pytest.mark.parametrize("crs, side", [("EPSG:32631", 25.0), ("EPSG:4326", 0.25)])
def test_the_order_of_polygons_breaks_no_ties(crs, side):
    boxes = [shapely.box(x, y, x + side, y + side) for x, y in lattice(4, 4, side)]
    data = shapes(*boxes, crs=crs, v=np.random.default_rng(0).random(16))
    at = xk.grid(data, side * 0.4)
    model = xk.Exponential(1, scale=20 if side > 1 else 20_000)
    assert_same(
        *(xk.predict(rows, "v", at, model=model, neighbors=5) for rows in (data, data[::-1]))
    )


class TestRepeatsAndGaps:
    @both_solvers
    @pytest.mark.parametrize("rows", [[0, 1, 2, 3, 4], [4, 3, 2, 1, 0], [2, 4, 1, 0, 3]])
    def test_duplicates_are_averaged_with_one_warning(self, square, neighbors, rows):
        data = pd.concat([square, points([(0, 0)], v=[3.0])]).iloc[rows]
        with kriging_warnings() as messages:
            lazy = xk.predict(data, "v", points([(0, 0), (5, 5)]), model=E, neighbors=neighbors)
        assert len(messages) == 1
        assert_allclose(lazy.estimate, [2, 2.75])

    def test_duplicates_can_be_refused(self, square):
        with pytest.raises(xk.InputError, match="duplicates"):
            xk.predict(square.iloc[[0, 1, 2, 0]], "v", square, model=E, duplicates="error")

    def test_negative_zero_is_the_same_place(self):
        data = points([(0.0, 0.0), (-0.0, 0.0), (5, 5)], v=[1.0, 3.0, 9.0])
        with kriging_warnings() as messages:
            result = krige_at(data, (0, 0), extras=["status"])
        assert (len(messages), result.status.item()) == (1, 0)
        assert_point(result, 2, 0)

    @both_solvers
    def test_repeats_with_noise_share_the_nugget(self, square, neighbors):
        """Two measurements are then worth their mean with half the noise."""
        model, at = E + xk.Nugget(0.4), [(0, 0), (2, 3)]
        twice = pd.concat([square, points([(0, 0)], v=[3.0])])
        once = square.assign(v=[2.0, 2, 3, 4], error=[0.1, 0.2, 0.2, 0.2])
        assert_same(
            krige_at(twice, at, model, noise=0.2, neighbors=neighbors),
            krige_at(once, at, model, noise="error", neighbors=neighbors),
        )

    def test_which_noisy_repeat_is_a_neighbour_does_not_depend_on_row_order(self):
        data = points([(0, 0)] * 3 + [(9, 9)], v=[1.0, 5.0, 30.0, 2.0])
        forwards, backwards = (
            krige_at(rows, (1, 1), noise=0.5, neighbors=2) for rows in (data, data[::-1])
        )
        assert_same(forwards, backwards)

    @pytest.mark.parametrize("dtype", ["Float64", object])
    def test_unusable_rows_are_dropped_with_one_count(self, square, dtype):
        places = shapely.points([(1, 1), (2, 2), (3, 3), (4, 4), (np.inf, 5)])
        data = gpd.GeoDataFrame(
            {"v": pd.array([*square.v, np.nan, np.inf, -np.inf, pd.NA, 9, 9, 9], dtype=dtype)},
            geometry=[*square.geometry, *places, shapely.Point(), None],
            crs=CRS,
        )
        with kriging_warnings() as messages:
            lazy = xk.predict(data, "v", points((5, 5)), model=E)
        assert len(messages) == 1
        assert "7" in messages[0]
        assert_point(lazy.compute(), 2.5, 0.5086)

    def test_a_row_without_its_covariate_is_dropped(self, samples):
        data, at = samples.assign(c=samples.geometry.x), points([(50, 50)], c=[50])
        expected = xk.predict(data[3:], "v", at, model=E, covariates=["c"])
        data.loc[:2, "c"] = np.nan
        with pytest.warns(xk.KrigingWarning, match=r"\b3\b"):
            result = xk.predict(data, "v", at, model=E, covariates=["c"])
        assert_same(result, expected)

    def test_a_warning_points_at_the_caller(self, square):
        with pytest.warns(xk.KrigingWarning) as caught:
            xk.predict(square.assign(v=[1, 2, 3, np.nan]), "v", square, model=E)
        assert caught[0].filename == __file__

    @pytest.mark.parametrize("dtype", ["uint8", "int64", "Int32", "float32"])
    def test_any_numeric_column_works(self, square, dtype):
        assert_point(krige_at(square.astype({"v": dtype}), (5, 5)), 2.5, 0.5086)
