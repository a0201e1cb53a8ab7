"""Samples that are averages or totals over areas."""

import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from shapely import box

import xkrige as xk
from tests.helpers import (
    CRS,
    E,
    assert_same,
    centres,
    coordinates,
    flat,
    krige,
    kriging_warnings,
    scattered,
    shapes,
)
from tests.pytest_helpers import both_solvers


class TestAreasAsData:
    @pytest.fixture
    def zones(self):
        cells = shapely.voronoi_polygons(shapely.multipoints(coordinates(scattered(12))))
        zones = shapes(*(cell & box(0, 0, 100, 100) for cell in cells.geoms))
        return zones.assign(v=np.sin(zones.centroid.x / 20) + zones.centroid.y / 50)

    @both_solvers
    def test_the_map_averages_back_to_each_area(self, zones, neighbors):
        model, grid = xk.Exponential(1, scale=30), xk.grid((0, 0, 100, 100), 0.5, crs=CRS)
        again = krige(zones, zones, model, drift="linear", neighbors=neighbors)
        assert_allclose(again.estimate, zones.v, atol=1e-4)
        assert_allclose(again.variance, 0, atol=1e-5)
        fine = flat(krige(zones, grid, model, drift="linear", neighbors=neighbors).estimate)
        means = [
            fine[shapely.contains_xy(zone, *centres(grid).T)].mean() for zone in zones.geometry
        ]
        assert_allclose(means, zones.v, atol=3e-3)

    @both_solvers
    def test_totals_are_shared_out(self, zones, neighbors):
        amounts, grid = zones.assign(v=zones.v * zones.area), xk.grid((0, 0, 100, 100), 20, crs=CRS)
        options = {"support": "cell", "neighbors": neighbors, "extras": ["total"]}
        result = krige(amounts, grid, extensive=True, **options)
        assert result.total.sum() == pytest.approx(amounts.v.sum(), rel=1e-3)
        assert_same(result, krige(zones, grid, **options))

    @both_solvers
    def test_areas_and_points_together(self, zones, neighbors):
        wells = scattered(6, seed=3)
        data = pd.concat([zones, wells], ignore_index=True)
        result = krige(data, data, E + xk.Nugget(0.1), neighbors=neighbors)
        assert_allclose(result.estimate, data.v, atol=1e-3)

    def test_few_neighbours_give_one_map_for_any_chunks_and_row_order(self, zones, grid):
        assert_same(
            krige(zones, grid, neighbors=5), krige(zones[::-1], grid, neighbors=5, chunks=7), 1e-7
        )

    def test_a_fit_to_totals_remembers_that(self, zones, grid):
        amounts = zones.assign(v=zones.v * zones.area)
        with kriging_warnings():
            fitted = xk.fit(amounts, "v", model="exponential", extensive=True)
        assert_same(
            krige(amounts, grid, fitted),
            krige(zones, grid, fitted.model, local_variance=True),
            1e-7,
        )

    def test_points_are_not_totals(self, samples, grid):
        with pytest.raises(xk.InputError, match="polygons"):
            xk.predict(samples, "v", grid, model=E, extensive=True)
