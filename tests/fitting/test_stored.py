"""What earlier releases stored still opens, and gives the map that it gave then."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xkrige as xk
from tests.helpers import points, scattered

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
