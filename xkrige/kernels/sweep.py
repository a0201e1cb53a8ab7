"""The kernel's main loop: cut the targets into patches, search for each, and solve what is shared.

Targets come in Morton order, so halving a run of them halves its area. A run is halved until
its targets differ in few enough neighbours, which adapts patches to the local sample density.
"""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from xkrige.kernels.jit import entry, frozen, inline, step
from xkrige.kernels.search import nearest, ranking
from xkrige.kernels.search.nearest import MAX_PATCH, Candidates, Query
from xkrige.kernels.search.tree import Tree, halve
from xkrige.kernels.simd import LANES, first_bit, first_lanes, load_some, store
from xkrige.kernels.solve import shared
from xkrige.kernels.solve.patch import UNSHARED, Patch, prepare
from xkrige.kernels.solve.rhs import Problem, RightHandSides
from xkrige.kernels.solve.system import COUNT, System

#: The rows of `patch_limits`.
_SEARCH, _SHARE = 0, 1
#: The most targets that share one descent of the tree.
_LARGEST_SEARCH = 4096
#: Past this many candidates, smaller runs descend the tree anew sooner than narrow them down.
_CROWD = 256


def _shareable(n: int) -> int:
    """Return the most candidates that a patch may have and still share its work."""
    return 2 * n + 192


class Targets(NamedTuple):
    """Targets in Morton order, each a column."""

    rows: np.ndarray
    places: np.ndarray  #: coordinates in the search's metric
    keys: np.ndarray  #: positions along the Morton curve


class Pending(NamedTuple):
    """The targets that were not solved, and their neighbours."""

    which: np.ndarray
    lists: np.ndarray


class _Run(NamedTuple):
    """A run of targets that is a patch, and its candidates."""

    start: int
    stop: int
    found: int  #: the candidates, or -1 if there is no room for them
    unsure: int
    remaining: int  #: the runs that are still on the stack


class Workspace(NamedTuple):
    """One thread's working room."""

    candidates: Candidates
    patch: Patch
    rhs: RightHandSides
    system: System

    @staticmethod
    def sizes(problem: Problem, n: int, columns: int, room: int) -> tuple[int, ...]:
        """Return all that `allocate` depends on."""
        terms, nodes = len(problem.ranks), len(problem.rule)
        return problem.variables, terms, nodes, problem.sides, n, columns, room

    @classmethod
    def allocate(cls, problem: Problem, n: int, columns: int, room: int) -> "Workspace":
        shareable = _shareable(n)
        return cls(
            Candidates.allocate(room),
            Patch.allocate(problem, shareable),
            RightHandSides.allocate(problem, shareable, columns),
            System.allocate(max(n, shared.SPREAD_ROWS) + len(problem.ranks) + 1 + problem.sides),
        )


def _ring(n: int, band: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the samples within the inner and the outer edge of a ring around the n-th neighbour.

    `band` is the ring's half-width, relative to its radius.
    """
    return n * np.maximum(1 - band, 0) ** 2, n * (1 + band) ** 2


def _finishing_cost(rows: np.ndarray | int, p: int) -> np.ndarray | float:
    """Return the cycles that a group takes to solve systems of `rows` samples and p drift terms."""
    return 0.4 * (rows + p + 2) ** 3 + 80 * (rows + p + 2)


def _patch_costs(
    n: int, p: int, evaluations: int, share: bool, cells: np.ndarray, band: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the cycles for a patch of `cells` targets, solved together and solved apart."""
    groups = np.where(cells < LANES, 1, cells / LANES + 0.25 * (cells % LANES > 0))
    group_band = band / np.sqrt(groups)

    sure, count = _ring(n, band)
    sifted, kept = _ring(n, group_band)
    choosing = 150 + 5 * (count - sure) + (kept - sifted) * (1.5 * (n - sifted) + 15)
    search = 3000 + count * (60 + count / 3) + groups * choosing

    core, used = _ring(n, 0.65 * band)
    common, picked = _ring(n, 0.65 * group_band)
    inner = (picked - core + p + 1) ** 2 * (0.7 + (common - core) / 30) + 20 * (common - core)
    own = 5 * (n - common + p + 2) ** 2 + _finishing_cost(n - common, p)
    each = 30 * picked * evaluations + common * picked / 2 + inner + own
    together = used**2 * (1.5 + core / 20) + 100 * used + groups * each
    usable = share & (count <= _shareable(n))

    whole_systems = 15 * n * n + 30 * n * evaluations + 200 * n + _finishing_cost(n, p)
    apart = cells / LANES * whole_systems + 3 * cells * count
    return search + np.where(usable, together, np.inf), search + apart


@lru_cache(maxsize=64)
def patch_limits(n: int, p: int, evaluations: int, share: bool) -> np.ndarray:
    """Return the most unsure candidates at which to stop halving, and at which to share.

    There is a column for each size of patch. The limits come from a model of the cost in cycles,
    so they affect speed alone. Candidates lie in a ring whose relative half-width is `band`, which
    goes as the root of a patch's or group's size. A right-hand side takes `evaluations` covariances
    for each sample.
    """
    cells = np.arange(MAX_PATCH + 1.0)[:, None]
    band = np.geomspace(0.005, 6, 120)
    costs = partial(_patch_costs, n, p, evaluations, share)

    together, apart = costs(cells, band)
    undivided = np.minimum(together, apart)
    divided = np.full_like(undivided, np.inf)
    for parts in 2 ** np.arange(1, MAX_PATCH.bit_length()):
        cost = parts * np.minimum(*costs(cells / parts, band / np.sqrt(parts)))
        divided = np.minimum(divided, np.where(cells >= parts, cost, np.inf))

    sure, count = _ring(n, band)
    unsure = count - sure
    best_undivided = np.logical_and.accumulate(undivided <= divided, axis=1)
    stop = np.where(best_undivided, unsure, 0).max(axis=1)
    worthwhile = np.where(together < apart, unsure, -1).max(axis=1)
    return frozen(np.stack([np.ceil(stop), np.ceil(worthwhile)]), np.int64)


@step
def _next_patch(
    tree: Tree, query: Query, limits: np.ndarray, targets: Targets, top: int, work: Candidates
) -> _Run:
    """Take the last of the `top` stacked runs, and halve it until its first part is a patch.

    A stacked run is its start, its stop, the candidates that it inherits or -1, and the most
    targets at which a search of it is worth while. Larger runs are halved with no search.
    """
    runs = work.runs
    room = work.sample.size - 2 * LANES
    top -= 1
    start, stop, count, worth = runs[top, 0], runs[top, 1], runs[top, 2], runs[top, 3]
    while True:
        cells = stop - start
        if cells <= worth:
            unsure = 0
            corner = nearest.fit_box(targets.places, start, stop, work.box)
            if count < 0:
                limit = room if cells == 1 else min(room, 12 * cells + 4 * query.n)
                crowd = _CROWD if cells > LANES else np.inf
                count = nearest.collect(tree, query, corner, limit, crowd, work)
            if count >= 0:
                count, sure = nearest.narrow(tree, query, count, work)
                unsure = count - sure
            is_patch = count >= 0 and cells <= MAX_PATCH and unsure <= limits[_SEARCH, cells]
            if is_patch or cells == 1:
                return _Run(start, stop, count, unsure, top)
            half = cells // 2
            may_half_do = count >= 0 and half <= MAX_PATCH and 0.6 * unsure <= limits[_SEARCH, half]
            worth = cells if may_half_do or half <= LANES else cells // 3
        middle = halve(targets.keys, start, stop)
        runs[top, 0], runs[top, 1], runs[top, 2], runs[top, 3] = middle, stop, count, worth
        top += 1
        stop = middle


@inline
def _begin(first: int, last: int, work: Candidates) -> int:
    """Stack the targets first..last as one run, and return the number of runs."""
    runs = work.runs
    runs[0, 0], runs[0, 1], runs[0, 2], runs[0, 3] = first, last, -1, _LARGEST_SEARCH
    return min(last - first, 1)


@inline
def _rank_patch(
    tree: Tree, query: Query, places: np.ndarray, run: _Run, work: Candidates, counts: np.ndarray
) -> None:
    """Choose the neighbours of a patch's targets among its candidates, and write their `counts`."""
    ranking.enlist(tree, run.found, run.unsure, work)
    for at in range(run.start, run.stop, LANES):
        group = (at - run.start) // LANES
        for a in range(len(places)):
            store(work.lanes, a * LANES, load_some(places, a * places.shape[1] + at, run.stop - at))
        store(counts, at, ranking.rank(len(places), query, run.found, run.unsure, group, work))


@entry
def search(
    tree: Tree,
    query: Query,
    limits: np.ndarray,
    targets: Targets,
    work: Candidates,
    counts: np.ndarray,
    lists: np.ndarray,
) -> bool:
    """Write each target's neighbours to `lists`. Returns False if `work` is too small."""
    remaining = _begin(0, len(lists), work)
    while remaining:
        run = _next_patch(tree, query, limits, targets, remaining, work)
        if run.found < 0:
            return False
        remaining = run.remaining
        _rank_patch(tree, query, targets.places, run, work, counts)
        for group, at in enumerate(range(run.start, run.stop, LANES)):
            ranking.write_lists(run.found, group, first_lanes(run.stop - at), work, lists[at:])
    return True


@entry
def sweep(
    problem: Problem,
    samples: np.ndarray,
    tree: Tree,
    query: Query,
    limits: np.ndarray,
    targets: Targets,
    first: int,
    last: int,
    work: Workspace,
    out: np.ndarray,
    pending: Pending,
) -> int:
    """Find the neighbours of targets first..last, and solve those that can share their work.

    Returns how many are left in `pending`, or -1 if the workspace is too small. Runs are taken in
    order, so lanes stored past a run's end are overwritten later; `out` has room for the last.
    """
    candidates = work.candidates
    waiting = 0
    remaining = _begin(first, last, candidates)
    while remaining:
        run = _next_patch(tree, query, limits, targets, remaining, candidates)
        start, stop, count, unsure, remaining = run
        if count < 0:
            return -1
        _rank_patch(tree, query, targets.places, run, candidates, out[COUNT])
        cells = stop - start
        groups = (cells + LANES - 1) // LANES
        shape = UNSHARED
        if unsure <= limits[_SHARE, cells]:
            shape = prepare(problem, samples, groups, count, candidates, work.patch, work.rhs)
        rows = shared.NO_ROWS
        for group in range(groups):
            at = start + group * LANES
            unsolved = first_lanes(stop - at)
            if shape.used and not ranking.repeats(group, unsure, candidates):
                rows = shared.prepare_group(problem, candidates.members[group], shape, work.patch)
            if rows.used:
                unsolved &= ~shared.finish(
                    problem,
                    targets.rows,
                    at,
                    stop - at,
                    rows,
                    shape,
                    work.patch,
                    work.rhs,
                    work.system,
                    out,
                )
            if unsolved:
                ranking.write_lists(count, group, unsolved, candidates, pending.lists[waiting:])
            while unsolved:
                pending.which[waiting] = at + first_bit(unsolved)
                waiting += 1
                unsolved &= unsolved - 1
    return waiting
