"""The grids that the commands make, and those that they read from NetCDF files."""

import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose

from tests.helpers import points
from xkrige.cli import rasters

PLACES = {4326: (24, 61, 0.2), 3067: (400e3, 6800e3, 9000), 2263: (990e3, 200e3, 30_000)}
MAP = "map", "s.gpkg", "v", "--model", "exponential", "--overwrite", "-o", "v.tif"


def save_samples(crs):
    x, y, span = PLACES[crs]
    shares = np.random.default_rng(5).uniform(size=(25, 2))
    points((x, y) + span * shares, crs, v=np.sin(3 * shares).sum(axis=1)).to_file("s.gpkg")


def written():
    with rasterio.open("v.tif") as file:
        return file.read(1), file.transform, file.crs


@pytest.mark.parametrize("crs", PLACES)
@pytest.mark.parametrize("size, metres", [("0.8 km", 800), ("2000ft", 609.6)])
def test_a_length(run, crs, size, metres):
    save_samples(crs)
    run(*MAP, "--resolution", size)
    with rasterio.open("v.tif") as file:
        x, y = file.xy([1, 0, 0], [0, 0, 1])
    lon, lat = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(x, y)
    assert_allclose(pyproj.Geod(ellps="WGS84").line_lengths(lon, lat), metres, rtol=0.01)


@pytest.mark.parametrize("crs", [4326, 3067])
def test_an_angle(run, crs):
    save_samples(crs)
    run(*MAP, "--resolution", "36arcsec")
    _, transform, written_crs = written()
    assert written_crs.is_geographic and transform.a == pytest.approx(0.01)


@pytest.mark.parametrize("crs, words", [(4326, "0.0005 degrees"), (3067, "20 m")])
def test_a_size_is_chosen(run, crs, words):
    save_samples(crs)
    assert f"Chose cells of {words}" in run(*MAP).stderr
    assert written()[1].a == pytest.approx(float(words.split()[0]))


def test_a_bare_number_that_looks_like_metres(run):
    save_samples(4326)
    assert "is in degrees" in run(*MAP, "--resolution", "2", "-q").stderr
    assert "degrees" not in run(*MAP, "--resolution", "0.01", "-q").stderr


@pytest.mark.parametrize("size", ["5 parsecs", "-5km", "0m"])
def test_a_bad_size(run, size):
    save_samples(3067)
    status = 2 if "parsecs" in size else 1
    assert "resolution" in run(*MAP, "--resolution", size, status=status).stderr


@pytest.mark.parametrize("kind", ["degrees", "names", "gdal", "kilometres"])
def test_netcdf_rasters(run, kind, monkeypatch):
    crs = 3067 if kind == "kilometres" else 4326
    save_samples(crs)
    west, south, span = PLACES[crs]
    shares = np.linspace(0, 1, 6)
    coords = {"y": south + span * shares, "x": west + span * shares}
    raster = xr.DataArray(1 + np.outer(shares, shares**2), coords, name="h")
    raster[::-1].rio.write_crs(crs).rio.to_raster("h.tif")
    if kind == "kilometres":
        in_km = {name: (name, values / 1000, {"units": "km"}) for name, values in coords.items()}
        raster = raster.assign_coords(in_km).rio.write_crs(crs)
    else:
        if kind != "names":
            raster.x.attrs["units"], raster.y.attrs["units"] = "degrees_east", "degrees_north"
        raster = raster.rename(x="LONGITUDE", y="LATITUDE")
    raster.to_netcdf("h.nc")
    xr.Dataset({"h": raster, "other": raster}).to_netcdf("both.nc")
    like = "both.nc"
    if kind == "gdal":  # as where xarray has no NetCDF engine
        monkeypatch.setattr(rasters, "_open_cf", lambda path: None)
        like = "h.nc"
    run(*MAP, "--like", "h.tif", "--covariate", "h=h.tif")
    values, transform, _ = written()
    run(*MAP, "--like", like, "--covariate", 'h=NETCDF:"both.nc":h', "--mask", "h.nc")
    assert_allclose(written()[0], values, atol=1e-4)
    assert written()[1].almost_equals(transform) and written()[2] == crs
