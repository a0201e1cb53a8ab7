"""With all samples on a grid, interpolating the far field stays within its bound."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xkrige as xk
from tests import reference
from tests.helpers import CRS, centres, coordinates, flat, points, scattered, with_raster
from xkrige.kriging.solvers.patches import far_field

BOUND = 1e-7
DATA = scattered(400)
GRID = xk.grid((30, 40, 55, 60), 0.125, crs=CRS)
NUGGET = xk.Nugget(0.02)
MODEL = xk.Exponential(1, scale=20) + NUGGET
MODELS = {
    "exponential": xk.Exponential(1, scale=20),
    "short": xk.Exponential(1, scale=0.3) + NUGGET,
    "gaussian": xk.Gaussian(1, scale=15) + NUGGET,
    "needle": xk.Gaussian(1, scale=30, ratio=0.002, azimuth=20) + NUGGET,
    "matern": xk.Matern(1, scale=20, nu=0.8) + NUGGET,
    "spherical": xk.Spherical(1, range=30) + NUGGET,
    "narrow spherical": xk.Spherical(1, range=60, ratio=0.1, azimuth=30),
    "along the rows": xk.Exponential(1, scale=200, ratio=0.01, azimuth=90) + NUGGET,
    "power": xk.Power(1, exponent=1.5),
    "narrow power": xk.Power(1, exponent=0.5, ratio=0.05, azimuth=45) + NUGGET,
    "thin plate": xk.ThinPlate(0.01),
    "faint kink": xk.Gaussian(1, scale=30) + xk.Spherical(1e-5, range=20) + NUGGET,
    "crossed": xk.Gaussian(0.8, scale=200, ratio=0.1, azimuth=38)
    + xk.Matern(0.5, scale=210, nu=1.5, ratio=0.07, azimuth=142)
    + NUGGET,
}


def krige(data=DATA, grid=GRID, **options):
    defaults = {"model": MODEL, "neighbors": "all", "chunks": -1, "extras": ["status"]}
    return xk.predict(data, "v", grid, **defaults | options).compute()


def assert_within_bound(found, expected):
    for name, variable in expected.data_vars.items():
        if name == "status":
            assert_array_equal(found[name], variable)
        else:
            assert_allclose(found[name], variable, rtol=0, atol=BOUND * float(abs(variable).max()))


@pytest.fixture
def compare(monkeypatch):
    """Check a call against the plain product, and return the share of cells interpolated."""
    counts = []

    def counting(*arguments, whiten=far_field.whiten):
        whitened = whiten(*arguments)
        counts.append(np.isfinite(whitened.squares).sum())
        return whitened

    def run(**options):
        with monkeypatch.context() as patch:
            patch.setattr(far_field, "whiten", counting)
            found = krige(**options)
            patch.setattr(far_field, "suits", lambda *_: False)
            expected = krige(**options)
        assert_within_bound(found, expected)
        return sum(counts) / np.isfinite(flat(expected.estimate)).sum()

    return run


@pytest.mark.parametrize("name", MODELS)
def test_models(compare, name):
    assert compare(model=MODELS[name], drift="linear") > 0.9


@pytest.mark.parametrize(
    "options",
    [
        {"mean": 0.3},
        {"noise": 0.05},
        {"drift": "quadratic", "extras": ["status", "drift", "coefficients"]},
        {"model": MODELS["power"], "drift": "linear", "extras": ["drift"], "origin": (40, 50)},
    ],
    ids=["known mean", "noise", "drift", "drift without a sill"],
)
def test_options(compare, options):
    assert compare(**options) > 0.9


@pytest.mark.parametrize("name", ["exponential", "power"])
def test_rough_covariate(compare, name):
    def rough(x, y):
        return np.abs(np.sin(x) * np.cos(y))

    data = DATA.assign(c=rough(*coordinates(DATA).T))
    grid = with_raster(GRID, c=rough)
    assert compare(data=data, grid=grid, model=MODELS[name], covariates=["c"]) > 0.9


def test_mask(compare):
    clear = with_raster(GRID, clear=lambda x, y: np.sin(x) * np.sin(y) < 0.4).clear
    assert compare(mask=clear) > 0.9


def test_grid_in_degrees(compare):
    data = scattered(400, size=10, crs="EPSG:4326")
    grid = xk.grid((3, 4, 5, 6), 0.0125, crs="EPSG:4326")
    assert compare(data=data, grid=grid, model=xk.Exponential(1, scale=2e5) + NUGGET) > 0.9


def test_grid_wider_than_a_block(compare):
    assert compare(grid=xk.grid((10, 50, 80, 53), 0.1, crs=CRS)) > 0.5


def test_stack(compare):
    steps = [DATA.assign(step=i, v=size * DATA.v**i) for i, size in enumerate([1, 1e-6, 1e3])]
    assert compare(data=pd.concat(steps), by="step") > 0.3


def test_levels_take_the_plain_product(compare):
    data = DATA.assign(z=np.linspace(0, 10, len(DATA)))
    grid = xk.grid((30, 40, 40, 50), 0.125, crs=CRS).assign_coords(z=[2.0, 5.0])
    assert compare(data=data, grid=grid, z="z") == 0


@pytest.mark.filterwarnings("ignore::xkrige.KrigingWarning")
def test_nearly_singular_model(compare):
    compare(model=xk.Gaussian(1, scale=15))


def test_cells_on_samples_are_exact():
    cells = [0, 5_000, 17_321]
    data = pd.concat([DATA, points(centres(GRID)[cells], v=[1.0, 2.0, 3.0])])
    result = krige(data)
    assert_allclose(flat(result.estimate)[cells], [1, 2, 3], atol=1e-11)
    assert_allclose(flat(result["variance"])[cells], 0, atol=1e-11)


def test_chunks_and_windows():
    whole = krige()
    assert_within_bound(krige(chunks=111), whole)
    window = {"x": slice(17, 180), "y": slice(9, 140)}
    assert_within_bound(krige(grid=GRID.isel(window)), whole.isel(window))


def test_dense_reference():
    result = krige(drift="linear")
    expected = reference.krige(coordinates(DATA), DATA.v, centres(GRID)[::1999], MODEL, degree=1)
    for name in ("estimate", "variance"):
        exact = getattr(expected, name)
        assert_allclose(flat(result[name])[::1999], exact, rtol=0, atol=BOUND * abs(exact).max())
