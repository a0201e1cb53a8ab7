"""Double sums Σ wᵢ wⱼ C(xᵢ - xⱼ) over many weighted nodes.

Nodes are cut into compact clumps. Seen from afar a clump's covariances are smooth, so 4 × 4
proxies, weighted to integrate the same cubics, stand for all its nodes. In a very large support,
clumps form districts that have proxies too.
"""

from typing import NamedTuple

import numpy as np

from xkrige.kernels.covariance.formulas import covary
from xkrige.kernels.covariance.matrices import in_lanes
from xkrige.kernels.covariance.packing import Packed
from xkrige.kernels.jit import entry, frozen, inline, step
from xkrige.kernels.search.tree import curve
from xkrige.kernels.simd import LANES, buffer, load, splat, spread, store, total
from xkrige.support.nodes import Nodes, run_indices

#: The most nodes in a clump, and in a district.
_CLUMP = 256
_DISTRICT = 32 * _CLUMP
#: A support with more nodes than this is cut into districts.
_VERY_LARGE = 16 * _DISTRICT
#: A node's key is its support, followed by this many bits of its Morton key.
_PLACE_BITS = 36
#: Columns of `Measure.clumps`: the support, then the first group and the count of the nodes, and
#: the same two of the proxies.
_SUPPORT, _NODES, _PROXIES = 0, 1, 3
#: A clump this much thinner than long is flat enough for two layers of proxies.
_FLAT = 0.03


class Measure(NamedTuple):
    """Supports as clumps of weighted nodes."""

    points: np.ndarray  #: (groups, dimensions + 1, LANES): coordinates and weights
    clumps: np.ndarray  #: (clumps, 5)
    balls: np.ndarray  #: (clumps, dimensions + 1): each one's centre and radius
    #: (districts, 3): the first and last clump, and the row of `clumps` for the whole, or -1
    districts: np.ndarray


def _arrange(nodes: Nodes, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes' order, by support and then along a Morton curve, and their sorted keys."""
    counts = nodes.counts[nodes.counts > 0]
    if counts.max() <= _CLUMP:
        return np.arange(counts.sum()), nodes.owner
    starts = np.cumsum(counts) - counts
    low = np.minimum.reduceat(places, starts, axis=1)
    span = (np.maximum.reduceat(places, starts, axis=1) - low).max(axis=0) + 1e-300
    in_unit_box = (places - low.repeat(counts, 1)) / span.repeat(counts)
    order, keys = curve(in_unit_box)
    keys = (nodes.owner[order] << _PLACE_BITS) | (keys >> (60 - _PLACE_BITS))
    by_support = np.argsort(keys, kind="stable")
    return order[by_support], keys[by_support]


def _cut(keys: np.ndarray, starts: np.ndarray, longest: int) -> np.ndarray:
    """Return the starts of runs of keys, halved until none is longer than `longest`."""
    while True:
        stops = np.append(starts[1:], len(keys))
        large = stops - starts > longest
        if not large.any():
            return starts
        first, last = keys[starts[large]], keys[stops[large] - 1]
        # Cut at the highest bit in which a run's keys differ.
        bit = np.maximum(np.frexp(first ^ last)[1] - 1, 0)
        middle = np.searchsorted(keys, last >> bit << bit)
        middle = np.where(first == last, (starts[large] + stops[large]) // 2, middle)
        starts = np.sort(np.append(starts, middle))


def _lagrange(t: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Return the Lagrange polynomials of `nodes` at t, as (nodes, len(t))."""
    inverse = np.linalg.inv(np.vander(nodes, increasing=True))
    return np.array([np.polynomial.polynomial.polyval(t, column) for column in inverse.T])


def _proxies(rows: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each clump's proxies (rows, clumps, count), its ball, and whether the proxies hold.

    Proxy q is a Gauss point of the clump's box. Its weight is Σ wᵢ Lq(xᵢ) over the clump's nodes,
    where Lq is its Lagrange polynomial.
    """
    places = rows[:-1]
    counts = np.diff(starts, append=rows.shape[1])
    d = len(places)
    mean = np.add.reduceat(places, starts, axis=1) / counts
    local = places - mean.repeat(counts, axis=1)
    axes = np.eye(d)[None]
    if d > 2:  # turn each clump to its principal axes, the longest first
        scatter = [[np.add.reduceat(a * b, starts) for a in local] for b in local]
        axes = np.linalg.eigh(np.moveaxis(np.array(scatter), -1, 0))[1][..., ::-1]
        local = np.array([(axes[..., k].T.repeat(counts, 1) * local).sum(axis=0) for k in range(d)])
    low = np.minimum.reduceat(local, starts, axis=1)
    high = np.maximum.reduceat(local, starts, 1)
    middle = (low + high) / 2
    half = (high - low) / 2
    scaled = (local - middle.repeat(counts, 1)) / np.maximum(half, 1e-300).repeat(counts, 1)
    grids = [np.polynomial.legendre.leggauss(order)[0] for order in (4, 4, 2, 1)[:d]]
    bases = [_lagrange(t, grid) for t, grid in zip(scaled, grids, strict=True)]
    weights = []
    offsets = []
    for index in np.ndindex(*map(len, grids)):
        share = rows[-1].copy()
        for basis, i in zip(bases, index, strict=True):
            share *= basis[i]
        weights.append(np.add.reduceat(share, starts))
        gauss_point = np.array([[grid[i]] for grid, i in zip(grids, index, strict=True)])
        offsets.append(middle + half * gauss_point)
    axes = np.broadcast_to(axes, (len(starts), d, d))
    proxies = mean[..., None] + np.einsum("cak,qkc->acq", axes, np.array(offsets))
    centres = mean + np.einsum("cak,kc->ac", axes, middle)
    thin_in_third = (half[2:3] <= _FLAT * half[0]).all(axis=0)
    thin_in_fourth = (half[3:] <= 1e-4 * half[0]).all(axis=0)
    flat = thin_in_third & thin_in_fourth
    balls = np.vstack([centres, np.linalg.norm(half, axis=0)])
    return np.concatenate([proxies, np.transpose(weights)[None]]), balls, flat


def _pad_clumps(
    rows: np.ndarray, starts: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes with each clump filled out to whole groups, and each clump's first group.

    The padding repeats a clump's first node, with no weight.
    """
    groups = (counts + LANES - 1) // LANES
    first = np.cumsum(groups) - groups
    padded = rows[:, starts].repeat(groups * LANES, axis=1)
    padded[-1] = 0
    padded[:, run_indices(first * LANES, counts)] = rows
    return padded, first


def measure(nodes: Nodes, dimensions: int) -> Measure:
    """Cut each support's nodes into clumps and districts, and give those their proxies."""
    order, keys = _arrange(nodes, nodes.places[:dimensions])
    rows = np.vstack([nodes.places[:dimensions], nodes.weights]).take(order, axis=1)
    district_starts = nodes.starts[:-1][nodes.counts > 0]
    is_large = nodes.counts.max() > _VERY_LARGE
    if is_large:
        district_starts = _cut(keys, district_starts, _DISTRICT)
    starts = _cut(keys, district_starts, _CLUMP)
    counts = np.diff(starts, append=len(order))
    support = nodes.owner[starts]
    padded, first = _pad_clumps(rows, starts, counts)

    proxies, balls, useful = _proxies(rows, starts)
    proxies_each = proxies.shape[-1]
    useful &= counts > proxies_each
    whole = np.full(len(district_starts), -1)
    if is_large:
        # Each district is added as one more clump, which has proxies but no nodes.
        district_proxies, district_balls, flat = _proxies(rows, district_starts)
        flat &= nodes.counts[nodes.owner[district_starts]] > _VERY_LARGE
        whole[flat] = len(starts) + np.flatnonzero(flat)
        proxies = np.hstack([proxies, district_proxies])
        balls = np.hstack([balls, district_balls])
        useful = np.append(useful, flat)
        added = (0, len(district_starts))
        support, first, counts = (np.pad(column, added) for column in (support, first, counts))

    # The proxies follow all the nodes. A clump without useful ones is its own stand-in from afar.
    node_groups = padded.shape[1] // LANES
    first_proxy = node_groups + (np.cumsum(useful) - 1) * (proxies_each // LANES)
    far_first = np.where(useful, first_proxy, first)
    far_counts = np.where(useful, proxies_each, counts)
    points = np.hstack([padded, proxies[:, useful].reshape(len(rows), -1)])
    bounds = np.searchsorted(starts, np.append(district_starts, len(order)))
    return Measure(
        points=in_lanes(points),
        clumps=frozen(np.column_stack([support, first, counts, far_first, far_counts]), np.int64),
        balls=frozen(balls.T),
        districts=frozen(np.column_stack([bounds[:-1], bounds[1:], whole]), np.int64),
    )


@inline
def _is_far(a: Measure, i: int, b: Measure, j: int, apart: float) -> bool:
    """Return whether the proxies of a's clump i will do for b's clump j."""
    d = a.balls.shape[1] - 1
    distance = 0.0
    for axis in range(d):
        distance += (a.balls[i, axis] - b.balls[j, axis]) ** 2
    return distance > (b.balls[j, d] + apart * a.balls[i, d]) ** 2


@step
def _pair(
    model: Packed, a: Measure, i: int, b: Measure, j: int, apart: float, work: np.ndarray
) -> float:
    """Return Σ w w' C(x - x') between a's clump i and b's clump j, by proxies if they will do."""
    ours = _PROXIES if _is_far(a, i, b, j, apart) else _NODES
    theirs = _PROXIES if _is_far(b, j, a, i, apart) else _NODES
    first = b.clumps[j, theirs]
    groups = (b.clumps[j, theirs + 1] + LANES - 1) // LANES
    d = model.dimensions
    result = splat(0.0)
    out = 4 * LANES
    for k in range(a.clumps[i, ours + 1]):
        at = (a.clumps[i, ours] + k // LANES) * (d + 1) * LANES + k % LANES
        for axis in range(d):
            store(work, axis * LANES, spread(a.points, at + axis * LANES))
        covary(model, 0.0, 0.0, b.points, first, d + 1, groups, work, 0, work, out)
        row = splat(0.0)
        for g in range(groups):
            weights_at = ((first + g) * (d + 1) + d) * LANES
            row += load(work, out + g * LANES) * load(b.points, weights_at)
        result += row * spread(a.points, at + d * LANES)
    return total(result)


@entry
def _sum_pairs(
    model: Packed,
    a: Measure,
    b: Measure,
    apart: float,
    same: bool,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add the sum over each pair of districts to out[support of a, support of b].

    If a and b are the `same`, each pair is taken once. If `out` then has one column, only each
    support's sum with itself is made.
    """
    own = same and out.shape[1] == 1
    for p in range(len(a.districts)):
        support = a.clumps[a.districts[p, 0], _SUPPORT]
        ours = a.districts[p, 2]
        for q in range(p if same else 0, len(b.districts)):
            other = b.clumps[b.districts[q, 0], _SUPPORT]
            theirs = b.districts[q, 2]
            value = 0.0
            if own and other != support:
                break
            if (
                min(ours, theirs) >= 0
                and _is_far(a, ours, b, theirs, apart)
                and _is_far(b, theirs, a, ours, apart)
            ):
                value = _pair(model, a, ours, b, theirs, apart, work)
            else:
                for i in range(a.districts[p, 0], a.districts[p, 1]):
                    start = i if same and p == q else b.districts[q, 0]
                    for j in range(start, b.districts[q, 1]):
                        # The value is added twice below, so a clump with itself counts half.
                        repeats = 2 if same and i == j else 1
                        value += _pair(model, a, i, b, j, apart, work) / repeats
            out[support, 0 if own else other] += value
            if same:
                out[other, 0 if own else support] += value


def sums_between(model: Packed, a: Nodes, b: Nodes, apart: float) -> np.ndarray:
    """Return the double sums, as (supports of a, supports of b).

    Proxies stand for a clump from a distance of `apart` times its radius on.
    """
    out = np.zeros((len(a.counts), len(b.counts)))
    first = measure(a, model.dimensions)
    second = first if b is a else measure(b, model.dimensions)
    _sum_pairs(model, first, second, apart, b is a, buffer(4 + _CLUMP // LANES), out)
    return out


def own_sums(model: Packed, nodes: Nodes, apart: float) -> np.ndarray:
    """Return the diagonal of ``sums_between(model, nodes, nodes, apart)``."""
    out = np.zeros((len(nodes.counts), 1))
    if nodes.weights.size:
        clumped = measure(nodes, model.dimensions)
        _sum_pairs(model, clumped, clumped, apart, True, buffer(4 + _CLUMP // LANES), out)
    return out[:, 0]
