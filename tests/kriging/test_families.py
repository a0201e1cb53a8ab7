"""The less common families, rake, zonal structures and products, on each route."""

import pickle

import numpy as np
import pytest
import shapely

import xkrige as xk
from tests import reference
from tests.helpers import (
    assert_matches,
    centres,
    coordinates,
    flat,
    globe,
    inside,
    krige,
    points,
    scattered,
    shapes,
    simulated,
)
from xkrige.kriging.covariance import FieldCovariance
from xkrige.kriging.simulation.field import RandomField
from xkrige.kriging.simulation.frequencies import Lengths
from xkrige.model.serial import model_from_json, model_to_json
from xkrige.support.supports import Supports

NUGGET = xk.Nugget(0.1)
FLAT = {
    "stable": xk.Stable(1, scale=20, exponent=0.7, azimuth=30, ratio=0.5),
    "cauchy": xk.Cauchy(1, scale=15, alpha=0.6),
    "cubic": xk.Cubic(1, range=45),
    "circular": xk.Circular(1, range=35),
    "holeeffect": xk.HoleEffect(1, scale=6),
}
SPACE = xk.Matern(1, scale=15, nu=0.8, azimuth=60, ratio=0.5) + xk.Nugget(0.2)
DEEP = {
    "rake": xk.Exponential(1, scale=40, azimuth=20, dip=25, rake=50, ratio=0.6, vertical_ratio=0.2),
    "zonal": xk.Spherical(1, range=50, axes="horizontal")
    + xk.Exponential(0.5, scale=4, axes="vertical")
    + xk.Circular(0.3, range=6, axes="vertical"),
    "productsum": xk.ProductSum(SPACE, xk.Cubic(0.5, range=8) + xk.Nugget(0.1), k=0.8),
    "separable": xk.Separable(SPACE, xk.Exponential(1, scale=4)) + xk.Cauchy(0.3, scale=9, alpha=2),
}
MODELS = FLAT | DEEP
SMOOTH = xk.ProductSum(xk.Cauchy(1, scale=25, alpha=1), xk.Gaussian(0.5, scale=4), k=0.8)


def boreholes(count=25, levels=5):
    """Samples `v` that share their places and their levels `z`, and those three coordinates."""
    xy = np.tile(coordinates(scattered(count)), (levels, 1))
    z = np.arange(levels).repeat(count) * 2.0
    v = np.sin(xy[:, 0] / 20 + z / 4) + np.random.default_rng(1).normal(0, 0.3, len(z))
    return points(xy, z=z, v=v), np.column_stack([xy, z])


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("n", [None, 14])
def test_agrees_with_the_reference(name, n):
    model = MODELS[name] + NUGGET
    data, places = boreholes(*((25, 5) if name in DEEP else (80, 1)))
    at = np.random.default_rng(2).uniform(0, (100, 100, 8), (40, 3))
    at[:4, :2] = places[:4, :2]
    at[3:8, 2] = 0
    axes = 3 if name in DEEP else 2
    tilt = {"dip": 10, "rake": 35, "vertical_ratio": 0.2} if name in DEEP else {}
    search = n and xk.Search(n, **tilt)
    options = {"neighbors": search or "all", "z": "z" if name in DEEP else None}
    result = krige(data, points(at[:, :2], z=at[:, 2]), model, **options)
    expected = reference.krige(places[:, :axes], data.v, at[:, :axes], model, search=search)
    assert_matches(result, expected, atol=1e-8)


@pytest.mark.parametrize("name", MODELS)
def test_the_far_field_keeps_its_bound(name):
    model = MODELS[name] + NUGGET
    data, _ = boreholes(*((60, 5) if name in DEEP else (300, 1)))
    grid = xk.grid(data, 0.25).assign_coords(z=4.0)
    z = "z" if name in DEEP else None
    result = krige(data, grid, model, z=z, neighbors="all")
    plain = krige(data, points(centres(grid)[::11], z=[4.0] * len(centres(grid)[::11])), model, z=z)
    for variable in ("estimate", "variance"):
        bound = 1e-7 * np.abs(plain[variable].values).max()
        np.testing.assert_allclose(
            flat(result[variable])[::11], plain[variable], rtol=0, atol=bound
        )


@pytest.mark.parametrize("name", DEEP)
def test_a_blend_that_holds_all_samples_is_exact(name):
    data, places = boreholes(12, 4)
    model = DEEP[name] + NUGGET
    at = np.random.default_rng(2).uniform(0, (100, 100, 8), (40, 3))
    search = xk.Search(64, blend=True, vertical_ratio=0.2)
    blend = krige(data, points(at[:, :2], z=at[:, 2]), model, z="z", neighbors=search)
    assert_matches(blend, reference.krige(places, data.v, at, model), atol=1e-8)


@pytest.mark.parametrize("name", ["cubic", "holeeffect", "productsum"])
def test_an_average_is_that_of_its_points(name):
    model = MODELS[name] + NUGGET
    data, places = boreholes()
    box = shapely.box(30, 30, 50, 45)
    result = krige(data, shapes(box, z=[4.0]), model, z="z")
    xy = inside(box, 0.5)
    nodes = np.column_stack([xy, np.full(len(xy), 4.0)])
    # Nodes that never coincide leave out the nuggets of space.
    own = reference.covariance(model, nodes, nodes + np.array([1e-7, 0, 0])).mean()
    k0 = reference.covariance(model, places, nodes).mean(axis=1)
    matrix = reference.covariance(model, places, places)
    expected = reference.solve(matrix, np.ones((len(data), 1)), k0, np.ones(1), own)
    assert result.estimate.item() == pytest.approx(expected.weights @ data.v, abs=2e-3)
    assert result.variance.item() == pytest.approx(expected.variance, rel=0.01)


@pytest.mark.parametrize("neighbors", ["all", 12, xk.Search(16, blend=True)])
def test_a_voxel_holds_no_nugget_of_a_station_at_its_centre(neighbors):
    cells = xk.grid((0, 0, 100, 100), 10, crs=scattered(1).crs).expand_dims(z=[0.0, 1.0, 2.0])
    xy = np.tile(centres(cells)[::7], (3, 1))
    z = np.arange(3.0).repeat(len(xy) // 3)
    v = np.random.default_rng(0).normal(size=len(z))
    options = {"z": "z", "support": "cell", "neighbors": neighbors}
    on = krige(points(xy, z=z, v=v), cells, DEEP["productsum"], **options)
    beside = krige(points(xy + 1e-7, z=z + 1e-8, v=v), cells, DEEP["productsum"], **options)
    assert abs(on.variance - beside.variance)[:, 0, 0].max() < 1e-4


@pytest.mark.parametrize("model", [FLAT["cauchy"], FLAT["cubic"], FLAT["holeeffect"], SMOOTH])
def test_slopes_are_the_limit_of_differences(model):
    field = FieldCovariance(model, 3, 3)
    rows, along = np.random.default_rng(0).uniform(0, [[20], [20], [4]], (2, 3, 6))
    ahead, behind = (rows + sign * 1e-6 * along for sign in (1, -1))
    slopes = Supports(rows, slopes=along)
    for other in (Supports(rows + 1), Supports(rows + 1, slopes=along)):
        change = field.between(Supports(ahead), other) - field.between(Supports(behind), other)
        np.testing.assert_allclose(field.between(slopes, other), change / 2e-6, atol=1e-6)
    np.testing.assert_allclose(field.own(slopes), field.between(slopes, slopes).diagonal())


@pytest.mark.parametrize("name", MODELS)
def test_simulated_waves_have_the_models_covariance(name):
    model = MODELS[name]
    d = 3 if name in DEEP else 2
    lags = np.array([[0, 0, 0], [3, 0, 0], [0, 12, 0], [20, 20, 0], [0, 0, 2], [9, 4, 3]])[:, :d]
    field = RandomField.of(FieldCovariance(model, d, d), Lengths(None, 100))
    found = float(field.nugget) * ~lags.any(axis=1)
    for key in range(40):
        for waves, source in zip(field.draw((key,)), field.sources, strict=True):
            if source.band is not None:
                variances = (source.loadings[0] * waves.amplitudes) ** 2 / 2
                found += np.cos(2 * np.pi * lags @ waves.frequencies) @ variances / 40
    expected = reference.covariance(model, lags, lags[:1])[:, 0]
    np.testing.assert_allclose(found, expected, atol=0.02 * expected[0])


@pytest.mark.parametrize("name", MODELS)
def test_a_model_survives_saving_pickling_and_its_repr(name):
    model = MODELS[name]
    assert model_from_json(model_to_json(model)) == model
    assert pickle.loads(pickle.dumps(model)) == model
    assert eval(repr(model), vars(xk).copy()) == model


@pytest.mark.parametrize("name", FLAT)
@pytest.mark.filterwarnings("ignore:Check the fitted model")
def test_a_family_is_fitted_by_name(name):
    truth = FLAT[name]._with(ratio=1) + NUGGET
    fitted = xk.fit(simulated(truth, 200), "v", model=name).model
    assert type(fitted.structures[-1]) is type(FLAT[name])
    np.testing.assert_allclose(fitted([5, 15]), truth([5, 15]), rtol=0.4)


@pytest.mark.filterwarnings("ignore:Check the fitted model")
def test_a_fit_keeps_zones_and_moves_the_rake():
    data, _ = boreholes()
    start = NUGGET + DEEP["rake"] + xk.Exponential(0.2, scale=3, axes="vertical")

    _, tilted, zonal = xk.fit(data, "v", z="z", model=start).model.structures
    assert tilted.rake != 50
    assert zonal.axes == "vertical"


@pytest.mark.parametrize(
    ("model", "data", "z", "reason"),
    [
        (FLAT["circular"], boreholes()[0], "z", "on a plane only, and in three dimensions"),
        (FLAT["circular"], globe(30), None, "on a plane only, and on the globe"),
        (FLAT["holeeffect"], globe(30).assign(z=1.0), "z", "up to three dimensions"),
        (DEEP["zonal"], scattered(30), None, "along the third axis"),
        (DEEP["productsum"], scattered(30), None, "name the time with z="),
        (xk.Gaussian(1, scale=9, rake=5), scattered(30), None, "name the third axis"),
    ],
)
def test_an_invalid_model_is_refused(model, data, z, reason):
    with pytest.raises(xk.InputError, match=reason):
        krige(data, data, model, z=z)


def test_a_zone_refuses_the_anisotropy_of_other_axes():
    with pytest.raises(xk.InputError, match="has no dip"):
        xk.Spherical(1, range=9, axes="horizontal", dip=5)
    with pytest.raises(xk.InputError, match="axes must be one of"):
        xk.Spherical(1, range=9, axes="up")
