"""Sums of bumps: smooth weights that each sample spreads over a disc of its own radius."""

from typing import NamedTuple

import numpy as np

from xkrige.kernels.jit import entry, frozen, inline
from xkrige.kernels.search.tree import CHILD, START, STOP, Tree, build_tree
from xkrige.kernels.simd import (
    LANES,
    Lanes,
    buffer,
    less,
    load,
    load_some,
    maximum,
    splat,
    spread,
    store,
)

#: How many times higher a bump's narrow peak is than its broad base.
_PEAK = 10.0


@inline
def bump(share: Lanes) -> Lanes:
    """Return b + 10 b¹⁶ with b = share², where share is 1 - (distance / radius)², or 0 beyond.

    The peak is about a quarter as wide as the base, and holds as much weight.
    """
    base = share * share
    peak = base * base
    peak = peak * peak
    peak = peak * peak
    return base + _PEAK * peak * peak


class Bumps(NamedTuple):
    """Samples indexed by place, each with a bump of the shape that `bump` gives."""

    tree: Tree
    inverse_squares: np.ndarray  #: 1 / radius², in the tree's order
    reaches: np.ndarray  #: for each node of the tree, the largest radius² within it

    @classmethod
    def around(cls, places: np.ndarray, radii: np.ndarray) -> "Bumps":
        """Index the points (dimensions, n), whose radii must be above 0."""
        tree = build_tree(places)
        squares = np.append(radii[tree.sample] ** 2, 0)
        # Ordered by their starts, the stretches between one node and the next are empty or short.
        order = np.argsort(tree.nodes[:, START], kind="stable")
        reaches = np.empty(len(order))
        reaches[order] = np.maximum.reduceat(squares, tree.nodes[order, :CHILD].ravel())[::2]
        return cls(tree, 1 / squares[:-1], reaches)

    def sums(self, values: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Return Σ bump × value at each target, as (columns, targets).

        `values` is (samples, columns), in the tree's order. Targets (dimensions, m) are fastest in
        Morton order, but each one's sum does not depend on the others.
        """
        columns = values.shape[1]
        m = targets.shape[1]
        out = np.empty((columns, m + LANES))
        bumps = Bumps(self.tree.frozen(), frozen(self.inverse_squares), frozen(self.reaches))
        stack = np.zeros(256, np.int64)
        _sum_bumps(bumps, frozen(values), frozen(targets), buffer(4), buffer(columns), stack, out)
        return out[:, :m]


@inline
def _squared_gap(boxes: np.ndarray, node: int, group: np.ndarray) -> Lanes:
    """Return the squared distance from each target of a group to a node's box."""
    square = splat(0.0)
    for a in range(boxes.shape[2]):
        x = load(group, a * LANES)
        gap = maximum(maximum(boxes[node, 0, a] - x, x - boxes[node, 1, a]), 0.0)
        square += gap * gap
    return square


@inline
def _add_leaf(
    bumps: Bumps, node: int, values: np.ndarray, group: np.ndarray, sums: np.ndarray
) -> None:
    """Add the bumps of one leaf's samples to the sums of a group of targets."""
    places = bumps.tree.places
    columns = values.shape[1]
    for i in range(bumps.tree.nodes[node, START], bumps.tree.nodes[node, STOP]):
        square = splat(0.0)
        for a in range(len(places)):
            offset = load(group, a * LANES) - spread(places, a * places.shape[1] + i)
            square += offset * offset
        share = maximum(1.0 - square * spread(bumps.inverse_squares, i), 0.0)
        if less(0.0, share):
            height = bump(share)
            for c in range(columns):
                added = height * spread(values, i * columns + c)
                store(sums, c * LANES, load(sums, c * LANES) + added)


@entry
def _sum_bumps(
    bumps: Bumps,
    values: np.ndarray,
    targets: np.ndarray,
    group: np.ndarray,
    sums: np.ndarray,
    stack: np.ndarray,
    out: np.ndarray,
) -> None:
    """Walk the tree once for each sixteen targets, into the nodes whose bumps can reach any."""
    tree = bumps.tree
    m = targets.shape[1]
    for first in range(0, m, LANES):
        for a in range(len(targets)):
            store(group, a * LANES, load_some(targets, a * m + first, m - first))
        for c in range(len(out)):
            store(sums, c * LANES, splat(0.0))
        stack[0] = 0
        top = 1
        while top:
            top -= 1
            node = stack[top]
            if not less(_squared_gap(tree.boxes, node, group), bumps.reaches[node]):
                continue
            child = tree.nodes[node, CHILD]
            if child:
                stack[top] = child
                stack[top + 1] = child + 1
                top += 2
            else:
                _add_leaf(bumps, node, values, group, sums)
        for c in range(len(out)):
            store(out, c * out.shape[1] + first, load(sums, c * LANES))
