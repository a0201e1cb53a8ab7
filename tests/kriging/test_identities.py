"""What kriging theory guarantees, and examples worked by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import RBFInterpolator

import xkrige as xk
from tests import reference
from tests.helpers import (
    BOTH_SOLVERS,
    DRIFTS,
    assert_same,
    coordinates,
    krige_at,
    lattice,
    points,
    scattered,
)

BOUNDED = xk.Exponential(sill=2, scale=25, azimuth=30, ratio=0.5) + xk.Nugget(0.1)
MODELS = [BOUNDED, xk.Matern(sill=1, scale=8, nu=1.3), xk.Power(slope=0.1, exponent=1.2)]
TARGETS = np.random.default_rng(1).uniform(10, 90, (25, 2))

moving_and_unique = pytest.mark.parametrize("neighbors", [24, "all"])
each_model = pytest.mark.parametrize("model", MODELS, ids=["nested", "matern", "power"])


@each_model
@moving_and_unique
@pytest.mark.parametrize("drift", DRIFTS)
def test_noiseless_data_are_honoured(samples, model, neighbors, drift):
    result = krige_at(samples, coordinates(samples), model, drift=drift, neighbors=neighbors)
    assert_allclose(result.estimate, samples.v, atol=1e-9)
    assert ((result.variance >= 0) & (result.variance < 1e-9)).all()


@each_model
@moving_and_unique
@pytest.mark.parametrize("degree", range(4))
def test_a_sum_of_the_drift_terms_is_reproduced(samples, model, neighbors, degree):
    def field(xy):
        terms = reference.drift_terms(xy / 50, degree)
        return terms @ np.cos(np.arange(terms.shape[1]))

    data = samples.assign(v=field(coordinates(samples)))
    result = krige_at(data, TARGETS, model, drift=DRIFTS[degree], neighbors=neighbors, noise=0.2)
    assert_allclose(result.estimate, field(TARGETS), atol=1e-9)


@each_model
@moving_and_unique
def test_invertible_combinations_of_drift_terms_change_nothing(samples, model, neighbors):
    mixed = [lambda x, y: 3 * x - y + 1000, lambda x, y: (x + 2 * y) / 1e6]
    assert_same(
        krige_at(samples, TARGETS, model, drift=mixed, neighbors=neighbors),
        krige_at(samples, TARGETS, model, drift="linear", neighbors=neighbors),
    )


@moving_and_unique
def test_a_covariate_is_a_drift_function(samples, neighbors):
    at = points(TARGETS, c=np.hypot(*TARGETS.T))
    data = samples.assign(c=np.hypot(*coordinates(samples).T))
    options = {"model": BOUNDED, "neighbors": neighbors}
    assert_same(
        xk.predict(data, "v", at, covariates=["c"], **options),
        xk.predict(data, "v", at, drift=[np.hypot], **options),
    )


@each_model
@moving_and_unique
def test_shifting_the_origin_changes_nothing(samples, model, neighbors):
    shift, options = (500_000, 5_000_000), {"drift": "cubic", "neighbors": neighbors}
    moved = points(coordinates(samples) + shift, v=samples.v)
    here = krige_at(samples, TARGETS, model, **options)
    there = krige_at(moved, TARGETS + shift, model, **options)
    assert_allclose(there.estimate, here.estimate, atol=1e-7)
    assert_allclose(there.variance, here.variance, atol=1e-7)


@moving_and_unique
@pytest.mark.parametrize(("length", "unit"), [(1e-6, 1e9), (1e4, 1e-9)])
def test_units_change_nothing(samples, neighbors, length, unit):
    def solve(length, unit):
        data = points(coordinates(samples) * length, v=samples.v * unit)
        model = xk.Spherical(sill=unit**2, range=40 * length) + xk.Nugget(0.1 * unit**2)
        result = krige_at(data, TARGETS * length, model, drift="quadratic", neighbors=neighbors)
        return [result.estimate / unit, result.variance / unit**2]

    assert_allclose(solve(length, unit), solve(1, 1), atol=1e-9)


@moving_and_unique
def test_anisotropy_is_a_change_of_coordinates(samples, neighbors):
    """A long axis to the east is undone by stretching the map to the north."""
    ellipse, stretch = {"azimuth": 90, "ratio": 0.25}, (1, 4)
    search = "all" if neighbors == "all" else xk.Search(neighbors, **ellipse)
    model = xk.Exponential(sill=1, scale=40, **ellipse)
    result = krige_at(samples, TARGETS, model, neighbors=search)
    data = points(coordinates(samples) * stretch, v=samples.v)
    plain = krige_at(data, TARGETS * stretch, xk.Exponential(sill=1, scale=40), neighbors=neighbors)
    assert_allclose([result.estimate, result.variance], [plain.estimate, plain.variance], atol=1e-9)


@pytest.mark.parametrize("neighbors", BOTH_SOLVERS)
def test_universal_kriging_is_the_drift_plus_simple_kriging_of_its_residuals(neighbors):
    data = scattered(30)
    xy = coordinates(data)
    K, k0 = (reference.covariance(BOUNDED, xy, sites) for sites in (xy, TARGETS))
    F, f0 = reference.drift_terms(xy, 1), reference.drift_terms(TARGETS, 1)
    spread = np.linalg.inv(F.T @ np.linalg.solve(K, F))
    coefficients = spread @ F.T @ np.linalg.solve(K, data.v)
    unexplained = f0 - np.linalg.solve(K, k0).T @ F

    residuals = data.assign(v=data.v - F @ coefficients)
    simple = krige_at(residuals, TARGETS, BOUNDED, mean=0, neighbors=neighbors)
    universal = krige_at(data, TARGETS, BOUNDED, drift="linear", neighbors=neighbors)
    assert_allclose(universal.estimate, f0 @ coefficients + simple.estimate, atol=1e-9)
    correction = (unexplained @ spread * unexplained).sum(axis=1)
    assert_allclose(universal.variance, simple.variance + correction, atol=1e-9)


@pytest.mark.parametrize("neighbors", BOTH_SOLVERS)
def test_under_a_pure_nugget_the_drift_is_least_squares(neighbors):
    data = scattered(30)
    F, f0 = reference.drift_terms(coordinates(data), 2), reference.drift_terms(TARGETS, 2)
    hat = f0 @ np.linalg.pinv(F)
    result = krige_at(data, TARGETS, xk.Nugget(3), drift="quadratic", neighbors=neighbors)
    assert_allclose(result.estimate, hat @ data.v, atol=1e-9)
    assert_allclose(result.variance, 3 * (1 + (hat**2).sum(axis=1)), atol=1e-9)


@moving_and_unique
def test_noise_is_a_nugget_that_is_filtered_out(samples, neighbors):
    model = xk.Exponential(sill=1, scale=30)
    where = np.vstack([TARGETS, coordinates(samples)[:1]])
    noisy = krige_at(samples, where, model, noise=0.3, neighbors=neighbors)
    rough = krige_at(samples, where, model + xk.Nugget(0.3), neighbors=neighbors)
    assert_allclose(noisy.estimate[:-1], rough.estimate[:-1], atol=1e-9)
    assert_allclose(noisy.variance[:-1], rough.variance[:-1] - 0.3, atol=1e-9)
    assert abs(noisy.estimate[-1] - samples.v[0]) > 1e-3
    assert 0.01 < noisy.variance[-1] < 0.3


@each_model
@pytest.mark.parametrize("neighbors", [1, 8, "all"])
def test_ordinary_variance_is_at_most_twice_gamma_to_the_nearest_sample(samples, model, neighbors):
    offsets = coordinates(samples)[None] - TARGETS[:, None]
    nearest = offsets[np.arange(len(TARGETS)), np.linalg.norm(offsets, axis=-1).argmin(axis=1)]
    bound = [2 * model(np.hypot(dx, dy), np.degrees(np.arctan2(dx, dy))) for dx, dy in nearest]
    variance = krige_at(samples, TARGETS, model, neighbors=neighbors).variance
    assert (variance <= np.add(bound, 1e-9)).all()
    if neighbors == 1:
        assert_allclose(variance, bound, atol=1e-9)


def test_variance_falls_to_zero_as_samples_fill_the_area():
    model = xk.Exponential(sill=1, scale=30)
    largest = [
        krige_at(scattered(count), TARGETS, model, neighbors=16).variance.max().item()
        for count in (10, 100, 1000, 10_000)
    ]
    assert (np.diff(largest) < 0).all()
    assert largest[-1] < 0.05


def test_more_neighbours_never_raise_the_variance_and_more_drift_never_lowers_it(samples):
    by_count = [krige_at(samples, TARGETS, BOUNDED, neighbors=n).variance for n in (2, 9, "all")]
    assert (np.diff(by_count, axis=0) < 1e-12).all()
    drifts = [{"mean": 0}, *({"drift": drift} for drift in DRIFTS)]
    by_drift = [krige_at(samples, TARGETS, BOUNDED, neighbors=24, **d).variance for d in drifts]
    assert (np.diff(by_drift, axis=0) > -1e-12).all()


@pytest.mark.parametrize("neighbors", BOTH_SOLVERS)
def test_a_linear_variogram_on_a_line_joins_the_samples_straight(neighbors):
    """Brownian motion, whose variance between two samples is that of a bridge."""
    data = points([(0, 0), (4, 0), (10, 0)], v=[1.0, 5.0, 2.0])
    model = xk.Power(slope=0.5, exponent=1)
    result = krige_at(data, [(1, 0), (7, 0), (12, 0)], model, neighbors=neighbors)
    assert_allclose(result.estimate, [2, 3.5, 2])
    assert_allclose(result.variance, [1 * 3 / 4, 3 * 3 / 6, 2])


@pytest.mark.parametrize("neighbors", BOTH_SOLVERS)
def test_weights_of_the_eight_neighbours_on_a_unit_lattice(neighbors):
    ring = np.delete(lattice(3, 3) - 1, 4, axis=0)
    model = xk.Exponential(sill=1, scale=1)
    weights = [
        krige_at(points(ring, v=v), (0, 0), model, mean=0, neighbors=neighbors).estimate.item()
        for v in np.eye(8)
    ]
    assert_allclose(weights, np.where(ring.all(axis=1), 0.0358, 0.2059), atol=5e-5)


@pytest.mark.parametrize("neighbors", BOTH_SOLVERS)
def test_far_from_the_samples_the_estimate_is_that_of_the_mean(neighbors):
    line = [(x, 0) for x in (0.230, 0.254, 0.541, 0.562, 0.774)]

    def far_away(values):
        data, model = points(line, v=values), xk.Exponential(sill=1, scale=0.1)
        return krige_at(data, (3, 0), model, neighbors=neighbors).estimate.item()

    assert far_away([0.138, 0.307, -0.125, 0.963, -0.136]) == pytest.approx(0.1645, abs=5e-5)
    weights = [far_away(v) for v in np.eye(5)]
    assert_allclose(weights, [0.193, 0.174, 0.172, 0.153, 0.308], atol=5e-4)


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize(
    ("model", "kernel", "degree"),
    [
        (xk.Power(slope=1, exponent=1), "linear", 0),
        (xk.ThinPlate(slope=1), "thin_plate_spline", 1),
        (xk.CubicSpline(slope=1), "cubic", 1),
        (xk.QuinticSpline(slope=1), "quintic", 2),
    ],
)
def test_the_reference_agrees_with_scipy(dimensions, model, kernel, degree):
    rng = np.random.default_rng(0)
    sites, values, at = rng.random((40, dimensions)), rng.random(40), rng.random((5, dimensions))
    expected = RBFInterpolator(sites, values, neighbors=20, kernel=kernel, degree=degree)(at)
    result = reference.krige(sites, values, at, model, search=xk.Search(20), degree=degree)
    assert_allclose(result.estimate, expected, atol=1e-8)
