"""Masks, given as rasters or polygons."""

import geopandas as gpd
import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal

from tests.helpers import CRS, EXTRAS, OTHER_CRS, assert_same, flagged, flat, predict, with_raster
from tests.pytest_helpers import moving_and_unique


class TestMask:
    @moving_and_unique
    @pytest.mark.parametrize("kind", ["raster", "lazy", "flipped", "frame", "series", "projected"])
    def test_cells_outside_are_nan_and_flagged(self, samples, grid, neighbors, kind):
        shape = shapely.box(10, 20, 70, 80).difference(shapely.box(30, 40, 50, 55))
        inside = with_raster(grid, c=lambda x, y: shapely.contains_xy(shape, x, y)).c
        series = gpd.GeoSeries([shape], crs=CRS)
        mask = {
            "raster": inside,
            "lazy": inside.chunk(5),
            "flipped": inside[::-1].T,
            "frame": gpd.GeoDataFrame(geometry=series),
            "series": series,
            "projected": series.to_crs(OTHER_CRS),
        }[kind]
        result = predict(samples, grid, mask=mask, chunks=8, extras=EXTRAS, neighbors=neighbors)
        result = result.compute()
        assert_same(result, predict(samples, grid, neighbors=neighbors).where(inside))
        assert_array_equal(flagged(result, "masked"), ~flat(inside))
        assert_array_equal(result.n_neighbors > 0, inside)

    def test_cells_outside_cost_nothing(self, samples, grid):
        cells = []
        drift = [lambda x, y: cells.append(np.broadcast(x, y).size) or x]
        mask = gpd.GeoSeries([shapely.box(0, 80, 15, 90)], crs=CRS)
        result = predict(samples, grid, mask=mask, chunks=8, drift=drift)
        cells.clear()
        assert result.estimate.count() == 6
        assert sum(cells) <= 64

    def test_polygons_mask_points_too(self, samples):
        mask = gpd.GeoSeries([shapely.box(0, 0, 50, 100)], crs=CRS)
        result = predict(samples, samples, mask=mask)
        assert_allclose(result.estimate, samples.v.where(samples.geometry.x < 50), atol=1e-9)
