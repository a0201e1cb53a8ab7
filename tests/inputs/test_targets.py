"""Rasters and geometries as targets, whose layout and labels the result keeps."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rioxarray
import shapely
import xarray as xr
import xvec
from numpy.testing import assert_allclose, assert_array_equal

import xkrige as xk
from tests.helpers import (
    CRS,
    E,
    assert_matches,
    assert_same,
    centres,
    coordinates,
    expected_at,
    flagged,
    flat,
    points,
    predict,
    scattered,
    tile_keys,
    with_raster,
)


class TestRasterTargets:
    @pytest.mark.parametrize(
        "arrange",
        [
            lambda c: c,
            lambda c: c[::-1],
            lambda c: c[:, ::-1],
            lambda c: c.T,
            lambda c: c[::-1].T.chunk(7),
            lambda c: c[3:9:2, 4:],
            lambda c: c[2:3],
            lambda c: c[2:3, 5:6],
        ],
        ids=["north-up", "south-up", "mirrored", "x-y", "chunked", "strided", "row", "cell"],
    )
    def test_the_result_is_laid_out_like_the_target(self, samples, grid, arrange):
        raster = arrange(with_raster(grid, c=np.hypot).c)
        for target in raster, raster.to_dataset():
            result = predict(samples, target).compute()
            assert result.estimate.dims == result.variance.dims == raster.dims
            xr.testing.assert_equal(result.coords.to_dataset(), raster.coords.to_dataset())
            assert result.estimate.rio.crs == CRS
            assert result.rio.transform() == raster.rio.transform()
            assert_matches(result, expected_at(samples, centres(raster)))

    @pytest.mark.parametrize("chunks", [None, 8])
    def test_a_raster_file_with_its_one_band(self, samples, grid, tmp_path, chunks):
        with_raster(grid, c=np.hypot).c.rio.to_raster(tmp_path / "c.tif")
        data = samples.assign(c=np.hypot(*coordinates(samples).T))
        with rioxarray.open_rasterio(tmp_path / "c.tif", chunks=chunks) as raster:
            result = raster.krige.predict(samples, "v", model=E, neighbors=12).compute()
            ds = raster.to_dataset(name="c")
            drifted = ds.krige.predict(data.assign(v=data.c), "v", model=E, covariates=["c"])
            assert_allclose(flat(drifted.estimate), flat(raster))
        assert (result.rio.crs, result.rio.transform()) == (CRS, grid.rio.transform())
        assert_matches(result, expected_at(samples, centres(grid)))

    def test_no_crs_on_either_side_is_a_plane(self):
        data, grid = scattered(40, crs=None), xk.grid((0, 0, 100, 100), 20)
        result = predict(data, grid).compute()
        assert result.rio.crs is None
        assert_matches(result, expected_at(data, centres(grid)))


class TestGeometryTargets:
    @pytest.fixture
    def sites(self):
        xy = [(80, 20), (10, 90), (50, 50), (10, 90), (11, 12)]
        frame = points(xy, name=list("abcde"), depth=[1.5, 2, 3, 4, 5])
        return frame.set_index(pd.Index([50, 30, 30, 10, 20], name="well"))

    def test_order_index_and_columns_are_kept(self, samples, sites):
        result = predict(samples, sites).compute()
        assert result.estimate.dims == ("geometry",)
        assert isinstance(result.xindexes["geometry"], xvec.GeometryIndex)
        assert result.xindexes["geometry"].crs == CRS
        assert list(result.geometry.values) == list(sites.geometry)
        for name, column in sites.reset_index().drop(columns="geometry").items():
            assert list(result.coords[name].values) == list(column)
        assert_matches(result, expected_at(samples, coordinates(sites)))

    def test_many_chunks_keep_the_order(self, samples):
        at = scattered(100, seed=1)
        result = predict(samples, at, chunks=16)
        assert len(tile_keys(result)) == 7
        assert_matches(result.compute(), expected_at(samples, coordinates(at)))

    def test_a_column_that_clashes_gains_a_suffix(self, samples, sites):
        result = predict(samples, sites.assign(estimate=-1.0, status="dry"), extras=["status"])
        assert (result.coords["estimate_target"] == -1).all()
        assert list(result.coords["status_target"].values) == ["dry"] * 5
        assert list(result.data_vars) == ["estimate", "variance", "status"]

    def test_a_missing_geometry_keeps_its_row(self, samples):
        at = gpd.GeoDataFrame(geometry=[None, shapely.Point(50, 50), shapely.Point()], crs=CRS)
        result = predict(samples, at, extras=["status"]).compute()
        assert_array_equal(shapely.is_empty(result.geometry.values), [True, False, True])
        assert_array_equal(flagged(result, "no_geometry"), [True, False, True])
        assert_array_equal(result.variance.isnull(), [True, False, True])
        assert_matches(result.isel(geometry=[1]), expected_at(samples, [(50, 50)]))

    def test_any_name_of_the_geometry_column_works(self, samples, sites):
        result = predict(samples.rename_geometry("geom"), sites.rename_geometry("place"))
        assert_same(result, predict(samples, sites))

    def test_back_to_a_table(self, samples, sites):
        table = predict(samples, sites).krige.to_geodataframe()
        pd.testing.assert_frame_equal(table[sites.columns], sites)
        assert table.crs == CRS
        assert_allclose(table.estimate, expected_at(samples, coordinates(sites)).estimate)

    def test_awkward_columns_survive_a_file_and_a_table(self, samples, sites, tmp_path):
        sites = sites.assign(
            x=1.0,
            y=2.0,
            seen=pd.date_range("2020", periods=5, tz="Europe/Oslo"),
            dry=pd.array([True, None, False, True, True], "boolean"),
            grade=pd.Categorical(list("lhlhl"), ["l", "h"], ordered=True),
            **{"mg/l": 3.0},
        )
        result = predict(samples, sites)
        pd.testing.assert_frame_equal(result.krige.to_geodataframe()[sites.columns], sites)
        result.xvec.encode_cf().to_netcdf(tmp_path / "sites.nc")
        with xr.open_dataset(tmp_path / "sites.nc") as stored:
            assert list(stored.xvec.decode_cf().geometry.values) == list(sites.geometry)
        large = sites.assign(code=pd.array([2**60 + 1, None, 1, 2, 3], "Int64"))
        assert predict(samples, large).krige.to_geodataframe().code.iloc[0] == 2**60 + 1

    def test_chunks_stay_even_after_sorting_by_location(self, samples):
        assert predict(samples, scattered(1003), chunks=300).estimate.chunks == (
            (300, 300, 300, 103),
        )

    def test_to_netcdf_after_encoding(self, samples, sites, tmp_path):
        result = predict(samples, sites)
        result.xvec.encode_cf().to_netcdf(tmp_path / "sites.nc")
        with xr.open_dataset(tmp_path / "sites.nc") as stored:
            decoded = stored.xvec.decode_cf()
            assert list(decoded.geometry.values) == list(sites.geometry)
            assert_array_equal(decoded.estimate, result.estimate)
