"""Each route through the solvers is reached by a call, and gives the dense reference's answer."""

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose

import xkrige as xk
from tests import reference
from tests.helpers import (
    CRS,
    DRIFTS,
    assert_matches,
    centres,
    coordinates,
    inside,
    scattered,
    shapes,
)
from xkrige.kernels import index
from xkrige.kriging import holdout
from xkrige.kriging.solvers import moving, points, routes, unique
from xkrige.kriging.solvers.routes import Route

DATA = scattered(120)
XY = coordinates(DATA)
MODEL = xk.Exponential(1, scale=25) + xk.Nugget(0.05)
GRID = xk.grid((40, 40, 50, 50), 0.5, crs=CRS)


@pytest.fixture
def taken(monkeypatch):
    """The set of routes that the calls of a test take."""
    seen = set()

    def recording(*arguments):
        for leg in routes.choose_routes(*arguments):
            seen.add(leg.route)
            yield leg

    def solve(self, targets, request, solve=unique.Unique.solve):
        seen.update(leg.route for leg in recording(self.data, self.spec, targets, request))
        return solve(self, targets, request)

    monkeypatch.setattr(moving, "choose_routes", recording)
    monkeypatch.setattr(holdout, "choose_routes", recording)
    monkeypatch.setattr(unique.Unique, "solve", solve)
    return seen


def as_function(model):
    return xk.Covariance(lambda a, b: reference.covariance(model, a, b))


@pytest.mark.parametrize(
    ("route", "model", "given", "search"),
    [
        (Route.ALL_SAMPLES, MODEL, MODEL, None),
        (Route.SHARED, MODEL, MODEL, xk.Search(20)),
        (Route.SHARED, xk.Power(1, exponent=1), xk.Power(1, exponent=1), xk.Search(20)),
        (Route.SEPARATE, xk.ThinPlate(0.01), xk.ThinPlate(0.01), xk.Search(20)),
        (Route.LISTED, MODEL, MODEL, xk.Search(20, sectors=4)),
        (Route.LISTED, MODEL, MODEL, xk.Search(20, smooth=True)),
        (Route.GENERAL, MODEL, as_function(MODEL), xk.Search(20)),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_points(taken, route, model, given, search):
    options = {"model": given, "neighbors": search or "all", "drift": "linear"}
    result = xk.predict(DATA, "v", GRID, **options).compute()
    assert taken == {route}
    assert_matches(
        result, reference.krige(XY, DATA.v, centres(GRID), model, search=search, degree=1)
    )


def test_shared_elimination_leaves_few_targets_to_solve_separately(monkeypatch):
    left = []

    def solve_lists(problem, table, rows, which, *rest, solve=points.solve_lists):
        left.append(len(which))
        solve(problem, table, rows, which, *rest)

    monkeypatch.setattr(points, "solve_lists", solve_lists)
    xk.predict(DATA, "v", GRID, model=MODEL, neighbors=20).compute()
    assert sum(left) < 0.1 * GRID.x.size * GRID.y.size


@pytest.mark.parametrize("cells_a_scale", [128, 8192])
@pytest.mark.parametrize("scale", [0.7, 4, 60, 600])
@pytest.mark.parametrize("ellipse", [{}, {"azimuth": 35, "ratio": 0.6}], ids=["round", "oval"])
@pytest.mark.parametrize("nu", [0.5, 1.5, 2.5])
def test_huddled_targets_are_exact_on_a_sample_and_many_scales_from_one(
    nu, ellipse, scale, cells_a_scale
):
    model = xk.Matern(2, scale=scale, nu=nu, **ellipse) + xk.Nugget(0.3)
    # With a power of two for the cell, one cell's centre is exactly the first sample.
    cell = 2.0 ** np.floor(np.log2(scale / cells_a_scale))
    grid = xk.grid((48, 48, 48 + 24 * cell, 48 + 24 * cell), cell, crs=CRS)
    xy = np.vstack([centres(grid)[77], XY[1:]])
    data = DATA.set_geometry(shapely.points(xy), crs=CRS)
    search = xk.Search(20)
    result = xk.predict(data, "v", grid, model=model, neighbors=search).compute()
    expected = reference.krige(xy, data.v, centres(grid), model, search=search)
    assert_matches(result, expected, atol=1e-12)


def fill_with_nan(workspace):
    for part in workspace:
        if isinstance(part, tuple):
            fill_with_nan(part)
        elif part.dtype == float:
            part[...] = np.nan


@pytest.mark.parametrize("cell", [0.05, 0.5, 2])
@pytest.mark.parametrize("drift", [0, 1, 2])
@pytest.mark.parametrize(
    "model", [MODEL, xk.Matern(1, scale=9, nu=0.8), xk.Power(slope=1, exponent=1.5)]
)
def test_what_a_kept_workspace_holds_changes_no_digit(model, drift, cell):
    grid = xk.grid((20, 20, 20 + 37 * cell, 20 + 29 * cell), cell, crs=CRS)
    lazy = xk.predict(DATA, "v", grid, model=model, neighbors=21, drift=DRIFTS[drift])
    index._kept.workspaces.clear()
    fresh = lazy.compute(scheduler="synchronous")
    (workspace,) = index._kept.workspaces.values()
    fill_with_nan(workspace)
    assert lazy.compute(scheduler="synchronous").identical(fresh)
    assert next(iter(index._kept.workspaces.values())) is workspace


@pytest.mark.parametrize("drift", [0, 1, 2])
@pytest.mark.parametrize("n", range(17, 25))
def test_separate_systems_of_every_size_in_a_band(n, drift):
    at = scattered(21, seed=3)
    search = xk.Search(n)
    result = xk.predict(DATA, "v", at, model=MODEL, neighbors=search, drift=DRIFTS[drift])
    expected = reference.krige(XY, DATA.v, coordinates(at), MODEL, search=search, degree=drift)
    assert_matches(result.compute(), expected)


def test_closed_form_leave_one_out(taken):
    result = xk.cross_validate(DATA[:40], "v", model=MODEL, neighbors="all")
    assert taken == {Route.CLOSED_FORM}
    for i in range(40):
        others = np.arange(40) != i
        expected = reference.krige(XY[:40][others], DATA.v[:40][others], XY[[i]], MODEL)
        assert_matches(result.isel(geometry=[i]), expected)


def test_averaged_weights(taken):
    square, search = shapely.box(20, 20, 70, 70), xk.Search(12)
    result = xk.predict(DATA, "v", shapes(square), model=MODEL, neighbors=search).compute()
    assert taken == {Route.AVERAGED, Route.LISTED}

    nodes = inside(square, 1.25)
    weights = reference.krige(XY, DATA.v, nodes, MODEL, search=search).weights.mean(axis=0)
    field = MODEL.structures[0]  # an average holds none of the nugget
    variance = (
        reference.covariance(field, nodes, nodes).mean()
        - 2 * weights @ reference.covariance(field, XY, nodes).mean(axis=1)
        + weights @ reference.covariance(MODEL, XY, XY) @ weights
    )
    assert_allclose(result.estimate, weights @ DATA.v, atol=1e-3)
    assert_allclose(result.variance, variance, rtol=0.02)


def test_only_cells_wider_than_their_neighbourhood_are_averaged(taken):
    options = {"model": MODEL, "neighbors": 8, "support": "cell"}
    xk.predict(DATA, "v", GRID, **options).compute()
    assert taken == {Route.SHARED}
    xk.predict(DATA, "v", xk.grid((0, 0, 100, 100), 50, crs=CRS), **options).compute()
    assert Route.AVERAGED in taken


@pytest.mark.parametrize(
    ("route", "given"), [(Route.LEAF_KERNEL, MODEL), (Route.LEAF_LAPACK, as_function(MODEL))]
)
def test_a_blend_whose_leaves_hold_every_sample(taken, route, given):
    options = {"model": given, "neighbors": xk.Search(120, blend=True), "drift": "linear"}
    result = xk.predict(DATA, "v", GRID, **options).compute()
    assert route in taken
    assert_matches(result, reference.krige(XY, DATA.v, centres(GRID), MODEL, degree=1))

    left_out = xk.cross_validate(DATA, "v", **options)
    assert Route.LEAF_LISTS in taken
    expected = reference.krige(XY[1:], DATA.v[1:], XY[:1], MODEL, degree=1)
    assert_matches(left_out.isel(geometry=[0]), expected)
