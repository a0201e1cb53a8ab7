"""Covariate rasters, however they are stored and in any CRS."""

import numpy as np
import pytest
import rioxarray
from numpy.testing import assert_allclose, assert_array_equal

import xkrige as xk
from tests.helpers import (
    CRS,
    KM100,
    E,
    assert_same,
    centres,
    coordinates,
    flagged,
    flat,
    points,
    scattered,
    with_raster,
)
from tests.pytest_helpers import both_solvers


class TestCovariateRasters:
    @staticmethod
    def cover(x, y):
        """Bilinear, so that interpolation between cell centres is exact."""
        return x / 10 - y / 7 + x * y / 300

    @pytest.fixture
    def raster(self):
        return with_raster(xk.grid((-10, -5, 110, 105), 5, crs=CRS), c=self.cover)

    @pytest.fixture
    def data(self, samples):
        return samples.assign(v=3 + 2 * self.cover(*coordinates(samples).T))

    @pytest.mark.parametrize("chunks", [None, {"x": 7, "y": 10}])
    @pytest.mark.parametrize("dims", [("y", "x"), ("x", "y")])
    @pytest.mark.parametrize("flipped", [None, "y", "x"])
    def test_any_storage_gives_the_same_drift(self, data, raster, flipped, dims, chunks):
        ds = raster.isel({flipped: slice(None, None, -1)} if flipped else {}).transpose(*dims)
        ds = ds.chunk(chunks) if chunks else ds
        result = ds.krige.predict(data, "v", model=E, covariates=["c"], neighbors=16)
        assert_allclose(flat(result.estimate), 3 + 2 * flat(ds.c), atol=1e-9)

    @pytest.mark.parametrize("wrap", [lambda ds: ds, lambda ds: {"c": ds.c}])
    def test_rasters_given_apart_may_be_stored_unlike_the_target(self, data, raster, wrap):
        stored = raster.isel(y=slice(None, None, -1)).transpose("x", "y").chunk(9)
        result = xk.predict(data, "v", raster.drop_vars("c"), model=E, covariates=wrap(stored))
        assert_allclose(flat(result.estimate), 3 + 2 * flat(raster.c), atol=1e-9)

    def test_a_raster_is_sampled_at_point_targets(self, data, raster):
        xy = np.array([(12.3, 45.6), (78.9, 1.2)])
        result = raster.krige.predict(data, "v", at=points(xy), model=E, covariates=["c"])
        assert_allclose(result.estimate, 3 + 2 * self.cover(*xy.T), atol=1e-9)

    def test_a_column_wins_over_the_raster(self, data, raster):
        shifted = data.assign(c=self.cover(*coordinates(data).T) + 1)
        result = raster.krige.predict(shifted, "v", model=E, covariates=["c"])
        assert_allclose(result.estimate, 1 + 2 * raster.c, atol=1e-9)

    def test_a_boolean_raster_is_not_interpolated(self, samples, raster):
        ds = raster.assign(c=(raster.x > 50) & (raster.y > -99))
        data = samples.assign(v=3 + 2.0 * (samples.geometry.x > 50))
        result = ds.krige.predict(data, "v", model=E, covariates=["c"], neighbors="all")
        assert_allclose(flat(result.estimate), 3 + 2 * flat(ds.c), atol=1e-9)

    @both_solvers
    def test_cells_without_the_covariate_are_nan(self, data, raster, neighbors):
        data = data.assign(c=(data.v - 3) / 2)
        ds = raster.assign(c=raster.c.where(raster.x < 70))
        options = {"covariates": ["c"], "neighbors": neighbors, "extras": ["status"]}
        result = ds.krige.predict(data, "v", model=E, **options).compute()
        assert_allclose(result.estimate, 3 + 2 * ds.c, atol=1e-9)
        assert_array_equal(result.variance.isnull(), ds.c.isnull())
        assert_array_equal(flagged(result, "no_covariate"), flat(ds.c.isnull()))


class TestWarpedCovariates:
    @pytest.fixture
    def data(self):
        data = scattered(40, size=1e4)
        data = data.set_geometry(data.translate(7e5, 5e6))
        return data.assign(v=self.cover(*coordinates(data.to_crs(4326)).T))

    @staticmethod
    def cover(lon, lat):
        return 100 * (lon - 5.5) - 300 * (lat - 45)

    @pytest.fixture
    def raster(self):
        return with_raster(xk.grid((5.4, 45, 5.8, 45.3), 0.002, crs=4326), c=self.cover).c

    @pytest.mark.parametrize(
        "arrange",
        [lambda c: c, lambda c: c[::-1].T.chunk(23), lambda c: c.assign_coords(x=c.x + 360)],
    )
    def test_any_crs_orientation_and_chunks(self, data, raster, arrange):
        grid = xk.grid(data, 250)
        result = xk.predict(
            data, "v", grid, model=KM100, covariates={"c": arrange(raster)}, chunks=16
        )
        assert_allclose(
            flat(result.estimate),
            self.cover(*coordinates(points(centres(grid)).to_crs(4326)).T),
            atol=1e-6,
        )

    def test_only_the_blocks_in_use_are_read(self, data, raster):
        read = []
        lazy = raster.chunk(10)
        lazy.data = lazy.data.map_blocks(
            lambda block: read.append(1) or block, meta=np.empty((0, 0))
        )
        result = xk.predict(
            data[:5], "v", xk.grid(data, 250), model=KM100, covariates={"c": lazy}, chunks=8
        )
        assert len(read) <= 20
        read.clear()
        result.isel(x=[0], y=[0]).compute()
        assert len(read) <= 9

    @pytest.mark.parametrize("masked", [False, True])
    def test_nodata_and_samples_off_the_raster(self, data, raster, tmp_path, masked):
        stored = (
            (10 * raster).where(raster.x < 5.63, -32768).astype("int16").sel(y=slice(45.19, None))
        )
        stored.rio.write_nodata(-32768).rio.to_raster(tmp_path / "c.tif")
        lon, lat = coordinates(data.to_crs(4326)).T
        off = (lon > 5.63) | (lat > 45.19)
        with rioxarray.open_rasterio(tmp_path / "c.tif", masked=masked) as opened:
            with pytest.warns(xk.KrigingWarning, match=f"Dropped {off.sum()} .*covariate"):
                result = xk.predict(
                    data, "v", data, model=KM100, covariates={"c": opened}, extras=["status"]
                )
            result = result.compute()
        assert_array_equal(flagged(result, "no_covariate"), off)
        assert_allclose(result.estimate[~off], data.v[~off], atol=1e-6)

    def test_a_mask_in_another_crs(self, data, raster):
        grid = xk.grid(data, 500)
        result = xk.predict(data, "v", grid, model=KM100, mask=(raster.x < 5.6) & (raster > -1e9))
        inside = coordinates(points(centres(grid)).to_crs(4326))[:, 0] < 5.6
        expected = xk.predict(data, "v", grid, model=KM100)
        assert_same(result, expected.where(inside.reshape(expected.estimate.shape)))

    def test_packed_bands_and_a_mask_made_from_one(self, data, raster):
        packed = ((raster - 100) * 10).expand_dims(band=[2])
        packed.attrs = {"scales": (5.0, 0.1), "offsets": (0.0, 100.0), "missing_value": [-1e9, 1e9]}
        options = {"covariates": {"c": packed}, "mask": (packed > -1000).assign_attrs(packed.attrs)}
        result = xk.predict(data.assign(c=data.v), "v", data, model=KM100, **options)
        assert_allclose(result.estimate, data.v.where(data.v > 0), atol=1e-6)
