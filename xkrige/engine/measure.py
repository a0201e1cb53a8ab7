"""Double sums Σ wᵢ wⱼ C(xᵢ - xⱼ) over many weighted nodes.

Nodes are cut into compact clumps. Seen from afar a clump's covariances are smooth, so 4 × 4
proxies, weighted to integrate the same cubics, stand for all its nodes.
"""

from typing import NamedTuple

import numpy as np

from .covariance import Packed, covary
from .jit import entry, frozen, inline
from .lanes import LANES, buffer, load, splat, spread, store, total
from .matrices import in_lanes
from .sites import Nodes, run_indices
from .tree import curve

_CLUMP = 16 * LANES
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


def _cut(nodes: Nodes, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An order of the nodes, and where each clump starts in it."""
    starts, stops = nodes.starts[:-1][nodes.counts > 0], nodes.starts[1:][nodes.counts > 0]
    if (stops - starts).max() <= _CLUMP:
        return np.arange(stops[-1]), starts
    low = np.minimum.reduceat(places, starts, axis=1)
    span = (np.maximum.reduceat(places, starts, axis=1) - low).max(axis=0) + 1e-300
    order, keys = curve((places - low.repeat(stops - starts, 1)) / span.repeat(stops - starts))
    keys = nodes.owner[order] << _PLACE_BITS | keys >> (60 - _PLACE_BITS)
    by_site = np.argsort(keys, kind="stable")
    order, keys = order[by_site], keys[by_site]
    while (large := stops - starts > _CLUMP).any():
        first, last = keys[starts[large]], keys[stops[large] - 1]
        bit = np.maximum(np.frexp(first ^ last)[1] - 1, 0)
        middle = np.searchsorted(keys, last >> bit << bit)
        middle = np.where(first == last, (starts[large] + stops[large]) // 2, middle)
        starts = np.sort(np.append(starts, middle))
        stops = np.append(starts[1:], len(keys))
    return order, starts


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
    order, starts = _cut(nodes, nodes.places[:dimensions])
    rows = np.vstack([nodes.places[:dimensions], nodes.weights]).take(order, axis=1)
    counts = np.diff(starts, append=len(order))
    proxies, balls, flat = _proxies(rows, starts)
    groups, each = -(-counts // LANES), proxies.shape[-1]
    first, useful = np.cumsum(groups) - groups, flat & (counts > each)
    padded = rows[:, starts].repeat(groups * LANES, axis=1)
    padded[-1] = 0
    padded[:, run_indices(first * LANES, counts)] = rows
    stand_ins = groups.sum() + (np.cumsum(useful) - 1) * (each // LANES)
    far = np.where(useful, stand_ins, first), np.where(useful, each, counts)
    clumps = np.column_stack([nodes.owner[starts], first, counts, *far])
    points = in_lanes(np.hstack([padded, proxies[:, useful].reshape(len(rows), -1)]))
    return Measure(points, frozen(clumps, np.int64), frozen(balls.T))


@inline
def _pair(
    model: Packed, a: Measure, i: int, b: Measure, j: int, apart: float, work: np.ndarray
) -> float:
    d, distance = model.dimensions, 0.0
    for axis in range(d):
        distance += (a.balls[i, axis] - b.balls[j, axis]) ** 2
    distance = np.sqrt(distance)
    ours = _PROXIES if distance > b.balls[j, d] + apart * a.balls[i, d] else _NODES
    theirs = _PROXIES if distance > a.balls[i, d] + apart * b.balls[j, d] else _NODES
    first, groups = b.clumps[j, theirs], (b.clumps[j, theirs + 1] + LANES - 1) // LANES
    result, out = splat(0.0), 4 * LANES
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
    own: bool,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    for i in range(len(a.clumps)):
        site = a.clumps[i, _SITE]
        for j in range(i if own else 0, len(b.clumps)):
            if own and b.clumps[j, _SITE] != site:
                break
            value = _pair(model, a, i, b, j, apart, work)
            out[site, 0 if own else b.clumps[j, _SITE]] += 2 * value if own and j > i else value


def sums_between(model: Packed, a: Nodes, b: Nodes, apart: float) -> np.ndarray:
    """(sites of a, sites of b). Proxies stand for a clump from `apart` of its radii on."""
    out, first = np.zeros((len(a.counts), len(b.counts))), measure(a, model.dimensions)
    second = first if b is a else measure(b, model.dimensions)
    _sum_pairs(model, first, second, apart, False, buffer(4 + _CLUMP // LANES), out)
    return (out + out.T) / 2 if b is a else out


def own_sums(model: Packed, nodes: Nodes, apart: float) -> np.ndarray:
    """The diagonal of ``sums_between(model, nodes, nodes, apart)``."""
    out = np.zeros((len(nodes.counts), 1))
    if nodes.weights.size:
        clumped = measure(nodes, model.dimensions)
        _sum_pairs(model, clumped, clumped, apart, True, buffer(4 + _CLUMP // LANES), out)
    return out[:, 0]
