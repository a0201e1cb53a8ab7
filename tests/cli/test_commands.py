"""The command, as a user runs it."""

import json
import subprocess
import sys
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import rasterio.shutil
import shapely
from click.testing import CliRunner
from numpy.testing import assert_allclose

import xkrige as xk
from tests.helpers import shapes
from xkrige.cli import main

DATA = Path(__file__).parents[2] / "examples" / "data"
MEUSE = [str(DATA / "meuse" / "samples.csv"), "ZINC", "--crs", "EPSG:28992"]
DIST = str(DATA / "meuse" / "dist.tif")
SPHERICAL = ["--model", "spherical", "--covariate", f"dist={DIST}"]


def test_a_rarer_family_is_fitted_by_name_and_saved(run):
    run("fit", *MEUSE, "--model", "circular", "-o", "z.json")
    assert isinstance(xk.load_model("z.json").model.structures[-1], xk.Circular)


def test_a_map_equals_the_librarys(run):
    result = run(
        "map",
        *MEUSE,
        "--resolution",
        "80",
        "--model",
        "gaussian",
        "--neighbors",
        "20",
        "-o",
        "z.tif",
    )
    assert (result.stdout, "Wrote z.tif" in result.stderr) == ("", True)
    data = xk.read_points(MEUSE[0], crs=28992)
    expected = xk.predict(data, "zinc", xk.grid(data, 80), model="gaussian", neighbors=20)
    with rasterio.open("z.tif") as file:
        assert file.crs == "EPSG:28992"
        assert_allclose(file.read(), expected.to_dataarray(), rtol=1e-6)


def test_a_saved_model_a_mask_a_report_and_probabilities(run):
    printed = json.loads(
        run("fit", *MEUSE, *SPHERICAL, "--transform", "log", "--json", "-o", "z.json").stdout
    )
    assert printed == json.loads(Path("z.json").read_text())
    shapes(shapely.Point(180_000, 331_500).buffer(500), crs=28992).to_crs(4326).to_file("m.geojson")
    search = "--neighbors", "24", "--smooth", "--exceedance", "500", "--quantile", "0.9"
    files = "--like", DIST, "--mask", "m.geojson", "--report", "z.png", "-o", "z.tif", "--cog"
    assert (
        run("map", *MEUSE, "--model", "z.json", *SPHERICAL[2:], *search, *files, "-q").stderr == ""
    )
    with rasterio.open("z.tif") as file, rasterio.open(DIST) as like:
        assert (file.transform, file.tags(ns="IMAGE_STRUCTURE")["LAYOUT"]) == (
            like.transform,
            "COG",
        )
        assert file.descriptions[-2:] == ("exceedance 500.0", "quantile 0.9")
        assert 300 < file.read(1, masked=True).count() < 500
    assert Path("z.png").read_bytes().startswith(b"\x89PNG")


def test_blocks_go_to_a_vector_file(run):
    shapes(shapely.box(179_000, 330_200, 179_400, 330_600), crs=28992, name=["a"]).to_file("b.gpkg")
    run("map", *MEUSE, *SPHERICAL, "--blocks", "b.gpkg", "--extra", "total", "-o", "z.shp")
    (row,) = gpd.read_file("z.shp").itertuples()
    assert (row.name, row.total) == ("a", pytest.approx(row.estimate * 160_000))


def test_a_stack_from_degrees_to_a_projection(run):
    stations = str(DATA / "colorado" / "stations.csv")
    options = (
        "--by",
        "month",
        "--to-crs",
        "EPSG:32613",
        "--resolution",
        "50000",
        "--model",
        "exponential",
    )
    assert run("map", stations, "tmax", *options, "-o", "t.tif").stderr.count("Dropped") == 1
    with rasterio.open("t.tif") as file:
        assert (file.count, file.crs, file.descriptions[0]) == (
            24,
            "EPSG:32613",
            "estimate 1990-01-01",
        )


def test_summaries(run):
    assert "Spherical" in run("fit", *MEUSE, *SPHERICAL).stdout
    scores = json.loads(run("validate", *MEUSE, *SPHERICAL, "--folds", "5", "--json").stdout)
    assert (scores["count"], scores["folds"]) == (155, "5 folds")
    assert "root mean squared error" in run("validate", *MEUSE, *SPHERICAL).stdout


def test_a_file_is_replaced_only_on_request(run):
    Path("z.tif").write_text("earlier")
    arguments = "map", *MEUSE, *SPHERICAL, "--like", DIST, "-o", "z.tif"
    assert "--overwrite" in run(*arguments, status=1).stderr
    assert Path("z.tif").read_text() == "earlier"
    run(*arguments, "--overwrite")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["absent.csv", "v", "--resolution", "1"], "no file"),
        ([MEUSE[0], "zink", *MEUSE[2:], "--resolution", "40"], "zinc"),
        ([*MEUSE, "--resolution", "40", "--like", DIST], "only one"),
        ([*MEUSE, "--resolution", "fine"], "--resolution"),
        ([*MEUSE, "--like", MEUSE[0] + "x"], "raster"),
        ([*MEUSE, "--resolution", "40", "--x", "east", "--y", "north"], "--x and --y"),
        ([*MEUSE, "--resolution", "40", "--neighbors", "all", "--radius", "9"], "count"),
        ([*MEUSE, "--resolution", "40", "--model", "absent.json"], "absent.json"),
        ([*MEUSE, "--resolution", "40", "--to-crs", "EPSG:4326"], "degrees"),
    ],
)
def test_an_error_is_one_line(run, arguments, words):
    result = CliRunner().invoke(main, ["map", *arguments, "-o", "z.tif", "-q"])
    assert result.exit_code in (1, 2)
    assert result.stderr.startswith("Error: ") and result.stderr.count("\n") == 1
    assert words in result.stderr
    assert not list(Path().iterdir())


def test_it_runs_as_a_module():
    assert "--covariate NAME=RASTER" in subprocess.check_output(
        [sys.executable, "-m", "xkrige", "map", "-h"], text=True
    )


class TestVectorFiles:
    BLOCKS = "map", *MEUSE, *SPHERICAL, "--blocks", "project.gpkg"

    @pytest.fixture(autouse=True)
    def project(self, run):
        field = shapes(shapely.box(179_000, 330_200, 179_400, 330_600), crs=28992)
        field.to_file("project.gpkg", layer="fields")
        xk.read_points(MEUSE[0], crs=28992).to_file("project.gpkg", layer="samples")

    def test_a_layer_is_named(self, run):
        assert "--blocks-layer" in run(*self.BLOCKS, "-o", "z.gpkg", status=1).stderr
        layers = "--blocks-layer", "fields", "--mask", "project.gpkg", "--mask-layer", "fields"
        run(*self.BLOCKS, *layers, "-o", "z.gpkg")
        assert gpd.read_file("z.gpkg", layer="z").estimate.notna().tolist() == [True]

    @pytest.mark.parametrize("output, words", [("project.gpkg", "be lost"), ("z.txt", ".gpkg")])
    def test_a_bad_output_is_refused(self, run, output, words):
        result = run(
            *self.BLOCKS, "--blocks-layer", "fields", "-o", output, "--overwrite", status=1
        )
        assert words in result.stderr and len(gpd.list_layers("project.gpkg")) == 2

    def test_the_samples_are_never_replaced(self, run):
        Path("s.csv").write_bytes(Path(MEUSE[0]).read_bytes())
        result = run("fit", "s.csv", "zinc", "-o", "s.csv", "--overwrite", status=1)
        assert "holds the samples" in result.stderr

    def test_a_shapefile_replaces_a_link_and_spares_its_target(self, run):
        Path("old.shp").write_text("earlier")
        Path("Z.shp").symlink_to("old.shp")
        run(*self.BLOCKS, "--blocks-layer", "fields", "-o", "Z.SHP", "--overwrite")
        assert len(gpd.read_file("Z.shp")) == 1 and Path("old.shp").read_text() == "earlier"

    def test_an_earlier_shapefiles_index_goes(self, run):
        for name in ("z.shp", "z.qix", "z.prj"):
            Path(name).touch()
        run(*self.BLOCKS, "--blocks-layer", "fields", "-o", "z.shp", "--overwrite")
        assert gpd.read_file("z.shp").crs == 28992 and not Path("z.qix").exists()


@pytest.mark.parametrize("option", [("--covariate", "d=half.tif"), ("--mask", "half.tif")])
def test_a_mask_band_is_nodata(run, option):
    with rasterio.open(DIST) as source:
        values, profile = source.read(1, masked=True), source.profile | {"nodata": None}
    with rasterio.open("half.tif", "w", **profile) as file:
        file.write(values.filled(0) + 1, 1)
        file.write_mask(np.indices(values.shape)[0] < 60)
    run("map", *MEUSE, "--model", "spherical", *option, "--like", DIST, "-o", "z.tif")
    with rasterio.open("z.tif") as file:
        assert np.isnan(file.read(1)[60:]).all() and np.isfinite(file.read(1)[:60]).all()


def test_a_mask_in_another_raster_format(run):
    rasterio.shutil.copy(DIST, "dist.asc", driver="AAIGrid")
    run("map", *MEUSE, *SPHERICAL, "--mask", "dist.asc", "--like", DIST, "-o", "z.tif")
    assert Path("z.tif").exists()


def test_outliers_and_the_local_variance(run):
    table = pd.read_csv(MEUSE[0])
    table.loc[20, "zinc"] = 88_888
    table.to_csv("spiked.csv", index=False)
    spiked = ["spiked.csv", *MEUSE[1:], "--resolution", "100"]
    options = ["--outliers", "drop", "--no-local-variance"]
    assert "88888" in run("map", *spiked, *options, "-o", "z.tif").stderr
    with rasterio.open("z.tif") as written:
        assert np.nanmax(written.read(1)) < 2500
        assert written.tags()["krige_outliers"] == "drop"
        assert "krige_local_variance" not in written.tags()
