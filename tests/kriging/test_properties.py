"""Generated kriging problems, solved by xkrige and by the dense reference."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import xkrige as xk
from tests import reference
from tests.helpers import (
    CRS,
    DRIFTS,
    assert_matches,
    centres,
    coordinates,
    flagged,
    flat,
    kriging_warnings,
    lattice,
    points,
    scattered,
    with_raster,
)

SIZE = 128.0
#: How many targets of a problem the reference solves.
CHECKED = 30
LAYOUTS = ("random", "lattice", "clusters", "lines")

seeds = st.integers(0, 2**32 - 1)
azimuths = st.integers(-180, 360)
ellipses = st.fixed_dictionaries({"azimuth": azimuths, "ratio": st.floats(0.2, 1)})
anisotropies = st.just({}) | ellipses
sills, scales = st.floats(0.1, 10), st.floats(4, 80)
smoothnesses = st.sampled_from([0.5, 1, 1.5, 2, 2.5]) | st.floats(0.1, 8)


def family(kind, **parameters):
    return st.builds(
        lambda ellipse, **drawn: kind(**drawn, **ellipse), ellipse=anisotropies, **parameters
    )


nuggets = st.builds(xk.Nugget, st.floats(0.01, 1))
bounded = st.one_of(
    family(xk.Exponential, sill=sills, scale=scales),
    family(xk.Spherical, sill=sills, range=scales),
    family(xk.Matern, sill=sills, scale=st.floats(2, 20), nu=smoothnesses),
    family(xk.Gaussian, sill=sills, scale=st.floats(4, 30)),
)
powers = family(xk.Power, slope=st.floats(0.01, 1), exponent=st.floats(0.1, 1.9))


@st.composite
def models(draw, structures):
    parts = draw(st.lists(structures, min_size=1, max_size=3)) + draw(st.lists(nuggets, max_size=1))
    return sum(draw(st.permutations(parts)))


def layout(kind, count, rng):
    """Distinct sites on the square. A lattice's are exact in binary, so that distances tie."""
    if kind == "lattice":
        return rng.permutation(lattice(16, 16, SIZE / 16))[: 2 * count]
    if kind == "clusters":
        middles, spreads = rng.uniform(0, SIZE, (5, 2)), rng.uniform(0.5, 15, (5, 1))
        cluster = rng.integers(5, size=count)
        return middles[cluster] + spreads[cluster] * rng.normal(size=(count, 2))
    xy = rng.uniform(0, SIZE, (count, 2))
    if kind == "lines":
        xy[:, 1] = xy[:, 1] // 32 * 32 + 16 + rng.normal(0, 0.5, count)
    return xy


def ripple(x, y):
    return np.sin(x / 9) * np.cos(y / 13)


def relief(x, y):
    return 800 + 50 * np.cos(x / 11 + y / 7)


@dataclass(frozen=True)
class Problem:
    """Samples, targets and options, in the terms of both solvers."""

    xy: np.ndarray
    values: np.ndarray
    at: object
    model: object
    search: xk.Search | None
    degree: int = 0
    mean: float | None = None
    noise: float | np.ndarray | None = None
    function: bool = False
    covariate: bool = False

    @property
    def targets(self):
        return coordinates(self.at) if hasattr(self.at, "geometry") else centres(self.at)

    def predict(self, rows=slice(None), **options):
        data = points(self.xy, v=self.values, relief=relief(*self.xy.T))
        options["noise"] = self.noise
        if np.ndim(self.noise):
            data["error"], options["noise"] = self.noise, "error"
        if self.mean is not None:
            options["mean"] = self.mean
        else:
            options["drift"] = [ripple] if self.function else DRIFTS[self.degree]
        with kriging_warnings():
            return xk.predict(
                data.iloc[rows],
                "v",
                self.at,
                model=self.model,
                neighbors=self.search or "all",
                covariates=["relief"] if self.covariate else None,
                extras=["status", "n_neighbors"],
                **options,
            ).compute()

    def external(self, xy):
        terms = [ripple] * self.function + [relief] * self.covariate
        return np.column_stack([term(*xy.T) for term in terms]) if terms else None

    def solve(self, which):
        return reference.krige(
            self.xy,
            self.values,
            self.targets[which],
            self.model,
            search=self.search,
            degree=self.degree,
            mean=self.mean,
            noise=0 if self.noise is None else self.noise,
            external=self.external(self.xy),
            target_external=self.external(self.targets[which]),
        )

    def checked(self):
        count = len(self.targets)
        return np.random.default_rng(count).permutation(count)[:CHECKED]


@st.composite
def targets(draw, kind, xy, rng):
    """A fine grid has hundreds of cells to a sample, which share their work; the others do not."""
    if kind == "points":
        on_samples, halfway = xy[:4], rng.integers(0, 32, (12, 2)) * SIZE / 32
        where = np.vstack([rng.uniform(-20, SIZE + 20, (25, 2)), halfway, on_samples])
        return points(where, relief=relief(*where.T))
    if kind == "fine":
        step, (left, bottom) = 0.25, rng.integers(0, SIZE - 16, 2) - 0.125
        width, height = (step * draw(st.integers(33, 64)) for _ in "xy")
    else:
        step, left, bottom, width, height = 4, -2, -2, SIZE, SIZE
    grid = xk.grid((left, bottom, left + width, bottom + height), step, crs=CRS)
    return with_raster(grid, relief=relief)


@st.composite
def problems(draw, kinds=("fine", "coarse", "points"), unique=False, tied_ellipses=False):
    rng = np.random.default_rng(draw(seeds))
    kind = draw(st.sampled_from(LAYOUTS))
    xy = layout(kind, draw(st.integers(15, 30) if unique else st.integers(20, 128)), rng)
    values = 10 + 3 * ripple(*xy.T) + xy[:, 0] / 40 + rng.normal(size=len(xy))

    drift = draw(st.sampled_from(["polynomial", "function", "polynomial", "mean"]))
    degree = draw(st.sampled_from([1, 0, 2, 3])) if drift == "polynomial" else 0
    covariate = drift != "mean" and draw(st.booleans())
    terms = (degree + 1) * (degree + 2) // 2 + (drift == "function") + covariate

    search = None
    if not unique:
        n = draw(st.integers(16, 48) | st.integers(terms, 16))
        # Turning an ellipse rounds distances, so that no two programs need find the same ties.
        ellipse = draw(anisotropies) if tied_ellipses or kind != "lattice" else {}
        radius = draw(st.none() | st.integers(2, 16).map(lambda k: 4 * k))
        min_n = draw(st.just(1) | st.integers(1, min(n, 12)))
        search = xk.Search(n, min_n=min_n, radius=radius, **ellipse)

    column = rng.uniform(0, 1, len(xy)) * (rng.random(len(xy)) < 0.7)
    return Problem(
        xy,
        values,
        draw(targets(draw(st.sampled_from(kinds)), xy, rng)),
        draw(models(bounded if drift == "mean" else bounded | powers)),
        search,
        degree,
        mean=11.5 if drift == "mean" else None,
        noise=(None, 0.3, column)[draw(st.integers(0, 2))],
        function=drift == "function",
        covariate=covariate,
    )


def assert_close(problem, result, which, expected, estimate, variance):
    """Agreement to 1e-9 of the spread, and less in proportion past a condition number of 1e6."""
    sound = (flat(result.status)[which] == 0) & (expected.condition < 1e11)
    rounding = 1e-9 * np.maximum(expected.condition[sound] / 1e6, 1)
    gain = np.maximum(np.abs(expected.weights[sound]).sum(axis=1), 1)
    for name, wanted, spread in [
        ("estimate", estimate, np.ptp(problem.values) * gain),
        ("variance", variance, problem.model(SIZE) * gain**2),
    ]:
        error = np.abs(flat(result[name])[which] - wanted)[sound]
        assert (error <= rounding * spread).all(), name


def assert_equals_reference(problem):
    result, which = problem.predict(), problem.checked()
    expected = problem.solve(which)
    estimate, variance = flat(result.estimate), flat(result.variance)
    np.testing.assert_array_equal(np.isnan(estimate), np.isnan(variance))
    assert not (variance < 0).any()

    reached = expected.n_neighbors > 0
    np.testing.assert_array_equal(np.isfinite(estimate[which]), reached)
    np.testing.assert_array_equal(flagged(result, "too_few_neighbors")[which], ~reached)
    counts = flat(result.n_neighbors)[which]
    np.testing.assert_array_equal(counts[reached], expected.n_neighbors[reached])

    # Flags must not excuse a target that is plainly solvable.
    easy = (expected.leverage < 1e3) & (expected.condition < 1e7)
    assert not flat(result.status)[which][easy].any()
    assert_close(problem, result, which, expected, expected.estimate, expected.variance)


def assert_same_map(problem, other):
    result, which = problem.predict(), problem.checked()
    np.testing.assert_array_equal(other.n_neighbors, result.n_neighbors)
    np.testing.assert_array_equal(other.estimate.isnull(), result.estimate.isnull())
    expected = problem.solve(which)
    easy = which[expected.condition < 1e7]
    np.testing.assert_array_equal(flat(other.status)[easy], flat(result.status)[easy])
    estimate, variance = flat(other.estimate)[which], flat(other.variance)[which]
    assert_close(problem, result, which, expected, estimate, variance)


@given(problems(["fine"]))
def test_fine_grids_equal_the_reference(problem):
    assert_equals_reference(problem)


@given(problems(["coarse"]))
def test_coarse_grids_equal_the_reference(problem):
    assert_equals_reference(problem)


@given(problems(["points"]))
def test_scattered_points_equal_the_reference(problem):
    assert_equals_reference(problem)


@given(problems(unique=True))
def test_the_unique_neighbourhood_equals_the_reference(problem):
    assert_equals_reference(problem)


@given(problems(tied_ellipses=True), st.integers(13, 40), seeds)
def test_chunks_and_row_order_change_nothing(problem, chunks, seed):
    rows = np.random.default_rng(seed).permutation(len(problem.xy))
    assert_same_map(problem, problem.predict(rows, chunks=chunks))


@given(problems(["fine", "coarse"], tied_ellipses=True))
def test_cells_equal_points_at_their_centres(problem):
    as_points = points(problem.targets, relief=relief(*problem.targets.T))
    other = replace(problem, at=as_points).predict()
    shape = problem.at.relief.shape
    on_grid = problem.at.assign(
        {name: (("y", "x"), flat(other[name]).reshape(shape)) for name in other.data_vars}
    )
    assert_same_map(problem, on_grid)


@given(seeds, st.sampled_from(LAYOUTS), st.integers(1, 60), st.sampled_from([None, 8, 20, 40]))
def test_every_cell_has_exactly_its_nearest_samples(seed, kind, n, radius):
    """Under a pure nugget the estimate is the neighbours' mean, which tells who they were."""
    rng = np.random.default_rng(seed)
    xy = layout(kind, 100, rng)
    data, search = points(xy, v=rng.normal(size=len(xy))), xk.Search(n, radius=radius)
    grid = xk.grid((39.5, 39.5, 79.5, 69.5), 1, crs=CRS)
    with kriging_warnings():
        result = xk.predict(data, "v", grid, model=xk.Nugget(0), noise=1, neighbors=search)
    values, sets = data.v.to_numpy(), (reference.neighbours(xy, c, search) for c in centres(grid))
    expected = [values[used].mean() if used.size else np.nan for used in sets]
    np.testing.assert_allclose(flat(result.estimate), expected, atol=1e-12)


@pytest.mark.parametrize("neighbors", [20, "all"])
@pytest.mark.parametrize(
    "model",
    [
        xk.Nugget(2),
        xk.Spherical(sill=2, range=60, azimuth=120, ratio=0.5),
        xk.Exponential(sill=2, range=60, azimuth=20, ratio=0.3),
        xk.Gaussian(sill=2, range=40, azimuth=75, ratio=0.6) + xk.Nugget(0.01),
        *(
            xk.Matern(sill=2, scale=10 / nu**0.5, nu=nu) + xk.Nugget(0.01)
            for nu in (0.05, 0.5, 0.8, 1, 1.5, 2.5, 3.5, 4.2, 30)
        ),
        *(xk.Power(slope=0.02, exponent=a, azimuth=45, ratio=0.5) for a in (0.2, 1, 1.7)),
    ],
    ids=repr,
)
def test_each_structure_equals_the_reference_with_no_flags(model, neighbors):
    data, grid = scattered(40), xk.grid((40, 40, 50, 50), 0.25, crs=CRS)
    result = xk.predict(data, "v", grid, model=model, drift="linear", neighbors=neighbors)
    result = result.compute().isel(x=slice(None, None, 11), y=slice(None, None, 11))
    search = None if neighbors == "all" else xk.Search(neighbors)
    xy = coordinates(data)
    assert_matches(
        result, reference.krige(xy, data.v, centres(result), model, search=search, degree=1)
    )


@pytest.mark.parametrize("n", [1, 2, 15, 16, 17, 64, 257])
def test_small_and_large_neighbourhoods_equal_the_reference(n):
    data, grid = scattered(400), xk.grid((48, 48, 52, 52), 0.125, crs=CRS)
    model = xk.Exponential(sill=1, scale=20) + xk.Nugget(0.1)
    result = xk.predict(data, "v", grid, model=model, neighbors=n).compute()
    result = result.isel(x=[0, 13, 31], y=[0, 13, 31])
    xy, search = coordinates(data), xk.Search(n)
    assert_matches(result, reference.krige(xy, data.v, centres(result), model, search=search))
