"""Double sums Σ wᵢ wⱼ C(xᵢ - xⱼ) over many weighted nodes.

Nodes are cut into compact clumps. Seen from afar a clump's covariances are smooth, so 4 × 4
proxies, weighted to integrate the same cubics, stand for all its nodes. In a very large site,
clumps form districts that have proxies too.
"""

from typing import NamedTuple

import numpy as np

from xkrige.kernels.covariance.formulas import Packed, covary
from xkrige.kernels.covariance.matrices import in_lanes
from xkrige.kernels.jit import entry, frozen, inline, step
from xkrige.kernels.search.tree import curve
from xkrige.kernels.simd import LANES, buffer, load, splat, spread, store, total
from xkrige.support.nodes import Nodes, run_indices

_CLUMP = 256
_DISTRICT = 32 * _CLUMP
_VERY_LARGE = 16 * _DISTRICT
_PLACE_BITS = 36
#: Columns of `Measure.clumps`: the site, then the first group and the count of nodes and proxies.
_SITE, _NODES, _PROXIES = 0, 1, 3
#: A clump this much thinner than long is flat enough for two layers of proxies.
_FLAT = 0.03


class Measure(NamedTuple):
    """Sites as clumps of weighted nodes."""

    points: np.ndarray  #: (groups, dimensions + 1, LANES): coordinates and weights
    clumps: np.ndarray
    balls: np.ndarray  #: (clumps, dimensions + 1): each one's centre and radius
    #: (districts, 3): the first and last clump, and the row of `clumps` for the whole, or -1
    districts: np.ndarray


def _arrange(nodes: Nodes, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An order of the nodes, by site and then along a Morton curve, and keys in that order."""
    counts = nodes.counts[nodes.counts > 0]
    if counts.max() <= _CLUMP:
        return np.arange(counts.sum()), nodes.owner
    starts = np.cumsum(counts) - counts
    low = np.minimum.reduceat(places, starts, axis=1)
    span = (np.maximum.reduceat(places, starts, axis=1) - low).max(axis=0) + 1e-300
    order, keys = curve((places - low.repeat(counts, 1)) / span.repeat(counts))
    keys = nodes.owner[order] << _PLACE_BITS | keys >> (60 - _PLACE_BITS)
    by_site = np.argsort(keys, kind="stable")
    return order[by_site], keys[by_site]


def _cut(keys: np.ndarray, starts: np.ndarray, longest: int) -> np.ndarray:
    """Halve the runs of keys from `starts` on until none is longer than `longest`."""
    while (large := (stops := np.append(starts[1:], len(keys))) - starts > longest).any():
        first, last = keys[starts[large]], keys[stops[large] - 1]
        bit = np.maximum(np.frexp(first ^ last)[1] - 1, 0)
        middle = np.searchsorted(keys, last >> bit << bit)
        middle = np.where(first == last, (starts[large] + stops[large]) // 2, middle)
        starts = np.sort(np.append(starts, middle))
    return starts


def _lagrange(t: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """(nodes, len(t)): the interpolating polynomials of `nodes`."""
    inverse = np.linalg.inv(np.vander(nodes, increasing=True))
    return np.array([np.polynomial.polynomial.polyval(t, column) for column in inverse.T])


def _proxies(rows: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each clump: proxies (rows, clumps, count), its ball, and whether the proxies hold."""
    places, counts = rows[:-1], np.diff(starts, append=rows.shape[1])
    d = len(places)
    mean = np.add.reduceat(places, starts, axis=1) / counts
    local, axes = places - mean.repeat(counts, axis=1), np.eye(d)[None]
    if d > 2:
        scatter = [[np.add.reduceat(a * b, starts) for a in local] for b in local]
        axes = np.linalg.eigh(np.moveaxis(np.array(scatter), -1, 0))[1][..., ::-1]
        local = np.array([(axes[..., k].T.repeat(counts, 1) * local).sum(axis=0) for k in range(d)])
    low, high = np.minimum.reduceat(local, starts, axis=1), np.maximum.reduceat(local, starts, 1)
    middle, half = (low + high) / 2, (high - low) / 2
    scaled = (local - middle.repeat(counts, 1)) / np.maximum(half, 1e-300).repeat(counts, 1)
    grids = [np.polynomial.legendre.leggauss(order)[0] for order in (4, 4, 2, 1)[:d]]
    bases = [_lagrange(t, grid) for t, grid in zip(scaled, grids, strict=True)]
    weights, offsets = [], []
    for index in np.ndindex(*map(len, grids)):
        share = rows[-1].copy()
        for basis, i in zip(bases, index, strict=True):
            share *= basis[i]
        weights.append(np.add.reduceat(share, starts))
        offsets.append(
            middle + half * np.array([[g[i]] for g, i in zip(grids, index, strict=True)])
        )
    axes = np.broadcast_to(axes, (len(starts), d, d))
    proxies = mean[..., None] + np.einsum("cak,qkc->acq", axes, np.array(offsets))
    centres = mean + np.einsum("cak,kc->ac", axes, middle)
    flat = (half[2:3] <= _FLAT * half[0]).all(axis=0) & (half[3:] <= 1e-4 * half[0]).all(axis=0)
    balls = np.vstack([centres, np.linalg.norm(half, axis=0)])
    return np.concatenate([proxies, np.transpose(weights)[None]]), balls, flat


def measure(nodes: Nodes, dimensions: int) -> Measure:
    """Cut each site's nodes into clumps."""
    order, keys = _arrange(nodes, nodes.places[:dimensions])
    rows = np.vstack([nodes.places[:dimensions], nodes.weights]).take(order, axis=1)
    outer, is_large = nodes.starts[:-1][nodes.counts > 0], nodes.counts.max() > _VERY_LARGE
    outer = _cut(keys, outer, _DISTRICT) if is_large else outer
    starts = _cut(keys, outer, _CLUMP)
    counts = np.diff(starts, append=len(order))
    groups = -(-counts // LANES)
    first = np.cumsum(groups) - groups
    padded = rows[:, starts].repeat(groups * LANES, axis=1)
    padded[-1] = 0
    padded[:, run_indices(first * LANES, counts)] = rows

    proxies, balls, useful = _proxies(rows, starts)
    each, site, whole = proxies.shape[-1], nodes.owner[starts], np.full(len(outer), -1)
    useful &= counts > each
    if is_large:
        more, around, flat = _proxies(rows, outer)
        flat &= nodes.counts[nodes.owner[outer]] > _VERY_LARGE
        whole[flat] = len(starts) + np.flatnonzero(flat)
        proxies, balls, useful = (
            np.hstack([proxies, more]),
            np.hstack([balls, around]),
            np.append(useful, flat),
        )
        site, first, counts = (np.pad(column, (0, len(outer))) for column in (site, first, counts))
    stand_ins = groups.sum() + (np.cumsum(useful) - 1) * (each // LANES)
    far = np.where(useful, stand_ins, first), np.where(useful, each, counts)
    bounds = np.searchsorted(starts, np.append(outer, len(order)))
    return Measure(
        in_lanes(np.hstack([padded, proxies[:, useful].reshape(len(rows), -1)])),
        frozen(np.column_stack([site, first, counts, *far]), np.int64),
        frozen(balls.T),
        frozen(np.column_stack([bounds[:-1], bounds[1:], whole]), np.int64),
    )


@inline
def _is_far(a: Measure, i: int, b: Measure, j: int, apart: float) -> bool:
    """Whether the proxies of a's clump i will do for b's clump j."""
    d, distance = a.balls.shape[1] - 1, 0.0
    for axis in range(d):
        distance += (a.balls[i, axis] - b.balls[j, axis]) ** 2
    return distance > (b.balls[j, d] + apart * a.balls[i, d]) ** 2


@step
def _pair(
    model: Packed, a: Measure, i: int, b: Measure, j: int, apart: float, work: np.ndarray
) -> float:
    ours = _PROXIES if _is_far(a, i, b, j, apart) else _NODES
    theirs = _PROXIES if _is_far(b, j, a, i, apart) else _NODES
    first, groups = b.clumps[j, theirs], (b.clumps[j, theirs + 1] + LANES - 1) // LANES
    d, result, out = model.dimensions, splat(0.0), 4 * LANES
    for k in range(a.clumps[i, ours + 1]):
        at = (a.clumps[i, ours] + k // LANES) * (d + 1) * LANES + k % LANES
        for axis in range(d):
            store(work, axis * LANES, spread(a.points, at + axis * LANES))
        covary(model, 0.0, 0.0, b.points, first, d + 1, groups, work, 0, work, out)
        row = splat(0.0)
        for g in range(groups):
            row += load(work, out + g * LANES) * load(b.points, ((first + g) * (d + 1) + d) * LANES)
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
    """If a and b are the `same`, each pair is taken once, and one column of `out` means "own"."""
    own = same and out.shape[1] == 1
    for p in range(len(a.districts)):
        site, ours = a.clumps[a.districts[p, 0], _SITE], a.districts[p, 2]
        for q in range(p if same else 0, len(b.districts)):
            other, theirs, value = b.clumps[b.districts[q, 0], _SITE], b.districts[q, 2], 0.0
            if own and other != site:
                break
            if (
                min(ours, theirs) >= 0
                and _is_far(a, ours, b, theirs, apart)
                and _is_far(b, theirs, a, ours, apart)
            ):
                value = _pair(model, a, ours, b, theirs, apart, work)
            else:
                for i in range(a.districts[p, 0], a.districts[p, 1]):
                    for j in range(i if same and p == q else b.districts[q, 0], b.districts[q, 1]):
                        value += _pair(model, a, i, b, j, apart, work) / (1 + (same and i == j))
            out[site, 0 if own else other] += value
            if same:
                out[other, 0 if own else site] += value


def sums_between(model: Packed, a: Nodes, b: Nodes, apart: float) -> np.ndarray:
    """(sites of a, sites of b). Proxies stand for a clump from `apart` of its radii on."""
    out, first = np.zeros((len(a.counts), len(b.counts))), measure(a, model.dimensions)
    second = first if b is a else measure(b, model.dimensions)
    _sum_pairs(model, first, second, apart, b is a, buffer(4 + _CLUMP // LANES), out)
    return out


def own_sums(model: Packed, nodes: Nodes, apart: float) -> np.ndarray:
    """The diagonal of ``sums_between(model, nodes, nodes, apart)``."""
    out = np.zeros((len(nodes.counts), 1))
    if nodes.weights.size:
        clumped = measure(nodes, model.dimensions)
        _sum_pairs(model, clumped, clumped, apart, True, buffer(4 + _CLUMP // LANES), out)
    return out[:, 0]
