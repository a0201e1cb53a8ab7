"""What earlier releases stored still opens, and gives the map that it gave then."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xkrige as xk
from tests.helpers import assert_same, meuse, points, scattered

STORED = Path(__file__).parents[1] / "stored"


def test_pickles_of_the_first_release_load():
    pytest.importorskip("pandas", "3.0", "pandas reads no pickle of a later pandas")
    stored = pickle.loads((STORED / "release-0.1.pickle").read_bytes())
    structures = xk.Nugget(1) + xk.Spherical(1, range=9, azimuth=30, ratio=0.5)
    assert stored["model"] == xk.Coregionalization(["a", "b"], [(structures, [[4, 1], [1, 2]])])
    assert stored["search"] == xk.Search(16, smooth=True)
    assert (stored["fit"].drift, stored["fit"].transform) == ("linear", "log")

    data = scattered(60)
    data["v"] = np.exp(data.v)
    at = points([(20, 30), (55, 80), (120, -10)])
    result = xk.predict(data, "v", at, model=stored["fit"], neighbors=stored["search"])
    assert_allclose(result.estimate, stored["estimate"], rtol=1e-8)
    assert_allclose(result.variance, stored["variance"], rtol=1e-8)


def test_a_model_of_format_1_gives_a_plain_variance():
    loaded = xk.load_model(STORED / "model-1.json")
    samples = meuse()
    at = samples[:5].set_geometry(samples[:5].translate(30, 30))
    plain = xk.predict(samples, "v", at, model=loaded.model, covariates=["root"])
    assert_same(xk.predict(samples, "v", at, model=loaded), plain, atol=0)


def test_a_model_of_format_2_opens_whole():
    loaded = xk.load_model(STORED / "model-2.json")
    assert (loaded.outlier_treatment, loaded.local_variance) == ("downweight", True)
    assert loaded.outliers["value"].to_dict() == {20: 88_888}
    assert (loaded.transform, loaded.crs, loaded.covariates) == ("log", 28992, ("dist",))
