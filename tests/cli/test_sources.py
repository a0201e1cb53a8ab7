"""Barriers, contours and rasters with gaps, from the command."""

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import shapely
from numpy.testing import assert_allclose, assert_array_equal

import xkrige as xk
from tests.helpers import CRS, scattered, shapes, with_raster

pytestmark = pytest.mark.filterwarnings("ignore::xkrige.KrigingWarning")


def bands(path):
    with rasterio.open(path) as file:
        return file.read()


def test_barriers(run):
    data, wall = scattered(80), shapes(shapely.LineString([(48, -9), (48, 109)]))
    data.to_file("s.gpkg")
    wall.to_file("wall.gpkg")
    run(
        *[
            "map",
            "s.gpkg",
            "v",
            "--barriers",
            "wall.gpkg",
            "--model",
            "exponential",
            "--resolution",
            "5",
            "-o",
            "v.tif",
        ]
    )
    expected = xk.predict(data, "v", xk.grid(data, 5), model="exponential", barriers=wall)
    assert_allclose(bands("v.tif")[0], expected.estimate, atol=1e-5)


def test_contours(run):
    rings = [shapely.Point(50, 50).buffer(radius).exterior for radius in (10, 20, 30, 40)]
    lines = [shapely.LineString(ring) for ring in rings]
    data = gpd.GeoDataFrame({"h": [4.0, 3, 2, 1]}, geometry=lines, crs=CRS)
    data.to_file("s.gpkg")
    run(*["map", "s.gpkg", "h", "--contours", "--resolution", "5", "-o", "h.tif"])
    expected = xk.predict(data, "h", xk.grid(data, 5), contours=True)
    assert_allclose(bands("h.tif")[0], expected.estimate, atol=1e-4)


def test_fill_keeps_valid_cells_of_a_double_raster(run):
    grid = xk.grid((0, 0, 40, 30), 2, crs=CRS)
    whole = with_raster(grid, t=lambda x, y: np.sin(x / 7) + y / 30).t
    whole += np.random.default_rng(0).normal(0, 0.05, whole.shape)
    cloudy = whole.where(np.hypot(whole.y - 15, whole.x - 20) > 6)
    cloudy.fillna(-9999).rio.write_nodata(-9999).rio.to_raster("t.tif")
    run(*["fill", "t.tif", "--model", "exponential", "-o", "filled.tif"])
    estimate, is_valid = bands("filled.tif")[0], cloudy.notnull().values
    assert_array_equal(estimate[is_valid], cloudy.values[is_valid])
    assert_allclose(estimate, cloudy.krige.fill_gaps(model="exponential").estimate)
