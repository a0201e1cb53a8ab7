"""Quadrature over polygons and lines in the plane.

A lattice is laid along each polygon's principal axes. Green's theorem gives the exact area,
centroid and second moments of the polygon's share of every lattice cell, and four nodes with
those moments stand for it. In a whole cell they are the 2 × 2 Gauss rule.
"""

from typing import NamedTuple

import numpy as np

from xkrige.support.nodes import run_indices

#: The nodes of the two-point Gauss rule on 0..1.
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
    """Return four equally weighted nodes, (2, cells, 4), with the moments of each cell.

    The moments are ∫ 1, u, v, u², uv, v². The nodes lie at the centroid plus √C (±1, ±1), where C
    is the covariance of u and v, and √C = (C + √det C I) / √(trace C + 2 √det C).
    """
    u, v, uu, uv, vv = moments[1:] / moments[0]
    var_u = np.maximum(uu - u * u, 0)
    var_v = np.maximum(vv - v * v, 0)
    cov = uv - u * v
    root_det = np.sqrt(np.maximum(var_u * var_v - cov * cov, 0))
    norm = np.sqrt(var_u + var_v + 2 * root_det + 1e-30)
    root = np.array([[var_u + root_det, cov], [cov, var_v + root_det]]) / norm
    signs = np.array([[-1, -1, 1, 1], [-1, 1, -1, 1]])
    return np.array([u, v])[..., None] + np.einsum("abc,bq->acq", root, signs)


def _edge_moments(u: np.ndarray, v: np.ndarray, dv: np.ndarray) -> np.ndarray:
    """Return each edge's share of the six moments, by Green's theorem.

    A moment is ∮ G dv, where ∂G/∂u is its integrand. `u` and `v` are at the `_GAUSS` nodes of the
    edges.
    """
    terms = [u, u * u / 2, u * v, u**3 / 3, u * u * v / 2, u * v * v]
    return np.array([term.mean(axis=0) * dv for term in terms])


def _at_gauss(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Return the Gauss nodes of edges, as (coordinates, nodes, edges)."""
    return start[:, None] + (end - start)[:, None] * _GAUSS[:, None]


def _cut_at_lattice(edges: Edges) -> Edges:
    """Split edges wherever either coordinate is whole."""
    count = len(edges.part)
    # A cut is an edge and a time along it, from 0 at its start to 1 at its end.
    owners = [np.arange(count), np.arange(count)]
    times = [np.zeros(count), np.ones(count)]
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
    starts = np.flatnonzero(edge[1:] == edge[:-1])
    return Edges(edges.part[edge[starts]], points[:, starts], points[:, starts + 1])


def _cell_moments(edges: Edges, shape: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each occupied cell's part, its corner (2, cells), and its moments about that corner.

    The edges are in units of cells. `shape` is (2, parts): the columns and rows of each lattice.
    """
    part, start, end = _cut_at_lattice(edges)
    corner = np.clip(np.floor((start + end) / 2), 0, shape[:, part] - 1).astype(np.int64)
    # The lattices are stacked one above another, so that one key numbers the cells of them all.
    first_row = np.cumsum(shape[1]) - shape[1]
    width = int(shape[0].max())
    keys, cell = np.unique((first_row[part] + corner[1]) * width + corner[0], return_inverse=True)
    u, v = _at_gauss(start - corner, end - corner)
    dv = end[1] - start[1]
    own = np.array([np.bincount(cell, m) for m in _edge_moments(u, v, dv)])
    # An edge also covers the whole width of every cell to its left. A row's edges add up to 0.
    whole = np.array([np.bincount(cell, m) for m in _edge_moments(np.ones_like(u), v, dv)])
    covered = -np.cumsum(whole, axis=1)
    # The cells between two that hold edges are wholly inside the polygon, or wholly outside.
    inner_counts = np.where(covered[0, :-1] > 0.5, np.diff(keys) - 1, 0)
    inner = run_indices(keys[:-1] + 1, inner_counts)
    moments = np.concatenate([own + covered, np.repeat(_WHOLE[:, None], len(inner), 1)], axis=1)
    keys = np.concatenate([keys, inner])
    order = np.argsort(keys)
    row, column = np.divmod(keys[order], width)
    part = np.searchsorted(first_row, row, "right") - 1
    return part, np.array([column, row - first_row[part]]), moments[:, order]


def _principal_axes(edges: Edges, first: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each part's area, and the rotation (2, 2, parts) onto its principal axes.

    `first` is each part's first edge. The angle θ has tan 2θ = 2 cov(u, v) / (var u - var v).
    """
    part, start, end = edges
    step = end - start
    u, v = _at_gauss(start, end)
    moments = _edge_moments(u, v, step[1])
    area, u, v, uu, uv, vv = (np.bincount(part, m) for m in moments)
    skew = 2 * (uv * area - u * v)
    spread = (uu - vv) * area - u * u + v * v
    has_axes = np.hypot(skew, spread) > 1e-4 * area**3
    # A square has no principal axes, and is best served by the direction of an edge.
    by_length = np.lexsort((np.hypot(*step).astype("f4"), part))
    last = np.append(first[1:], 0) - 1
    longest_dx, longest_dy = step[:, by_length[last]]
    angle = np.where(has_axes, np.arctan2(skew, spread) / 2, np.arctan2(longest_dy, longest_dx))
    return area, np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])


def over_polygons(edges: Edges, side: np.ndarray, fewest: np.ndarray) -> Rule:
    """Return nodes for each part, from at least `fewest` cells that are no wider than `side`."""
    part = edges.part
    parts = np.arange(len(side))

    # Move each part to its first vertex, and turn it onto its principal axes.
    first = np.searchsorted(part, parts)
    origin = edges.start[:, first]
    start, end = edges.start - origin[:, part], edges.end - origin[:, part]
    area, turn = _principal_axes(Edges(part, start, end), first)
    start, end = (np.einsum("abe,be->ae", turn[..., part], a) for a in (start, end))

    # Lay a lattice over its bounds. A thin shape gets its cells along its length, however it winds.
    low = np.minimum.reduceat(start, first, axis=1)
    extent = np.maximum(np.maximum.reduceat(start, first, axis=1) - low, 1e-300)
    perimeter = np.bincount(part, np.hypot(*(end - start)))
    side_for_fewest = np.maximum(np.sqrt(np.abs(area) / fewest), perimeter / (8 * fewest))
    side = np.minimum(side, side_for_fewest)
    shape = np.maximum(np.ceil(extent / side - 1e-6), 1).astype(np.int64)
    size = extent / shape
    start, end = ((a - low[:, part]) / size[:, part] for a in (start, end))

    # Find the part's share of each cell, and drop the shares that are negligible.
    part, corner, moments = _cell_moments(Edges(part, start, end), shape)
    largest_share = np.maximum.reduceat(moments[0], np.searchsorted(part, parts))
    kept = moments[0] > 1e-7 * largest_share[part]
    part, corner, moments = part[kept], corner[:, kept], moments[:, kept]

    # Give each cell its four nodes, and move them back.
    local = (moment_nodes(moments) + corner[..., None]) * size[:, part, None] + low[:, part, None]
    places = np.einsum("bac,bcq->acq", turn[..., part], local) + origin[:, part, None]
    weights = moments[0] * size.prod(axis=0)[part] / 4
    return Rule(part.repeat(4), places.reshape(2, -1), weights.repeat(4))


def along_lines(edges: Edges, side: np.ndarray) -> Rule:
    """Return the two-point Gauss rule on stretches of the edges that are no longer than `side`."""
    step = edges.end - edges.start
    length = np.hypot(*step)
    counts = np.ceil(length / side[edges.part] - 1e-9).astype(np.int64)
    edge = np.repeat(np.arange(len(counts)), counts)
    stretch = run_indices(np.zeros_like(counts), counts)
    time = (stretch[:, None] + _GAUSS) / counts[edge, None]
    places = edges.start[:, edge, None] + step[:, edge, None] * time
    weights = length[edge] / counts[edge] / 2
    return Rule(edges.part[edge].repeat(2), places.reshape(2, -1), weights.repeat(2))
