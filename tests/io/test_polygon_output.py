"""Results for polygons, written as a table or burnt into a grid."""

import geopandas as gpd
import pandas as pd
import pytest
import rasterio
import shapely
from numpy.testing import assert_allclose
from shapely import box

import xkrige as xk
from tests.helpers import (
    CRS,
    E,
    globe,
    shapes,
)


class TestOutput:
    @pytest.fixture
    def fields(self):
        table = shapes(box(0, 0, 60, 60), box(10, 10, 30, 30), None, crop=["rye", "oats", None])
        table["sown"] = pd.to_datetime(["2020-03-01"] * 3, utc=True)
        table["plots"] = pd.array([1, None, 3], "Int64")
        return table.set_index(pd.Index(["b", "a", "c"], name="field"))

    def test_a_table_goes_to_a_geopackage(self, samples, fields, tmp_path):
        table = xk.predict(samples, "v", fields, model=E, extras=["total"]).krige.to_geodataframe()
        pd.testing.assert_frame_equal(
            table[["crop", "sown", "plots"]], fields[["crop", "sown", "plots"]]
        )
        table.to_file(tmp_path / "fields.gpkg")
        stored = gpd.read_file(tmp_path / "fields.gpkg")
        assert (stored.crs, list(stored.field)) == (CRS, ["b", "a", "c"])
        assert_allclose(stored.total, table.total)

    def test_polygons_burn_into_a_grid_with_the_smaller_on_top(self, samples, fields, tmp_path):
        result, like = (
            xk.predict(samples, "v", fields, model=E),
            xk.grid((0, 0, 80, 60), 20, crs=CRS),
        )
        like = like.isel(y=slice(None, None, -1))
        with rasterio.open(result.krige.to_geotiff(tmp_path / "v.tif", like=like)) as file:
            assert (file.crs, file.descriptions) == (CRS, ("estimate", "variance"))
            values = [value[0] for value in file.sample([(50, 50), (29, 29), (70, 10)])]
        assert_allclose(values, result.estimate, rtol=1e-6)

    def test_polygons_need_a_grid_to_become_a_raster(self, samples, fields, tmp_path):
        with pytest.raises(xk.InputError, match="like="):
            xk.predict(samples, "v", fields, model=E).krige.to_geotiff(tmp_path / "v.tif")


def test_polygons_burn_into_a_grid_with_other_longitudes(tmp_path):
    at, like = (
        shapes(shapely.box(-100, 30, -80, 50), crs=4326),
        xk.grid((180, 0, 360, 90), 5, crs=4326),
    )
    result = xk.predict(globe(30), "v", at, model=xk.Exponential(1, scale=3e6))
    with rasterio.open(result.krige.to_geotiff(tmp_path / "v.tif", like=like)) as file:
        assert file.read(1, masked=True).count() == 16
