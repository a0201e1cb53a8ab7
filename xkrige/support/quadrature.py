"""Quadrature over polygons and lines in the plane.

A lattice is laid along each polygon's principal axes. Green's theorem gives the exact area,
centroid and second moments of the polygon's share of every lattice cell, and four nodes with
those moments stand for it. In a whole cell they are the 2 × 2 Gauss rule.
"""

from typing import NamedTuple

import numpy as np

from xkrige.support.nodes import run_indices

_GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
#: ∫ 1, u, v, u², uv, v² over a unit cell.
_WHOLE = np.array([1, 1 / 2, 1 / 2, 1 / 3, 1 / 4, 1 / 3])


class Edges(NamedTuple):
    """Straight edges, sorted by the part they belong to. A polygon lies to their left."""

    part: np.ndarray
    start: np.ndarray  #: (2, edges)
    end: np.ndarray


class Rule(NamedTuple):
    """Nodes sorted by part, with weights that add up to its area or length."""

    part: np.ndarray
    places: np.ndarray
    weights: np.ndarray


def moment_nodes(moments: np.ndarray) -> np.ndarray:
    """(2, cells, 4): equally weighted nodes with the moments ∫ 1, u, v, u², uv, v² of each cell."""
    u, v, uu, uv, vv = moments[1:] / moments[0]
    uu, uv, vv = np.maximum(uu - u * u, 0), uv - u * v, np.maximum(vv - v * v, 0)
    root = np.sqrt(np.maximum(uu * vv - uv * uv, 0))
    matrix = np.array([[uu + root, uv], [uv, vv + root]]) / np.sqrt(uu + vv + 2 * root + 1e-30)
    signs = np.array([[-1, -1, 1, 1], [-1, 1, -1, 1]])
    return np.array([u, v])[..., None] + np.einsum("abc,bq->acq", matrix, signs)


def _own_moments(u: np.ndarray, v: np.ndarray, dv: np.ndarray) -> np.ndarray:
    """∮ G dv along edges, where ∂G/∂u is each moment's integrand; u and v are at `_GAUSS`."""
    terms = [u, u * u / 2, u * v, u**3 / 3, u * u * v / 2, u * v * v]
    return np.array([term.mean(axis=0) * dv for term in terms])


def _at_gauss(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    return start[:, None] + (end - start)[:, None] * _GAUSS[:, None]


def _cut_at_lattice(edges: Edges) -> Edges:
    """Split edges wherever either coordinate is whole."""
    count = len(edges.part)
    owners, times = [np.arange(count)] * 2, [np.zeros(count), np.ones(count)]
    for a, b in zip(edges.start, edges.end, strict=True):
        first = np.floor(np.minimum(a, b)).astype(np.int64) + 1
        crossings = np.maximum(np.ceil(np.maximum(a, b)).astype(np.int64) - first, 0)
        edge = np.repeat(np.arange(count), crossings)
        owners.append(edge)
        times.append((run_indices(first, crossings) - a[edge]) / (b - a)[edge])
    edge, time = np.concatenate(owners), np.concatenate(times)
    order = np.lexsort((time, edge))
    edge, time = edge[order], time[order]
    points = edges.start[:, edge] * (1 - time) + edges.end[:, edge] * time
    piece = np.flatnonzero(edge[1:] == edge[:-1])
    return Edges(edges.part[edge[piece]], points[:, piece], points[:, piece + 1])


def _cell_moments(edges: Edges, sides: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each occupied cell's part, its corner (2, cells), and its moments about that corner."""
    part, start, end = _cut_at_lattice(edges)
    corner = np.clip(np.floor((start + end) / 2), 0, sides[:, part] - 1).astype(np.int64)
    first_row = np.cumsum(sides[1]) - sides[1]
    width = int(sides[0].max())
    keys, cell = np.unique((first_row[part] + corner[1]) * width + corner[0], return_inverse=True)
    (u, v), dv = _at_gauss(start - corner, end - corner), end[1] - start[1]
    own = np.array([np.bincount(cell, m) for m in _own_moments(u, v, dv)])
    # An edge also covers the whole width of every cell to its left. A row's edges add up to 0.
    whole = np.array([np.bincount(cell, m) for m in _own_moments(np.ones_like(u), v, dv)])
    covered = -np.cumsum(whole, axis=1)
    gaps = np.where(covered[0, :-1] > 0.5, np.diff(keys) - 1, 0)
    inner = run_indices(keys[:-1] + 1, gaps)
    moments = np.concatenate([own + covered, np.repeat(_WHOLE[:, None], len(inner), 1)], axis=1)
    keys = np.concatenate([keys, inner])
    order = np.argsort(keys)
    row, column = np.divmod(keys[order], width)
    part = np.searchsorted(first_row, row, "right") - 1
    return part, np.array([column, row - first_row[part]]), moments[:, order]


def over_polygons(edges: Edges, side: np.ndarray, fewest: np.ndarray) -> Rule:
    """Nodes for each part, from at least `fewest` cells that are no wider than `side`."""
    part, parts = edges.part, len(side)
    first = np.searchsorted(part, np.arange(parts))
    origin = edges.start[:, first]
    start, end = edges.start - origin[:, part], edges.end - origin[:, part]
    u, v = _at_gauss(start, end)
    area, u, v, uu, uv, vv = (np.bincount(part, m) for m in _own_moments(u, v, end[1] - start[1]))
    skew, spread = 2 * (uv * area - u * v), (uu - vv) * area - u * u + v * v
    longest = np.lexsort((np.hypot(*(end - start)).astype("f4"), part))[np.append(first[1:], 0) - 1]
    # A square has no principal axes, and is best served by the direction of an edge.
    angle = np.where(
        np.hypot(skew, spread) > 1e-4 * area**3,
        np.arctan2(skew, spread) / 2,
        np.arctan2(*(end - start)[::-1, longest]),
    )
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    start, end = (np.einsum("abe,be->ae", turn[..., part], a) for a in (start, end))
    low = np.minimum.reduceat(start, first, axis=1)
    extent = np.maximum(np.maximum.reduceat(start, first, axis=1) - low, 1e-300)
    # A thin shape gets its cells along its length, however it winds.
    outline = np.bincount(part, np.hypot(*(end - start)))
    side = np.minimum(side, np.maximum(np.sqrt(np.abs(area) / fewest), outline / (8 * fewest)))
    sides = np.maximum(np.ceil(extent / side - 1e-6), 1).astype(np.int64)
    size = extent / sides
    start, end = ((a - low[:, part]) / size[:, part] for a in (start, end))
    part, corner, moments = _cell_moments(Edges(part, start, end), sides)
    real = (
        moments[0]
        > 1e-7 * np.maximum.reduceat(moments[0], np.searchsorted(part, range(parts)))[part]
    )
    part, corner, moments = part[real], corner[:, real], moments[:, real]
    local = (moment_nodes(moments) + corner[..., None]) * size[:, part, None] + low[:, part, None]
    places = np.einsum("bac,bcq->acq", turn[..., part], local) + origin[:, part, None]
    weights = moments[0] * size.prod(axis=0)[part] / 4
    return Rule(part.repeat(4), places.reshape(2, -1), weights.repeat(4))


def along_lines(edges: Edges, side: np.ndarray) -> Rule:
    """The two-point Gauss rule on stretches of the edges that are no longer than `side`."""
    step = edges.end - edges.start
    length = np.hypot(*step)
    counts = np.ceil(length / side[edges.part] - 1e-9).astype(np.int64)
    edge = np.repeat(np.arange(len(counts)), counts)
    time = (run_indices(0 * counts, counts)[:, None] + _GAUSS) / counts[edge, None]
    places = edges.start[:, edge, None] + step[:, edge, None] * time
    weights = length[edge] / counts[edge] / 2
    return Rule(edges.part[edge].repeat(2), places.reshape(2, -1), weights.repeat(2))
