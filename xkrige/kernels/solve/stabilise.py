"""Solving sixteen systems whatever their state: a drift too rich, no sill, a singular matrix.

For each group of targets, a solver calls `begin` and then `solve_group`, to which it hands its own
function that fills in the covariances, drift terms, values and noise.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVarTuple

import numpy as np

from xkrige.kernels.jit import inline, step
from xkrige.kernels.simd import (
    ALL,
    LANES,
    Lanes,
    absolute,
    at_most,
    buffer,
    equal,
    less,
    load,
    maximum,
    splat,
    sqrt,
    store,
    where,
)
from xkrige.kernels.solve import system as lane_system
from xkrige.kernels.solve.system import System, entry_at
from xkrige.model import status
from xkrige.model.drift import DEPENDENT, EXTERNAL, MAX_LEVERAGE

#: A pivot under this share of its diagonal entry makes a system singular.
SINGULAR = 1e-10
#: A variance below minus this share of the covariances is more than rounding.
ROUNDING = 1e-10
#: A singular system's diagonal is raised by a share that climbs from the first by the factor.
FIRST_JITTER, JITTER_FACTOR, LAST_JITTER = 1e-9, 30.0, 0.5
#: How much rougher than the stabilised model allows the data may be.
MISFIT = 30.0

#: Entries of `Stabiliser.masks`: the lanes with fewer drift terms, with no result, and with a term
#: that merely repeats the others.
REDUCED, FAILED, REPEATED = range(3)

_Inputs = TypeVarTuple("_Inputs")


class Rules(NamedTuple):
    """What the systems of a call have in common: their drift and their right-hand sides."""

    ranks: np.ndarray  #: each drift term's degree; see `Terms.ranks`
    order: int  #: the degree that the model needs, or -1
    filtered: int  #: how many leading terms hold that degree
    sides: int  #: the number of right-hand sides


class Stabiliser(NamedTuple):
    """Working room, and the inputs that are not written straight into the matrix."""

    basis: np.ndarray  #: each drift term at the n neighbours, and then at the right-hand sides
    noise: np.ndarray  #: each neighbour's noise variance
    jitter: np.ndarray  #: the share by which each lane's diagonal is raised
    masks: np.ndarray  #: indexed by `REDUCED`, `FAILED` and `REPEATED`
    products: np.ndarray  #: the vector g of `_make_definite`

    @classmethod
    def allocate(cls, n: int, p: int, sides: int) -> "Stabiliser":
        return cls(
            basis=buffer(p * (n + sides)),
            noise=buffer(n),
            jitter=buffer(1),
            masks=np.zeros(3, np.int64),
            products=buffer(n + sides),
        )


@step
def begin(lists: np.ndarray, first: int, min_n: int, system: System, work: Stabiliser) -> int:
    """Note which rows each lane uses (none if it has too few), and return the most rows."""
    store(work.jitter, 0, splat(0.0))
    active = system.active
    longest = 0
    for i in range(lists.shape[1]):
        active[i] = 0
    for lane in range(min(LANES, len(lists) - first)):
        count = lists.shape[1]
        while count and lists[first + lane, count - 1] < 0:
            count -= 1
        if count >= min_n:
            active[count - 1] |= 1 << lane
            longest = max(longest, count)
    for i in range(longest - 2, -1, -1):
        active[i] |= active[i + 1]
    return longest


@inline
def _dot(a: np.ndarray, a_at: int, b: np.ndarray, b_at: int, count: int) -> Lanes:
    """Return Σ aᵢ bᵢ over `count` lane values, from the flat positions `a_at` and `b_at` on."""
    result = splat(0.0)
    for i in range(0, count * LANES, LANES):
        result += load(a, a_at + i) * load(b, b_at + i)
    return result


@step
def _choose_drift(rules: Rules, n: int, system: System, work: Stabiliser) -> None:
    """Orthonormalise the drift terms over the neighbours, and drop those that they cannot fix.

    In that basis the leverage f₀ᵀ(FᵀF)⁻¹f₀ is the sum of the target's squared terms. An external
    term that takes it past the bound is dropped alone; a monomial goes with its whole degree and
    all higher ones. A term that repeats the earlier ones, at the target too, is just left out.
    """
    basis = work.basis
    ranks = rules.ranks
    rows = n + rules.sides
    leverage = splat(0.0)
    reduced = 0
    repeated = 0
    failed = 0
    lost = 0
    for t in range(len(ranks)):
        column = t * rows * LANES
        for i in range(n):
            at = column + i * LANES
            store(basis, at, where(system.active[i], load(basis, at), 0.0))
        least = maximum(_dot(basis, column, basis, column, n), 1.0) * DEPENDENT**2
        for earlier in range(0, column, rows * LANES):
            overlap = _dot(basis, column, basis, earlier, n)
            for i in range(0, rows * LANES, LANES):
                x = load(basis, column + i) - overlap * load(basis, earlier + i)
                store(basis, column + i, x)
        length = _dot(basis, column, basis, column, n)
        f0 = load(basis, column + n * LANES)
        raised = leverage + f0 * f0 / maximum(length, least)
        excessive = ALL & ~at_most(raised, MAX_LEVERAGE)
        independent = less(least, length)
        if ranks[t] != EXTERNAL:
            lost |= excessive
            for s in range(t):
                if ranks[s] == ranks[t]:
                    system.active[n + s] &= ~lost
            if ranks[t] <= max(rules.order, 0):
                failed |= lost
        kept = independent & ~excessive & ~lost
        reduced |= excessive
        repeated |= ~independent & ~excessive & ~lost
        leverage = where(kept, raised, leverage)
        system.active[n + t] = kept
        factor = where(kept, 1.0 / sqrt(length), 0.0)
        for i in range(column, column + rows * LANES, LANES):
            store(basis, i, load(basis, i) * factor)
    work.masks[REDUCED] = reduced
    work.masks[FAILED] = failed
    work.masks[REPEATED] = repeated


@inline
def _row_of(i: int, n: int, p: int) -> int:
    """Return the matrix row of a neighbour or right-hand side, counted as in `Stabiliser.basis`."""
    return i if i < n else i + p + 1


@step
def _make_definite(rules: Rules, n: int, matrix: np.ndarray, work: Stabiliser) -> None:
    """Turn a generalized covariance into a covariance that gives the same kriging.

    For each orthonormal term q that the model needs, K becomes PKP + c qqᵀ with P = I - qqᵀ, which
    is K + qgᵀ + gqᵀ with g = (qᵀKq + c) q / 2 - Kq. Adding multiples of a drift term changes no
    result, and the new K is positive definite for any c > 0.
    """
    basis = work.basis
    g = work.products
    p = len(rules.ranks)
    rows = n + rules.sides
    c = splat(0.0)
    for i in range(n):
        c += absolute(load(matrix, entry_at(i, 0)))
    c = where(less(0.0, c), c, absolute(load(matrix, entry_at(n + p + 1, 0))))
    c = where(less(0.0, c), c, 1.0)
    for q in range(0, rules.filtered * rows * LANES, rows * LANES):
        for i in range(rows):
            row = _row_of(i, n, p)
            product = _dot(matrix, entry_at(row, 0), basis, q, min(i, n))
            for j in range(i, n):
                product += load(matrix, entry_at(j, i)) * load(basis, q + j * LANES)
            store(g, i * LANES, product)
        half = (_dot(g, 0, basis, q, n) + c) * 0.5
        for i in range(0, rows * LANES, LANES):
            store(g, i, half * load(basis, q + i) - load(g, i))
        for i in range(rows):
            q_i = load(basis, q + i * LANES)
            g_i = load(g, i * LANES)
            for j in range(i + 1):
                at = entry_at(_row_of(i, n, p), _row_of(j, n, p))
                change = q_i * load(g, j * LANES) + g_i * load(basis, q + j * LANES)
                store(matrix, at, load(matrix, at) + change)


@inline
def _tolerable_misfit(n: int, p: int, system: System) -> Lanes:
    """Return the largest zᵀK⁻¹z that the data's own spread, against the model's, accounts for.

    It is n max(MISFIT Σ (zᵢ - mean)² / Σ γᵢ, 4), with γᵢ the semivariance from the first neighbour.
    """
    matrix = system.matrix
    z = entry_at(n + p, 0)
    count = splat(0.0)
    mean = splat(0.0)
    squares = splat(0.0)
    gamma = splat(1e-300)
    for i in range(n):
        count += where(system.active[i], 1.0, 0.0)
        mean += where(system.active[i], load(matrix, z + i * LANES), 0.0)
        gamma += absolute(load(matrix, 0) - load(matrix, entry_at(i, 0)))
    mean = mean / count if p else splat(0.0)  # without drift terms, the mean is known to be 0
    for i in range(n):
        x = where(system.active[i], load(matrix, z + i * LANES) - mean, 0.0)
        squares += x * x
    return maximum(squares * count / gamma * MISFIT, count * 4.0)


@step
def _settle(rules: Rules, n: int, system: System, work: Stabiliser) -> bool:
    """Solve the systems once. Return False if some need more jitter, and so another attempt.

    A singular system gets the least jitter at which it factorises, gives no negative variance, and
    explains its data, which bounds the estimate: |λ·z - drift|² ≤ k₀₀ zᵀK⁻¹z.
    """
    matrix = system.matrix
    p = len(rules.ranks)
    jitter = load(work.jitter, 0)
    z = n + p
    rows = n + rules.sides
    tolerable = _tolerable_misfit(n, p, system) if less(0.0, jitter) else splat(np.inf)
    _choose_drift(rules, n, system, work)
    if rules.order >= 0:
        _make_definite(rules, n, matrix, work)

    # Complete the matrix: the drift terms, the blocks of zeros, and the diagonal.
    for t in range(p):
        for i in range(rows):
            term = load(work.basis, (t * rows + i) * LANES)
            at = entry_at(n + t, i) if i < n else entry_at(i + p + 1, n + t)
            store(matrix, at, term)
    for i in range(n, z + 1):
        for j in range(n, i + 1):
            store(matrix, entry_at(i, j), splat(0.0))
    for rhs in range(rules.sides):
        store(matrix, entry_at(z + 1 + rhs, z), splat(0.0))
    magnitude = absolute(load(matrix, entry_at(z + 1, z + 1))) + absolute(load(matrix, 0))
    for i in range(n):
        diagonal = load(matrix, entry_at(i, i))
        store(system.floor, i * LANES, absolute(diagonal) * SINGULAR)
        store(matrix, entry_at(i, i), diagonal * (1.0 + jitter) + load(work.noise, i * LANES))

    broken = lane_system.solve(system, n, p, z + 1 + rules.sides, 1e-14)
    broken |= ~at_most(magnitude * -ROUNDING, lane_system.covariance(matrix, z, 0, 0))
    wild = less(0.0, jitter) & less(tolerable, load(matrix, entry_at(z, z)))
    curable = system.active[0] & ~work.masks[FAILED] & less(jitter, LAST_JITTER)
    again = (broken | wild) & curable
    raised = where(equal(jitter, 0.0), FIRST_JITTER, jitter * JITTER_FACTOR)
    store(work.jitter, 0, where(again, raised, jitter))
    work.masks[FAILED] |= broken
    return again == 0


@inline
def _status_bits(system: System, work: Stabiliser, lane: int) -> int:
    """Return a lane's status after `_settle`, or after `begin` has found no rows."""
    if not (system.active[0] >> lane) & 1:
        return status.TOO_FEW_NEIGHBORS
    reduced = (work.masks[REDUCED] >> lane) & 1
    stabilised = work.jitter[lane] > 0
    failed = (work.masks[FAILED] >> lane) & 1
    return (
        status.DRIFT_REDUCED * reduced | status.STABILISED * stabilised | status.UNSOLVED * failed
    )


@inline
def solve_group(
    fill: Callable[[*_Inputs], None],
    inputs: tuple[*_Inputs],
    rules: Rules,
    n: int,
    system: System,
    work: Stabiliser,
    targets: Iterable[int],
    flagged: np.ndarray,
) -> None:
    """Solve a group's systems with as much jitter as each needs, and write their status.

    `n` is what `begin` returned. Solving overwrites the systems, so `fill(*inputs)` writes them
    anew for each attempt. `targets` gives each lane's position in `flagged`.
    """
    settled = n == 0
    while not settled:
        fill(*inputs)
        settled = _settle(rules, n, system, work)
    for lane, target in enumerate(targets):
        flagged[target] = _status_bits(system, work, lane)
