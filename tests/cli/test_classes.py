"""Classes in the command."""

import json
from pathlib import Path

import geopandas as gpd
import pytest
import rasterio
import shapely
from numpy.testing import assert_allclose

import xkrige as xk
from tests.helpers import shapes, soils

SOIL = ["pits.gpkg", "soil", "--model", "exponential"]
GRID = ["--resolution", "5", "-o", "out.tif"]


@pytest.fixture(autouse=True)
def pits(tmp_path):
    soils().to_file(tmp_path / "pits.gpkg")


def test_a_map_equals_the_librarys(run):
    run("classes", *SOIL, *GRID, "--extra", "status", "--report", "out.png")
    expected = xk.predict_classes(soils(), "soil", xk.grid(soils(), 5), model="exponential")
    with rasterio.open("out.tif") as file:
        assert file.descriptions[::5] == ("most_likely", "status")
        assert_allclose(file.read([2, 3, 4]), expected.probability, atol=1e-6)
    assert Path("out.png").exists()


def test_a_saved_fit_brings_its_thresholds(run):
    cuts = ["--threshold", "0.4", "--threshold", "-0.6"]
    run("fit", "pits.gpkg", "v", "--model", "exponential", *cuts, "-o", "fit.json")
    saved = ["pits.gpkg", "v", "--model", "fit.json"]
    run("classes", *saved, *GRID, "--only-class")
    with rasterio.open("out.tif") as file:
        assert file.dtypes == ("uint8",) and file.tags(1)["class_1"] == "-0.6 to 0.4"
    scores = json.loads(run("validate", *saved, "--json").stdout)
    assert scores["accuracy"] > scores["baseline_accuracy"]
    assert sum(map(sum, scores["confusion"])) == 120
    assert "'xkrige classes'" in run("map", *saved, *GRID, "--overwrite", status=1).output


def test_validate_prints_the_tables(run):
    text = run("validate", *SOIL, "--classes", "--folds", "5").stdout
    assert all(word in text for word in ("5 folds", "Brier", "loam", "frequency"))


def test_polygons_get_a_label(run):
    shapes(shapely.box(10, 0, 40, 20)).to_file("fields.gpkg")
    run("classes", *SOIL, "--blocks", "fields.gpkg", "-o", "out.gpkg")
    assert gpd.read_file("out.gpkg").most_likely_label.tolist() == ["sand"]


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["classes", *SOIL, *GRID, "--transform", "log"], 2, "No such option"),
        (["fit", *SOIL, "--classes", "--censored"], 2, "--censored has no meaning"),
        (["validate", *SOIL, "--classes", "--no-keep-secondary"], 2, "no meaning"),
        (["classes", "pits.gpkg", "v", *GRID], 1, "with --threshold."),
    ],
)
def test_misuse_is_refused(run, arguments, status, message):
    assert message in run(*arguments, status=status).output
