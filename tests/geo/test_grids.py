"""The grids that `xk.grid` builds, and geographic, curvilinear and rotated ones."""

import numpy as np
import pytest
import rasterio
import rioxarray
import xarray as xr
from numpy.testing import assert_allclose
from rasterio.transform import Affine

import xkrige as xk
from tests.helpers import (
    CRS,
    KM100,
    E,
    globe,
    krige_at,
    points,
)


class TestGrid:
    def test_centres_crs_and_transform(self):
        grid = xk.grid((0, 0, 30, 20), 10, crs=CRS)
        assert (list(grid.x), list(grid.y)) == ([5, 15, 25], [15, 5])
        assert (grid.rio.crs, grid.rio.transform()) == (CRS, Affine(10, 0, 0, 0, -10, 20))
        assert not grid.data_vars

    def test_oblong_cells_in_a_single_row(self):
        grid = xk.grid((0, 0, 30, 25), (10, 25))
        assert (grid.rio.crs, grid.rio.transform()) == (None, Affine(10, 0, 0, 0, -25, 25))

    def test_rounding_adds_no_cell(self):
        assert dict(xk.grid((0.1, 0, 0.4, 2.1), (0.1, 0.3)).sizes) == {"y": 7, "x": 3}

    def test_a_grid_covers_geometries_and_takes_their_crs(self, samples):
        for extent in samples, samples.geometry:
            grid = xk.grid(extent, 7)
            margins = (samples.total_bounds - grid.rio.bounds()) * (1, 1, -1, -1)
            assert ((margins > -1e-9) & (margins <= 7)).all()
            assert grid.rio.crs == CRS


class TestUnusualGrids:
    def test_lon_and_lat_dimensions(self, tmp_path):
        ds = xr.Dataset(
            coords={
                "lat": [-10.0, 0, 10],
                "lon": ("lon", [170.0, 180, 190, 200], {"units": "degrees_east"}),
            }
        )
        result = ds.krige.predict(globe(40), "v", model=xk.Exponential(1, scale=3e6))
        assert result.estimate.dims == ("lat", "lon")
        expected = krige_at(globe(40), (-160, 10), xk.Exponential(1, scale=3e6)).estimate.item()
        with rasterio.open(result.krige.to_geotiff(tmp_path / "v.tif")) as file:
            assert (file.crs, file.read(1)[0, -1]) == ("EPSG:4326", pytest.approx(expected))

    def test_a_curvilinear_grid_with_its_own_covariate(self):
        j, i = np.indices((12, 15))
        lon, lat = 10 + 0.2 * i + 0.05 * j, 50 + 0.15 * j + 0.002 * i * i
        coords = {"lon": (("nj", "ni"), lon), "lat": (("nj", "ni"), lat)}
        ds = xr.Dataset({"c": (("nj", "ni"), 2 * lon - lat)}, coords).rio.write_crs(4326)
        xy = np.random.default_rng(0).uniform((11, 50.6), (12.5, 51.5), (20, 2))
        data = points(xy, 4326, v=xy @ [2, -1])
        result = ds.krige.predict(data, "v", model=KM100, covariates=["c"], chunks=7)
        assert result.estimate.dims == ("nj", "ni")
        assert_allclose(result.estimate, ds.c, atol=0.01)

    def test_a_rotated_grid(self, samples, tmp_path):
        transform = Affine.translation(30, 80) * Affine.rotation(-25) * Affine.scale(4, -4)
        profile = {"width": 9, "height": 7, "count": 1, "dtype": "uint8", "crs": CRS}
        with rasterio.open(tmp_path / "like.tif", "w", transform=transform, **profile):
            pass
        with rioxarray.open_rasterio(tmp_path / "like.tif") as like:
            path = like.krige.predict(samples, "v", model=E, chunks=4).krige.to_geotiff(
                tmp_path / "v.tif"
            )
        with rasterio.open(path) as file:
            assert file.transform.almost_equals(transform)
            assert file.read(1)[5, 2] == pytest.approx(
                krige_at(samples, file.xy(5, 2)).estimate.item()
            )
