"""``xkrige simulate``"""

import geopandas as gpd
import rasterio
import shapely
from click.testing import CliRunner
from numpy.testing import assert_allclose

import xkrige as xk
from tests.helpers import scattered, shapes
from xkrige.cli import main

DATA = scattered(60)


def run(tmp_path, *flags):
    DATA.to_file(tmp_path / "samples.gpkg")
    arguments = ["simulate", tmp_path / "samples.gpkg", "v", "--model", "spherical", *flags]
    outcome = CliRunner().invoke(main, list(map(str, arguments)))
    assert outcome.exit_code == 0, outcome.output
    return outcome.output


def test_the_bands_are_the_realisations_of_the_seed_that_is_shown(tmp_path):
    said = run(tmp_path, "-n", 3, "--resolution", 5, "-o", tmp_path / "fields.tif")
    with rasterio.open(tmp_path / "fields.tif") as file:
        seed = int(file.tags()["krige_seed"])
        expected = xk.simulate(DATA, "v", xk.grid(DATA, 5), n=3, seed=seed, model="spherical")
        assert_allclose(file.read(), expected, atol=1e-5)
    assert f"--seed {seed}" in said


def test_polygons_get_a_column_for_each_realisation(tmp_path):
    shapes(shapely.box(0, 0, 30, 30)).to_file(tmp_path / "field.gpkg")
    run(tmp_path, "-n", 2, "--blocks", tmp_path / "field.gpkg", "-o", tmp_path / "out.gpkg")
    assert {"simulation 0", "simulation 1"} <= set(gpd.read_file(tmp_path / "out.gpkg"))
