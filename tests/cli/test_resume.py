"""The flag --resume."""

import os

import pytest

import xkrige as xk
from tests.helpers import CRS, scattered, soils, with_raster
from xkrige.cli.rasters import open_raster
from xkrige.io.write.tiling import BlockWriter


@pytest.mark.parametrize(
    "command", [("map", "v"), ("classes", "soil"), ("simulate", "v", "--seed", "1")]
)
def test_the_same_command_resumes_and_another_is_refused(run, command, monkeypatch):
    soils(60).to_file("samples.gpkg")
    verb, *rest = command
    arguments = verb, "samples.gpkg", *rest, "--resolution", "5", "--resume", "-o", "map.tif"
    with monkeypatch.context() as patch:
        patch.setattr(BlockWriter, "add", lambda *_: 1 / 0)
        run(*arguments, status=1)
    assert "Cannot resume" in run(*arguments, "--neighbors", "9", status=1).output
    run(*arguments)
    assert "map.tif" in os.listdir() and ".map.tif.resume" not in os.listdir()


def test_what_cannot_resume_is_refused(run):
    scattered(30).to_file("samples.gpkg")
    start = "samples.gpkg", "v", "--resume"
    drawn = run("simulate", *start, "--resolution", "5", "-o", "map.tif", status=2)
    assert "--resume needs --seed" in drawn.output
    blocks = run("map", *start, "--blocks", "samples.gpkg", "-o", "means.gpkg", status=2)
    assert "--resume is for a GeoTIFF" in blocks.output


def test_rasters_keep_their_names_for_a_second_attempt(run):
    raster = with_raster(xk.grid((0, 0, 9, 9), 1, crs=CRS), c=lambda x, y: x * y).c
    raster.rio.to_raster("c.tif")
    first, second = (open_raster("c.tif", in_blocks=True).data.name for _ in range(2))
    (raster + 1).astype("float32").rio.to_raster("c.tif")
    assert first == second != open_raster("c.tif", in_blocks=True).data.name
