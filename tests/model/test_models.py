"""Models and searches as values: their formulas, their sums, and what they refuse."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xkrige as xk
from tests import reference

H = np.array([0, 1e-3, 0.5, 3, 10, 25, 400])
U = H / 10
STRUCTURES = [
    xk.Nugget(0.5),
    xk.Spherical(sill=2, range=10, azimuth=30, ratio=0.25),
    xk.Exponential(sill=2, scale=10),
    xk.Gaussian(sill=2, scale=10, azimuth=-70, ratio=0.5),
    xk.Matern(sill=2, scale=10, nu=0.3),
    xk.Matern(sill=2, scale=10, nu=12.7, azimuth=100, ratio=0.8, dip=20, vertical_ratio=0.1),
    xk.Power(slope=2, exponent=1.5, azimuth=45, ratio=0.5),
]
MODELS = [*STRUCTURES, sum(STRUCTURES)]
SEARCHES = [xk.Search(), xk.Search(12, min_n=3, radius=50, azimuth=30, ratio=0.5)]


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (xk.Nugget(2), 2.0 * (H > 0)),
        (xk.Spherical(sill=2, range=10), np.where(U < 1, 3 * U - U**3, 2)),
        (xk.Exponential(sill=2, scale=10), 2 - 2 * np.exp(-U)),
        (xk.Exponential(sill=2, range=30), 2 - 2 * np.exp(-U)),
        (xk.Gaussian(sill=2, scale=10), 2 - 2 * np.exp(-(U**2))),
        (xk.Gaussian(sill=2, range=10), 2 - 2 * np.exp(-3 * U**2)),
        (xk.Matern(sill=2, scale=10, nu=0.5), 2 - 2 * np.exp(-U)),
        (xk.Matern(sill=2, scale=10, nu=1.5), 2 - 2 * (1 + U) * np.exp(-U)),
        (xk.Matern(sill=2, scale=10, nu=2.5), 2 - 2 * (1 + U + U**2 / 3) * np.exp(-U)),
        (xk.Power(slope=2, exponent=0.7), 2 * H**0.7),
    ],
)
def test_semivariances(model, expected):
    assert_allclose(model(H), expected, atol=1e-13)


@pytest.mark.parametrize("model", MODELS, ids=repr)
@pytest.mark.parametrize("azimuth", [0, 30, 120, 250])
def test_semivariance_along_an_azimuth_equals_the_reference(model, azimuth):
    angle = np.radians(azimuth)
    sites = np.outer(H, [np.sin(angle), np.cos(angle), 0])
    covariances = reference.covariance(model, sites[:1], sites)[0]
    assert_allclose(model(H, azimuth), covariances[0] - covariances, rtol=1e-12, atol=1e-12)


def test_a_very_smooth_matern_approaches_a_gaussian():
    smooth = xk.Matern(sill=1, scale=10 / (2 * 900**0.5), nu=900)
    assert_allclose(smooth(H), xk.Gaussian(sill=1, scale=10)(H), atol=1e-3)


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_a_model_keeps_the_shape_of_its_distances(model):
    assert model(0) == 0
    assert isinstance(model(3), float)
    assert model(np.ones((2, 3))).shape == (2, 3)
    assert model([-3, 3])[0] == model(3)


def test_range_and_scale_are_two_views_of_one_value():
    assert xk.Exponential(sill=1, range=30) == xk.Exponential(sill=1, scale=10)
    assert xk.Exponential(sill=1, scale=10).range == 30
    assert xk.Gaussian(sill=1, scale=10).range == pytest.approx(10 * 3**0.5)
    assert xk.Spherical(sill=1, range=10).range == 10


def test_a_sum_keeps_its_structures_and_their_own_sills():
    a, b, c = STRUCTURES[:3]
    assert (a + b + c).structures == (a, b, c)
    assert (a + b) + c == a + (b + c) == sum([a, b, c])
    assert_allclose((a + b + c)(H), a(H) + b(H) + c(H))
    assert (a + b + c)(1e6) == pytest.approx(4.5)


def test_only_models_can_be_added():
    with pytest.raises(TypeError):
        xk.Nugget(1) + 1


@pytest.mark.parametrize("value", MODELS + SEARCHES, ids=repr)
def test_values_survive_pickle_copy_and_repr(value):
    for twin in pickle.loads(pickle.dumps(value)), copy.deepcopy(value):
        assert twin == value
        assert hash(twin) == hash(value)
    assert eval(repr(value), vars(xk).copy()) == value


def test_values_differ_when_their_kind_or_a_parameter_does():
    values = [
        *MODELS,
        *SEARCHES,
        xk.Gaussian(sill=2, scale=10),
        xk.Exponential(sill=2, scale=10, ratio=0.5),
    ]
    assert len(set(values)) == len(values)
    assert xk.Exponential(sill=np.int32(2), scale=10.0, ratio=1) in set(values)


@pytest.mark.parametrize(
    ("value", "name"),
    [(STRUCTURES[0], "sill"), (MODELS[-1], "structures"), (SEARCHES[0], "radius")],
)
def test_values_are_frozen(value, name):
    with pytest.raises(AttributeError):
        setattr(value, name, 3)
    with pytest.raises(AttributeError):
        delattr(value, name)


@pytest.mark.parametrize(
    ("kind", "parameters", "words"),
    [
        (xk.Nugget, {"sill": -1}, "sill.*-1"),
        (xk.Nugget, {"sill": np.nan}, "sill.*nan"),
        (xk.Nugget, {"sill": "1"}, "sill.*'1'"),
        (xk.Exponential, {"sill": 1}, "scale and range"),
        (xk.Exponential, {"sill": 1, "scale": 1, "range": 3}, "scale and range"),
        (xk.Exponential, {"sill": np.inf, "scale": 1}, "sill.*inf"),
        (xk.Gaussian, {"sill": 1, "scale": 0}, "scale.*above 0"),
        (xk.Spherical, {"sill": 1, "range": -5}, "range.*-5"),
        (xk.Spherical, {"sill": 1, "range": 5, "ratio": 4}, "ratio.*short axis"),
        (xk.Spherical, {"sill": 1, "range": 5, "ratio": 0}, "ratio"),
        (xk.Spherical, {"sill": 1, "range": 5, "azimuth": np.nan}, "azimuth"),
        (xk.Spherical, {"sill": 1, "range": 5, "angle": 30}, "'angle'.*azimuth"),
        (xk.Matern, {"sill": 1, "scale": 1, "nu": 0}, "nu"),
        (xk.Matern, {"sill": 1, "range": 1, "nu": 1}, "range"),
        (xk.Power, {"slope": 1, "exponent": 2}, "exponent.*below 2"),
        (xk.Power, {"slope": 1, "exponent": 0}, "exponent.*above 0"),
        (xk.Power, {"slope": -1, "exponent": 1}, "slope"),
        (xk.Search, {"n": 0}, "at least 1"),
        (xk.Search, {"n": 2.5}, "whole number.*2.5"),
        (xk.Search, {"n": True}, "whole number"),
        (xk.Search, {"n": 1025}, '1,024.*"all"'),
        (xk.Search, {"n": 4, "min_n": 5}, "min_n=5.*n=4"),
        (xk.Search, {"radius": 0}, "radius"),
        (xk.Search, {"sectors": 3}, "sectors.*1, 4, 8"),
        (xk.Search, {"n": 4, "sectors": 8}, "8 sectors"),
        (xk.Search, {"smooth": "yes"}, "smooth"),
        (xk.Search, {"ratio": 2}, "ratio"),
    ],
)
def test_bad_parameters_are_refused(kind, parameters, words):
    with pytest.raises(xk.InputError, match=words):
        kind(**parameters)


def test_search_defaults():
    assert xk.Search() == xk.Search(
        32, min_n=1, radius=None, sectors=1, smooth=False, azimuth=0, ratio=1
    )
    assert (xk.Search().dip, xk.Search().vertical_ratio) == (0, 1)
    assert xk.Search(1024).n == 1024


def test_only_the_count_of_a_search_is_positional():
    with pytest.raises(TypeError):
        xk.Search(8, 2)
