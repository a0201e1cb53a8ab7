"""The command's flags for detection limits, bounds, transforms and covariates of classes."""

import json

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose

import xkrige as xk
from tests.helpers import CRS, scattered

DATA = scattered(100)
DATA["cd"] = np.exp(1.5 * DATA.v).clip(0.2).round(3)
DATA["low"] = DATA.cd <= 0.2
DATA["zone"] = np.arange(100) % 3
MODEL = ["--crs", CRS, "--model", "exponential"]
GRID = ["--resolution", "10", "-o", "out.tif"]
pytestmark = pytest.mark.filterwarnings("ignore::xkrige.KrigingWarning")


@pytest.fixture(autouse=True)
def table(tmp_path):
    table = DATA.get_coordinates().join(DATA[["cd", "low", "zone"]])
    table["lab"] = np.where(DATA.low, "<0.2", DATA.cd.astype(str))
    table.to_csv(tmp_path / "lab.csv", index=False)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        (["lab", "--censored"], {"censored": "low"}),
        (["cd", "--censored-column", "LOW"], {"censored": "low"}),
        (["cd", "--bounds", "0,"], {"bounds": (0, None)}),
        (["cd", "--transform", "auto"], {"transform": "auto"}),
    ],
)
def test_a_map_equals_the_librarys(run, flags, options):
    run("map", "lab.csv", *flags, *MODEL, *GRID)
    expected = xk.predict(DATA, "cd", xk.grid(DATA, 10), model="exponential", **options)
    with rasterio.open("out.tif") as file:
        assert_allclose(file.read(1), expected.estimate, rtol=1e-3, atol=1e-3)


def test_codes_can_be_classes(run):
    flags = ["--covariate", "zone", "--categorical", "ZONE", "--json"]
    scores = json.loads(run("validate", "lab.csv", "cd", *MODEL, *flags).stdout)
    options = {"model": "exponential", "covariates": "zone", "categorical": "zone"}
    expected = xk.cross_validate(DATA, "cd", **options)
    assert scores["drift"] == expected.krige_drift != "constant + zone"
    assert_allclose(scores["rmse"], expected.krige_rmse, rtol=1e-3)


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        (["lab"], 1, "For detection limits, give --censored."),
        (["cd", "--censored"], 0, "read no limits"),
        (["lab", "--censored", "--censored-column", "low"], 2, "not both"),
        (["cd", "--bounds", "1,"], 1, "is outside --bounds"),
        (["cd", "--bounds", "0"], 1, "takes LOW,HIGH"),
    ],
)
def test_misuse_is_reported(run, flags, status, message):
    assert message in run("fit", "lab.csv", *flags, *MODEL, status=status).output
