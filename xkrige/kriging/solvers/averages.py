"""Averages over areas that may hold more samples than a neighbourhood.

Each node of the area is kriged from its own neighbours. The area's weights λ are the average of
the nodes', and its variance is the true one of those weights: k₀₀ - 2 λ·k₀ + λᵀKλ.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array, hstack

from xkrige.kriging.covariance import FieldCovariance
from xkrige.kriging.neighbourhood import Neighbourhood
from xkrige.kriging.problem import Data, KrigingSpec, Request, Solution
from xkrige.model import status
from xkrige.support.nodes import Nodes
from xkrige.support.stencil import gauss, product_rule
from xkrige.support.supports import POINT, Supports

_NODES_AT_ONCE = 2**16


def solve_averages(
    data: Data,
    spec: KrigingSpec,
    solve_points: Callable[[Supports, Request], Solution],
    targets: Supports,
    request: Request,
) -> Solution:
    """Solve targets that all have nodes."""
    nodes, m = targets.nodes, len(targets)
    assert nodes is not None
    owner, flags = nodes.owner, np.zeros(nodes.weights.size, np.uint8)
    weights: list[Any] = [csr_array((m, len(data)))] * request.count(spec.terms)
    of_nodes = replace(request, weights=True, columns=request.columns[:1])
    for first in range(0, len(owner), _NODES_AT_ONCE):
        run = slice(first, first + _NODES_AT_ONCE)
        part = solve_points(Supports(nodes.places[:, run]), of_nodes)
        flags[run], count = part.status[0], len(part.count)
        share = csr_array((nodes.weights[run], (owner[run], np.arange(count))), (m, count))
        weights = [old + share @ new for old, new in zip(weights, part.weights or (), strict=True)]

    flagged = np.bitwise_or.reduceat(flags, nodes.starts[:-1])
    everywhere = np.bitwise_and.reduceat(flags, nodes.starts[:-1])
    flagged[flagged & ~everywhere & status.TOO_FEW_NEIGHBORS > 0] |= status.PARTIAL
    values = data.values[:, request.columns.start : request.columns.stop]
    estimate = np.array([(side @ values).T for side in weights])
    variance = [
        error_variance(data, spec, w, None if s else targets) for s, w in enumerate(weights)
    ]
    counts = np.diff(weights[0].indptr).astype(np.int32)
    result = Solution(estimate, np.maximum(variance, 0)[:, None], flagged[None], counts)
    return replace(result, weights=weights if request.weights else None)


def error_variance(
    data: Data, spec: KrigingSpec, weights: Any, targets: Supports | None
) -> np.ndarray:
    """The variance of each row of weights on the data, less its target if there are targets."""
    used, columns = np.unique(weights.indices, return_inverse=True)
    if not used.size:
        return np.zeros(weights.shape[0])
    unknown = np.isnan(weights.sum(axis=1))
    weights = csr_array(
        (np.nan_to_num(weights.data), columns, weights.indptr), (len(unknown), used.size)
    )
    near = data.take(used)
    variance = weights.power(2) @ near.noise + _field_variance(
        spec.field, near.supports, weights, targets
    )
    if spec.error is not None:
        primary = np.arange(used.size)[near.primary]
        variance += _field_variance(
            spec.error, near.supports.take(primary), weights[:, primary], None
        )
    return np.where(unknown, np.nan, variance)


def _field_variance(
    field: FieldCovariance, samples: Supports, weights: Any, targets: Supports | None
) -> np.ndarray:
    if field.packed is None or samples.slopes is not None:
        rows = range(weights.shape[0])
        some = (None if targets is None else targets.take(slice(i, i + 1)) for i in rows)
        return np.array(
            [_in_full(field, samples, weights[[i]], t) for i, t in zip(rows, some, strict=True)]
        )
    # The error is one signed sum of point values. Taken whole, its large terms never appear.
    d = field.dimensions
    atoms = samples.as_nodes(d)
    signed, places = weights @ atoms.matrix, atoms.places[:d]
    if targets is not None and targets.nodes is not None:
        signed = hstack([signed, -targets.nodes.matrix], "csr")
        places = np.hstack([places, targets.nodes.places[:d]])
    error = Nodes(signed.indptr.astype(np.int64), places.take(signed.indices, axis=1), signed.data)
    variance = field.own(Supports(np.zeros((d, weights.shape[0])), error)) * (error.counts > 0)
    # Repeated measurements are next to one another, and share the nugget.
    points = np.flatnonzero(samples.kinds == POINT)
    place = np.cumsum(np.diff(samples.rows[:d, points], prepend=np.nan).any(axis=0)) - 1
    merged = csr_array((np.ones(points.size), (points, place)), (len(samples), len(samples)))
    return variance + field.packed.nugget * (weights @ merged).power(2).sum(axis=1)


def _in_full(field: FieldCovariance, samples: Supports, row: Any, target: Supports | None) -> float:
    if not row.nnz:
        return 0.0
    near, weights, variance = samples.take(row.indices), row.data, 0.0
    if target is not None:
        variance = field.own(target)[0] - 2 * weights @ field.between(near, target)[:, 0]
    step = max(2**21 // len(near), 1)
    for first in range(0, len(near), step):
        strip = field.between(near.take(slice(first, first + step)), near)
        variance += weights[first : first + step] @ strip @ weights
    return variance


def large_stencils(
    neighbourhood: Neighbourhood, targets: Supports
) -> Iterator[tuple[np.ndarray, Supports]]:
    """The targets that reach further than the neighbours of their centre, as sites with nodes."""
    index, search, stencil = neighbourhood.index, neighbourhood.search, targets.stencil
    assert stencil is not None and targets.edges is not None
    # For a box this is half its diagonal.
    second = 3 * stencil.fine[:, 0] @ stencil.fine[:, 1:] ** 2
    squares = (
        s * np.sum(index.stretched(e) ** 2, axis=0)
        for s, e in zip(second, targets.edges, strict=True)
    )
    size, reach = np.sqrt(sum(squares)), np.full(len(targets), np.inf)
    if search.n < index.size:
        # The reach changes no faster than the place, so every 16th target rules out most others.
        places, probe = index.stretched(targets.rows), np.arange(len(targets)) // 16 * 16
        least = index.reach(targets.rows[:, ::16], search.n).repeat(16)[: len(targets)]
        unsure = least - np.linalg.norm(places - places[:, probe], axis=0) <= size * 1.001
        if unsure.any():
            reach[unsure] = index.reach(targets.rows[:, unsure], search.n)
    large = np.flatnonzero(np.minimum(reach, search.radius or np.inf) < size * (1 - 1e-6))
    edges = len(targets.edges)
    with np.errstate(divide="ignore"):
        inside = np.minimum(search.n * (size[large] / reach[large]) ** edges, index.size)
    # At least 16 nodes for each sample, in a few sizes of rule.
    doublings = np.ceil(np.log2(np.clip(16 * inside, 2**edges, 2**20)) - 1e-6)
    panels = np.ceil(2 ** (doublings / edges) / 2).astype(int)
    for count in np.unique(panels):
        rule = stencil.fine
        if stencil.lags is not None and (2 * count) ** edges > len(rule):
            rule = product_rule(*[gauss(2, count)] * edges)
        alike, step = large[panels == count], max(2**19 // len(rule), 1)
        for first in range(0, len(alike), step):
            yield (
                alike[first : first + step],
                targets.take(alike[first : first + step]).expanded(rule),
            )
