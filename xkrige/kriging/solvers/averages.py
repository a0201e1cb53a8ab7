"""Averages over areas that may hold more samples than a neighbourhood.

Each node of the area is kriged from its own neighbours. The area's weights λ are the average of
the nodes', and its variance is the true one of those weights: k₀₀ - 2 λ·k₀ + λᵀKλ.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, hstack

from xkrige.kernels.index import Index
from xkrige.kriging.covariance import FieldCovariance
from xkrige.kriging.neighbourhood import Neighbourhood
from xkrige.kriging.problem import Data, KrigingSpec, Request, Solution
from xkrige.model import status
from xkrige.model.spacetime import has_zonal_nugget
from xkrige.support.nodes import Nodes
from xkrige.support.stencil import Stencil, gauss, product_rule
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
    nodes = targets.nodes
    assert nodes is not None
    m = len(targets)
    owner = nodes.owner
    node_flags = np.zeros(nodes.weights.size, np.uint8)
    weights = [csr_array((m, len(data)))] * request.count(spec.terms)
    node_request = replace(request, weights=True, columns=request.columns[:1])
    for first in range(0, len(owner), _NODES_AT_ONCE):
        run = slice(first, first + _NODES_AT_ONCE)
        part = solve_points(Supports(nodes.places[:, run]), node_request)
        node_flags[run] = part.status[0]
        count = len(part.count)
        share = csr_array((nodes.weights[run], (owner[run], np.arange(count))), (m, count))
        weights = [old + share @ new for old, new in zip(weights, part.weights or (), strict=True)]

    flagged = _flags_of_averages(node_flags, nodes)
    values = data.values[:, request.columns.start : request.columns.stop]
    estimate = np.array([(of_rhs @ values).T for of_rhs in weights])
    # Only the first right-hand side, the value, has a covariance with the field.
    variance = [error_variance(data, spec, weights[0], targets)]
    variance += [error_variance(data, spec, of_rhs, None) for of_rhs in weights[1:]]
    counts = np.diff(weights[0].indptr).astype(np.int32)
    result = Solution(estimate, np.maximum(variance, 0)[:, None], flagged[None], counts)
    return replace(result, weights=weights if request.weights else None)


def _flags_of_averages(node_flags: np.ndarray, nodes: Nodes) -> np.ndarray:
    """Return each average's status: its nodes' flags, and `PARTIAL` if only some are in reach."""
    anywhere = np.bitwise_or.reduceat(node_flags, nodes.starts[:-1])
    everywhere = np.bitwise_and.reduceat(node_flags, nodes.starts[:-1])
    is_partial = (anywhere & ~everywhere & status.TOO_FEW_NEIGHBORS) > 0
    anywhere[is_partial] |= status.PARTIAL
    return anywhere


def error_variance(
    data: Data, spec: KrigingSpec, weights: csr_array, targets: Supports | None
) -> np.ndarray:
    """Return the variance of each row's weighted sum of the data, less its target if it has one."""
    used, columns = np.unique(weights.indices, return_inverse=True)
    if not used.size:
        return np.zeros(weights.shape[0])
    unknown = np.isnan(weights.sum(axis=1))
    weights = csr_array(
        (np.nan_to_num(weights.data), columns, weights.indptr), (len(unknown), used.size)
    )
    near = data.take(used)
    from_noise = weights.power(2) @ near.noise
    variance = from_noise + _field_variance(spec.field, near.supports, weights, targets)
    if spec.error is not None:
        primary = np.arange(used.size)[near.primary]
        primary_supports = near.supports.take(primary)
        variance += _field_variance(spec.error, primary_supports, weights[:, primary], None)
    return np.where(unknown, np.nan, variance)


def _field_variance(
    field: FieldCovariance, samples: Supports, weights: csr_array, targets: Supports | None
) -> np.ndarray:
    """Return the part of `error_variance` that comes from one field."""
    m = weights.shape[0]
    if field.packed is None or samples.slopes is not None or has_zonal_nugget(field.model):
        variances = []
        for i in range(m):
            target = None if targets is None else targets.take(slice(i, i + 1))
            variances.append(_in_full(field, samples, weights[[i]], target))
        return np.array(variances)
    # The error is one signed sum of point values. Its variance is taken as that of a single
    # support, so that the large terms of k₀₀ - 2 λ·k₀ + λᵀKλ never appear.
    d = field.dimensions
    sample_nodes = samples.as_nodes(d)
    signed = weights @ sample_nodes.matrix
    places = sample_nodes.places[:d]
    if targets is not None and targets.nodes is not None:
        signed = hstack([signed, -targets.nodes.matrix], "csr")
        places = np.hstack([places, targets.nodes.places[:d]])
    error = Nodes(signed.indptr.astype(np.int64), places.take(signed.indices, axis=1), signed.data)
    # A support with no nodes would be read as a point, but an empty sum has no variance.
    variance = field.own(Supports(np.zeros((d, m)), error)) * (error.counts > 0)
    # Repeated measurements are next to one another, and share the nugget.
    points = np.flatnonzero(samples.kinds == POINT)
    is_new_place = np.diff(samples.rows[:d, points], prepend=np.nan).any(axis=0)
    place = np.cumsum(is_new_place) - 1
    merged = csr_array((np.ones(points.size), (points, place)), (len(samples), len(samples)))
    return variance + field.packed.nugget * (weights @ merged).power(2).sum(axis=1)


def _in_full(
    field: FieldCovariance, samples: Supports, row: csr_array, target: Supports | None
) -> float:
    """Return k₀₀ - 2 λ·k₀ + λᵀKλ for one row of weights, or only λᵀKλ with no target."""
    if not row.nnz:
        return 0.0
    near = samples.take(row.indices)
    weights = row.data
    variance = 0.0
    if target is not None:
        variance = field.own(target)[0] - 2 * weights @ field.between(near, target)[:, 0]
    step = max(2**21 // len(near), 1)
    for first in range(0, len(near), step):
        run = slice(first, first + step)
        strip = field.between(near.take(run), near)
        variance += weights[run] @ strip @ weights
    return variance


def large_stencils(
    neighbourhood: Neighbourhood, targets: Supports
) -> Iterator[tuple[np.ndarray, Supports]]:
    """Yield the targets that reach further than the neighbours of their centre.

    They come in batches, each as its positions and as supports with nodes.
    """
    index = neighbourhood.index
    search = neighbourhood.search
    stencil = targets.stencil
    assert stencil is not None and targets.edges is not None
    size = _sizes(index, stencil, targets.edges)
    # A target near the edge of a blend's leaf is sure only of its nearest few samples.
    n = max(search.n // 6, 1) if search.blend else search.n
    reach = _reaches(index, n, targets, size)
    large = np.flatnonzero(np.minimum(reach, search.radius or np.inf) < size * (1 - 1e-6))
    n_edges = len(targets.edges)
    with np.errstate(divide="ignore"):
        samples_inside = np.minimum(n * (size[large] / reach[large]) ** n_edges, index.size)
    # Each sample gets at least 16 nodes. Rounding up to a power of 2 leaves few sizes of rule.
    nodes_wanted = np.clip(16 * samples_inside, 2**n_edges, 2**20)
    doublings = np.ceil(np.log2(nodes_wanted) - 1e-6)
    panels = np.ceil(2 ** (doublings / n_edges) / 2).astype(int)
    for count in np.unique(panels):
        rule = stencil.fine
        is_box = stencil.lags is not None
        if is_box and (2 * count) ** n_edges > len(rule):
            rule = product_rule(*[gauss(2, count)] * n_edges)
        alike = large[panels == count]
        step = max(2**19 // len(rule), 1)
        for first in range(0, len(alike), step):
            positions = alike[first : first + step]
            yield positions, targets.take(positions).expanded(rule)


def _sizes(index: Index, stencil: Stencil, edges: np.ndarray) -> np.ndarray:
    """Return how far each target extends in the search's metric: for a box, half its diagonal."""
    moments = 3 * stencil.fine[:, 0] @ stencil.fine[:, 1:] ** 2
    squares = (
        moment * np.sum(index.stretched(edge) ** 2, axis=0)
        for moment, edge in zip(moments, edges, strict=True)
    )
    return np.sqrt(sum(squares))


def _reaches(index: Index, n: int, targets: Supports, size: np.ndarray) -> np.ndarray:
    """Return the distance to each target's n-th neighbour, or inf where it surely exceeds `size`.

    It is also inf if every sample is a neighbour.
    """
    reach = np.full(len(targets), np.inf)
    if n >= index.size:
        return reach
    # The reach changes no faster than the place, so every 16th target rules out most others.
    places = index.stretched(targets.rows)
    probe = np.arange(len(targets)) // 16 * 16
    probe_reach = index.reach(targets.rows[:, ::16], n).repeat(16)[: len(targets)]
    least = probe_reach - np.linalg.norm(places - places[:, probe], axis=0)
    unsure = least <= size * 1.001
    if unsure.any():
        reach[unsure] = index.reach(targets.rows[:, unsure], n)
    return reach
