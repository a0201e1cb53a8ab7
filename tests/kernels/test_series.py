"""The polynomials in the squared distance equal the formulas that they stand for."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xkrige as xk
from xkrige.kernels.covariance.huddled import series_of
from xkrige.kernels.covariance.packing import pack
from xkrige.kernels.covariance.series import LEEWAY, find_step, sum_series

FACTORS = {0.5: lambda u: 1, 1.5: lambda u: 1 + u, 2.5: lambda u: 1 + u + u * u / 3}


@pytest.mark.parametrize("nu", FACTORS)
def test_every_step_is_exact_from_both_its_ends_to_the_end_of_the_leeway(nu):
    table = series_of(pack(xk.Matern(3, scale=7, nu=nu), 2, 2))
    starts = np.outer(2.0 ** np.arange(-32, 8), 1 + np.arange(32) / 32).ravel()
    ends = np.nextafter([*starts[1:], 256], 0)
    assert len(table) == len(starts)
    for step, centres in enumerate(zip(starts, ends, strict=True)):
        assert [find_step(centre) for centre in centres] == [step, step]
        squares = np.linspace(centres[0] * (1 - LEEWAY), centres[1] * (1 + LEEWAY), 16)
        u = np.sqrt(squares)
        expected = 3 * FACTORS[nu](u) * np.exp(-u)
        assert_allclose(sum_series(table, step, squares), expected, rtol=0, atol=3 * 2e-15)


@pytest.mark.parametrize(
    "model",
    [xk.Spherical(1, range=7), xk.Exponential(1, scale=7) + xk.Exponential(1, scale=2)],
    ids=["another family", "nested"],
)
def test_other_models_have_no_table(model):
    assert not len(series_of(pack(model, 2, 2)))
