"""Each way back from the scores, against numerical integration."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr, ndtri

from xkrige.model.transforms import (
    BoxCox,
    Identity,
    Log,
    NormalScore,
    Sqrt,
    transform_from_json,
    transform_to_json,
)
from xkrige.model.transforms.matching import matching_score

RAIN = 3 * np.maximum(np.random.default_rng(0).normal(0.3, 1, 500), 0) ** 2
COUNTS = np.random.default_rng(0).poisson(2, 300).astype(float)
TRANSFORMS = [
    Identity(low=0),
    Identity(high=1),
    Identity(low=-0.5, high=2),
    Sqrt(),
    Sqrt(low=0.3, high=4),
    *(BoxCox(degree=degree, unit=2.5) for degree in (1, 2, 3, 4, 6, 10)),
    BoxCox(degree=3, unit=2.5, low=1, high=6),
    Log(),
    Log(low=0.5, high=3),
    Log(high=3),
    NormalScore.of(RAIN),
    NormalScore.of(COUNTS),
    NormalScore.of(RAIN + 1).within((1, 20)),
    NormalScore.of(1e6 + np.random.default_rng(1).normal(size=80)),
]
T = np.linspace(-11, 11, 400_001)
WEIGHTS = np.exp(-T * T / 2) / np.exp(-T * T / 2).sum()

pytestmark = pytest.mark.parametrize("transform", TRANSFORMS, ids=lambda t: repr(t)[:50])


@pytest.mark.parametrize(("y", "spread"), [(0.4, 0.6), (-1.5, 1.0), (1.3, 0.05), (2.5, 0.8)])
def test_moments(transform, y, spread):
    values = transform.inverse(y + spread * T)
    mean = WEIGHTS @ (values - values[0]) + values[0]
    found = transform.moments(np.array([y]), np.array([spread**2]))
    assert_allclose(found[0] - mean, 0, atol=1e-7)
    assert_allclose(found[1], WEIGHTS @ (values - mean) ** 2, rtol=1e-6, atol=1e-9)


def test_an_exact_score_comes_back_as_it_was(transform):
    values = transform.inverse(np.linspace(-3, 3, 25))
    mean, variance = transform.moments(transform.forward(values), np.zeros(25))
    assert_allclose(mean, values, rtol=1e-12, atol=1e-10)
    assert_allclose(variance, 0, atol=1e-9)


def test_the_chance_of_passing_a_value(transform):
    values = transform.inverse(0.2 + T)
    for threshold in [-1e9, *transform.inverse(np.array([-9.0, -0.5, 0.7, 9.0])), 1e9]:
        _, last = transform.interval(np.array(threshold))
        assert_allclose(ndtr(0.2 - last), WEIGHTS @ (values > threshold), atol=1e-4)


def test_crps(transform):
    draws = transform.inverse(0.3 + 0.5 * ndtri((np.arange(2000) + 0.5) / 2000))
    observed = transform.inverse(np.array([0.8]))
    expected = np.abs(draws - observed).mean() - np.abs(draws - draws[:, None]).mean() / 2
    assert_allclose(transform.crps(observed, np.array([0.3]), np.array([0.5])), expected, rtol=0.01)


def test_a_score_is_found_for_the_moments_of_an_average(transform):
    y = np.array([-0.3, 0.3, 0.9])
    mean, variance = transform.moments(y, np.full(3, 0.5))
    score = matching_score(transform, mean, variance / 5, y, np.full(3, 0.3))
    found_mean, found_variance = transform.moments(*score)
    assert_allclose(found_mean - mean, 0, atol=1e-4)
    assert_allclose(found_variance, variance / 5, rtol=1e-3)


def test_it_is_stored_whole(transform):
    assert transform_from_json(transform_to_json(transform)) == transform
