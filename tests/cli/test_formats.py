"""The output's suffix chooses its format, and each format keeps what the map says."""

import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from click.testing import CliRunner
from numpy.testing import assert_allclose

import xkrige as xk
from tests.helpers import CRS, E, kriging_warnings, scattered
from xkrige.cli import main

DATA = scattered(40)
MAP = "map samples.gpkg v --model exponential --resolution 10"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    days = [DATA.assign(v=np.exp(DATA.v), day=day) for day in ("wet", "dry")]
    pd.concat(days).to_file("samples.gpkg")


def run(command):
    return CliRunner().invoke(main, command.split())


@pytest.mark.parametrize("name", ["map.nc", "map.zarr"])
def test_netcdf_and_zarr_hold_the_geotiffs_map(name, tmp_path):
    options = "--by day --transform sqrt --quantile 0.9 --extra status"
    for output in ("map.tif", name, f"{name} --overwrite"):
        outcome = run(f"{MAP} {options} -o {output}")
        assert outcome.exit_code == 0, outcome.output
    with rasterio.open("map.tif") as file, xr.open_dataset(name, decode_coords="all") as stored:
        assert_allclose(stored.estimate, file.read([1, 2]), rtol=1e-6)
        assert (stored.rio.crs, stored.rio.transform()) == (file.crs, file.transform)
        assert_allclose(stored.krige.quantile([0.9]), stored["quantile"])
        assert (stored.status.dtype, stored.day.values.tolist()) == (np.uint8, ["dry", "wet"])
    assert "--overwrite" in run(f"{MAP} -o {name}").output
    assert {path.name for path in tmp_path.iterdir()} == {"samples.gpkg", "map.tif", name}


def test_a_folder_that_is_no_store_is_never_replaced(tmp_path):
    (tmp_path / "thesis.zarr").mkdir()
    assert "no Zarr store" in run(f"{MAP} --by day -o thesis.zarr --overwrite").output


def test_flags_of_a_geotiff_are_refused_elsewhere():
    assert "--cog is for a GeoTIFF" in run(f"{MAP} --cog -o map.nc").output


@pytest.mark.parametrize("variation", [1e-2, 1e-5])
def test_float32_that_loses_the_signal_gets_a_word(variation):
    levels = DATA.assign(v=4321.5 + variation * DATA.v)
    result = xk.predict(
        levels, "v", xk.grid(DATA, 10), model=xk.Exponential(variation**2, scale=30)
    )
    with kriging_warnings() as messages:
        result.krige.to_geotiff("single.tif")
        result.krige.to_geotiff("double.tif", dtype="float64")
    assert ['dtype="float64"' in message for message in messages] == [True]


def test_bands_carry_the_units():
    data = DATA.copy()
    data.attrs["units"] = {"v": "mm"}
    result = xk.predict(data, "v", xk.grid((0, 0, 50, 50), 10, crs=CRS), model=E, extras=["status"])
    with rasterio.open(result.krige.to_geotiff("rain.tif", cog=True)) as file:
        assert file.units[:2] == ("mm", "mm2")


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGTERM to catch")
def test_sigterm_leaves_no_draft(tmp_path):
    (tmp_path / "maps").mkdir()
    command = "map samples.gpkg v --by day --resolution 0.005 -q -o maps/map.nc"
    with subprocess.Popen([sys.executable, "-m", "xkrige", *command.split()]) as process:
        while process.poll() is None and not list(tmp_path.glob("maps/*/*")):
            time.sleep(0.05)
        process.terminate()
        try:
            process.wait(60)
        finally:
            process.kill()
    assert process.returncode == 128 + signal.SIGTERM
    assert not list((tmp_path / "maps").iterdir())


SWALLOWING = """
import os, signal, time
from xkrige.cli.console import Commands

commands = Commands()

@commands.command()
def work():
    try:
        try:
            os.kill(os.getpid(), signal.SIGTERM)
            time.sleep(30)
        except BaseException:
            print("swallowed")
        time.sleep(30)
    finally:
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(0.5)
        print("cleared")

commands(["work"])
"""


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGTERM to catch")
def test_a_swallowed_sigterm_still_ends_the_command_and_lets_it_clear_up():
    process = subprocess.run([sys.executable, "-c", SWALLOWING], capture_output=True, text=True)
    assert process.stdout.split() == ["swallowed", "cleared"]
    assert process.stderr == "Error: Terminated.\n"
    assert process.returncode == 128 + signal.SIGTERM
