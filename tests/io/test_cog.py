"""COGs of many bands."""

import subprocess
import sys

import numpy as np
import pytest
import rasterio
import xarray as xr

import xkrige as xk

GROWTH = """
import sys, dask.array as da, xarray as xr, xkrige as xk

def peak():
    return next(int(line.split()[1]) for line in open("/proc/self/status") if "VmHWM" in line)

cells = xk.grid((0, 0, 260, 260), 1, crs=32631)
values = da.ones((200, 260, 260), chunks=(10, 256, 256), dtype="float32")
stack = xr.DataArray(values, cells.coords, ("step", "y", "x"), name="estimate")
stack[:1].krige.to_geotiff(sys.argv[1], cog=True, num_threads=2)
before = peak()
stack.krige.to_geotiff(sys.argv[1], cog=True, num_threads=2)
print((peak() - before) // 1024)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_many_bands_need_little_memory(tmp_path):
    assert int(subprocess.check_output([sys.executable, "-c", GROWTH, tmp_path / "a.tif"])) < 128


@pytest.mark.parametrize("options", [{}, {"resampling": "nearest"}, {"overviews": "none"}])
def test_many_bands_get_the_overviews_that_one_would(options, tmp_path):
    values = np.random.default_rng(0).random((9, 256, 512))
    values[:, :5, :7] = np.nan
    cells = xk.grid((0, 0, 512, 256), 1, crs=32631)
    stack = xr.DataArray(values, cells.coords, ("step", "y", "x"), name="estimate")
    paths = [
        part.krige.to_geotiff(tmp_path / f"{len(part)}.tif", cog=True, blocksize=128, **options)
        for part in (stack, stack[-1:])
    ]
    with rasterio.open(paths[0]) as many, rasterio.open(paths[1]) as one:
        assert many.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
        assert many.overviews(9) == one.overviews(1)
        half = {"out_shape": (128, 256)}
        np.testing.assert_allclose(many.read(9, **half), one.read(1, **half), rtol=1e-6)
