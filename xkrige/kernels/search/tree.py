"""Morton order, and a tree of boxes over points in that order."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from xkrige.kernels.jit import entry, frozen, inline, unsigned
from xkrige.kernels.simd import LANES
from xkrige.support.sorting import sort_with_order

#: A node's columns in `Tree.nodes`. Its children are `CHILD` and `CHILD + 1`; a leaf's is 0.
START, STOP, CHILD = 0, 1, 2
#: The most points in a leaf.
_LEAF = 2 * LANES


class Tree(NamedTuple):
    """Samples indexed for search, in coordinates where nearness is plain distance."""

    places: np.ndarray  #: (dimensions, samples + LANES), in the tree's order
    sample: np.ndarray  #: each position's row among the samples, which also breaks ties
    nodes: np.ndarray  #: (nodes, 3)
    boxes: np.ndarray  #: (nodes, 2, dimensions): the lower and upper corners

    def frozen(self) -> "Tree":
        """Return the tree with read-only arrays, as the kernels take it."""
        return Tree(*(frozen(part, part.dtype) for part in self))


@inline
def _interleave(value: int, dimensions: int) -> int:
    """Move bit i to bit i × dimensions."""
    if dimensions == 3:
        value = (value | value << 32) & 0x1F00000000FFFF
        value = (value | value << 16) & 0x1F0000FF0000FF
        value = (value | value << 8) & 0x100F00F00F00F00F
        value = (value | value << 4) & 0x10C30C30C30C30C3
        return (value | value << 2) & 0x1249249249249249
    for _ in range(dimensions // 2):
        value = (value | value << 16) & 0x0000FFFF0000FFFF
        value = (value | value << 8) & 0x00FF00FF00FF00FF
        value = (value | value << 4) & 0x0F0F0F0F0F0F0F0F
        value = (value | value << 2) & 0x3333333333333333
        value = (value | value << 1) & 0x5555555555555555
    return value


@entry
def _fill_keys(places: np.ndarray, low: np.ndarray, factor: float, keys: np.ndarray) -> None:
    """Write each point's Morton key, which interleaves the bits of (place - low) × factor."""
    dimensions = places.shape[0]
    for a in range(dimensions):
        for i in range(keys.size):
            cell = int((places[a, i] - low[a]) * factor)
            keys[i] |= _interleave(cell, dimensions) << a


def curve(places: np.ndarray, unit: float | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Return the order of points (dimensions, n) along a Morton curve, and their sorted keys.

    Points whose keys share their leading bits lie in one square. `unit` is the smallest square's
    side; by default it is as small as the keys allow.
    """
    keys = np.zeros(places.shape[1], dtype=np.int64)
    if keys.size:
        low = places.min(axis=1)
        extents = places.max(axis=1) - low
        span = float(extents.max()) or 1.0
        factor = 1 / unit if unit else (2 ** (60 // len(places)) - 1) / span
        _fill_keys(frozen(places), frozen(low), factor, keys)
    return sort_with_order(keys)


@lru_cache(maxsize=12)
def lattice_curve(shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the Morton order of a block of grid cells: their flat positions, keys and ranks."""
    cells = np.indices(shape, dtype=float).reshape(len(shape), -1)
    order, keys = curve(cells, unit=1)
    return frozen(order, np.int64), frozen(keys, np.int64), frozen(np.argsort(order), np.uint32)


@lru_cache(maxsize=24)
def lattice_positions(shape: tuple[int, ...], own_shape: tuple[int, ...]) -> np.ndarray:
    """Return each cell's flat position, in Morton order, in an array that broadcasts to `shape`."""
    positions = np.arange(math.prod(own_shape), dtype=np.uint32).reshape(own_shape)
    return frozen(np.broadcast_to(positions, shape).ravel()[lattice_curve(shape)[0]], np.uint32)


@entry
def _copy_listed(values: np.ndarray, positions: np.ndarray, out: np.ndarray) -> None:
    for i in range(unsigned(out.size)):
        out[i] = values[positions[i]]


def reorder(values: np.ndarray, positions: np.ndarray, out: np.ndarray) -> None:
    """Write values[..., positions] to `out`, whose rows are contiguous. No position is checked."""
    if out.dtype != np.float64:
        out[...] = values.take(positions, axis=-1)
        return
    for row in np.ndindex(out.shape[:-1]):
        _copy_listed(frozen(values[row]), frozen(positions, np.uint32), out[row])


@inline
def halve(keys: np.ndarray, start: int, stop: int) -> int:
    """Return where a run of sorted keys crosses the boundary between its two largest squares."""
    differing = keys[start] ^ keys[stop - 1]
    if differing == 0:
        return (start + stop) // 2
    while differing & (differing - 1):  # keep only the highest bit
        differing &= differing - 1
    low, high = start, stop - 1
    while high - low > 1:
        middle = (low + high) >> 1
        if keys[middle] & differing:
            high = middle
        else:
            low = middle
    return high


@entry
def _grow(keys: np.ndarray, places: np.ndarray, nodes: np.ndarray, boxes: np.ndarray) -> int:
    """Split nodes from the root down, then fit their boxes from the leaves up.

    Returns the number of nodes, or -1 if there is no room for them.
    """
    nodes[0, START], nodes[0, STOP] = 0, keys.size
    node = 0
    count = 1
    while node < count:
        start, stop = int(nodes[node, START]), int(nodes[node, STOP])
        nodes[node, CHILD] = 0
        if stop - start > _LEAF:
            if count + 2 > len(nodes):
                return -1
            middle = halve(keys, start, stop)
            nodes[node, CHILD] = count
            nodes[count, START], nodes[count, STOP] = start, middle
            nodes[count + 1, START], nodes[count + 1, STOP] = middle, stop
            count += 2
        node += 1
    for node in range(count - 1, -1, -1):
        child = nodes[node, CHILD]
        for a in range(places.shape[0]):
            low, high = np.inf, -np.inf
            if child:
                low = min(boxes[child, 0, a], boxes[child + 1, 0, a])
                high = max(boxes[child, 1, a], boxes[child + 1, 1, a])
            else:
                for i in range(nodes[node, START], nodes[node, STOP]):
                    low, high = min(low, places[a, i]), max(high, places[a, i])
            boxes[node, 0, a], boxes[node, 1, a] = low, high
    return count


def build_tree(places: np.ndarray) -> Tree:
    """Return the tree over points given as (dimensions, n)."""
    dimensions, n = places.shape
    order, keys = curve(places)
    ordered = np.zeros((dimensions, n + LANES))
    for a in range(dimensions):
        ordered[a, :n] = places[a].take(order)
    room = n // 16 + 4
    count = -1
    while count < 0:
        room *= 2
        nodes = np.empty((room, 3), np.int32)
        boxes = np.empty((room, 2, dimensions))
        count = _grow(keys, ordered, nodes, boxes)
    return Tree(ordered, order.astype(np.int32), nodes[:count], boxes[:count])
