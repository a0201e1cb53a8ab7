"""Results that gstat computed, by the script in tests/stored/gstat."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import xkrige as xk
from tests.helpers import krige, points

FOLDER = Path(__file__).parent.parent / "stored" / "gstat"
NUGGET = xk.Nugget(0.1)
TILTED = {"azimuth": 30, "dip": 20, "rake": 40, "ratio": 0.6, "vertical_ratio": 0.3}
#: Each model, and the column of its third axis.
MODELS = {
    "stable": (xk.Stable(1, scale=30, exponent=1.4) + NUGGET, None),
    "circular": (xk.Circular(1, range=60, azimuth=30, ratio=0.5) + NUGGET, None),
    "hole": (xk.HoleEffect(1, scale=12) + NUGGET, None),
    "wave": (xk.HoleEffect(1, range=40) + NUGGET, None),
    "rake": (xk.Spherical(1, range=90, **TILTED) + NUGGET, "z"),
    "productsum": (
        xk.ProductSum(
            xk.Exponential(1, scale=30) + xk.Nugget(0.2),
            xk.Spherical(0.5, range="4D") + NUGGET,
            k=0.7,
        ),
        "date",
    ),
    "separable": (
        xk.Separable(
            xk.Exponential(1.6, scale=30) + xk.Nugget(0.4), xk.Spherical(0.9, range="4D") + NUGGET
        ),
        "date",
    ),
}


def read(name):
    table = pd.read_csv(FOLDER / f"{name}.csv")
    table["date"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(table.day, "D")
    return points(table[["x", "y"]], **table.drop(columns=["x", "y"]))


@pytest.mark.parametrize("name", MODELS)
def test_agrees_with_gstat(name):
    model, z = MODELS[name]
    samples = read("samples")
    samples = samples if z else samples.drop_duplicates("geometry")
    result = krige(samples, read("targets"), model, z=z)
    expected = pd.read_csv(FOLDER / "results.csv").query("name == @name")
    # gstat holds the matrix of an anisotropy in single precision.
    atol = 1e-6 if name in ("rake", "circular") else 1e-9
    np.testing.assert_allclose(result.estimate, expected.estimate, rtol=0, atol=atol)
    np.testing.assert_allclose(result.variance, expected.variance, rtol=0, atol=atol)
