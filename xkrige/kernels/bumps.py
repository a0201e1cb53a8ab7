"""Sums of bumps: smooth weights that each sample spreads over a disc of its own radius."""

from typing import NamedTuple

import numpy as np

from xkrige.kernels.jit import entry, frozen, inline, step
from xkrige.kernels.search.nearest import CENTRE, HALF, fit_box
from xkrige.kernels.search.tree import CHILD, START, STOP, Tree, build_tree
from xkrige.kernels.simd import (
    LANES,
    Lanes,
    absolute,
    buffer,
    first_bit,
    first_lanes,
    less,
    load,
    load_some,
    maximum,
    splat,
    spread,
    store,
)

#: A bump's peak covers this share of its disc, and is this many times as high as its base.
_PEAK_AREA, _PEAK_HEIGHT = 0.125, 7.5
#: The most targets that share a walk of the tree, and the most samples that it holds at once.
_LONGEST_RUN, _BATCH = 1024, 256


@inline
def _base(squares: Lanes) -> Lanes:
    share = maximum(1.0 - squares, 0.0)
    return share * share


@inline
def bump(squares: Lanes) -> Lanes:
    """Return a bump's height, where `squares` is (distance / radius)².

    It is a broad base (1 - squares)², and a narrow peak of that shape with about as much weight.
    """
    return _base(squares) + _PEAK_HEIGHT * _base(squares * (1 / _PEAK_AREA))


class Bumps(NamedTuple):
    """Samples indexed by place, each with a bump of the shape that `bump` gives."""

    tree: Tree
    inverse_squares: np.ndarray  #: 1 / radius², in the tree's order
    reaches: np.ndarray  #: for each node of the tree, the largest radius² within it
    compact: float  #: targets within this distance of a centre share one walk of the tree

    @classmethod
    def around(cls, places: np.ndarray, radii: np.ndarray) -> "Bumps":
        """Index the points (dimensions, n), whose radii must be above 0."""
        tree = build_tree(places)
        squares = np.append(radii[tree.sample] ** 2, 0)
        # Ordered by their starts, the stretches between one node and the next are empty or short.
        order = np.argsort(tree.nodes[:, START], kind="stable")
        reaches = np.empty(len(order))
        reaches[order] = np.maximum.reduceat(squares, tree.nodes[order, :CHILD].ravel())[::2]
        inverse_squares = np.pad(1 / squares[:-1], (0, LANES))
        return cls(tree, inverse_squares, reaches, 0.2 * float(np.median(radii)))

    def sums(self, values: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Return Σ bump × value at each target, as (columns, targets).

        `values` is (samples, two columns or more), in the tree's order. Targets (dimensions, m) are
        fastest in Morton order, but each one's sum does not depend on the others.
        """
        columns = values.shape[1]
        m = targets.shape[1]
        out = np.zeros((columns, m + LANES))
        arrays = frozen(self.inverse_squares), frozen(self.reaches)
        bumps = Bumps(self.tree.frozen(), *arrays, self.compact)
        found, peaks, stack = np.zeros((3, _BATCH), np.int64)
        room = _Room(np.zeros(8), found, peaks, stack, buffer(4))
        _sum_bumps(bumps, frozen(values), frozen(targets), room, out)
        return out[:, :m]


class _Room(NamedTuple):
    """Working room for a run of targets."""

    box: np.ndarray  #: the run's centre and half-widths
    found: np.ndarray  #: samples whose bumps reach the box, as positions in the tree
    peaks: np.ndarray  #: for each of them, whether its peak reaches the box too
    stack: np.ndarray  #: the tree's nodes still to visit
    group: np.ndarray  #: the coordinates of sixteen targets


@inline
def _squared_gap(boxes: np.ndarray, node: int, box: np.ndarray) -> float:
    """Return the squared distance between a node's box and a run's, a little less for rounding."""
    square = 0.0
    for a in range(boxes.shape[2]):
        centre = box[CENTRE + a]
        gap = max(boxes[node, 0, a] - centre, centre - boxes[node, 1, a]) - box[HALF + a]
        square += max(gap, 0.0) ** 2
    return 0.999 * square


@inline
def _squares_to_box(bumps: Bumps, at: int, box: np.ndarray) -> Lanes:
    """Return the least (distance / radius)² over a run's box, for sixteen samples from `at` on."""
    places = bumps.tree.places
    square = splat(0.0)
    for a in range(len(places)):
        offset = absolute(load(places, a * places.shape[1] + at) - box[CENTRE + a])
        gap = maximum(offset - box[HALF + a], 0.0)
        square += gap * gap
    return 0.999 * square * load(bumps.inverse_squares, at)


@inline
def _squares(bumps: Bumps, i: int, group: np.ndarray) -> Lanes:
    """Return (distance / radius)² from the tree's i-th sample to sixteen targets."""
    places = bumps.tree.places
    dx = load(group, 0) - spread(places, i)
    dy = load(group, LANES) - spread(places, places.shape[1] + i)
    square = dx * dx + dy * dy
    for a in range(2, len(places)):
        offset = load(group, a * LANES) - spread(places, a * places.shape[1] + i)
        square += offset * offset
    return square * spread(bumps.inverse_squares, i)


@step
def _add_found(
    bumps: Bumps,
    count: int,
    values: np.ndarray,
    targets: np.ndarray,
    start: int,
    stop: int,
    room: _Room,
    out: np.ndarray,
) -> None:
    """Add the bumps of the samples found to the sums of the targets start..stop."""
    m = targets.shape[1]
    columns = values.shape[1]
    stride = out.shape[1]
    for at in range(start, stop, LANES):
        for a in range(len(targets)):
            store(room.group, a * LANES, load_some(targets, a * m + at, m - at))
        # Most calls have two columns, whose sums stay in registers.
        first, second = load(out, at), load(out, stride + at)
        for j in range(count):
            i = room.found[j]
            squares = _squares(bumps, i, room.group)
            height = bump(squares) if room.peaks[j] else _base(squares)
            first += height * spread(values, i * columns)
            second += height * spread(values, i * columns + 1)
            for c in range(2, columns):
                added = height * spread(values, i * columns + c)
                store(out, c * stride + at, load(out, c * stride + at) + added)
        store(out, at, first)
        store(out, stride + at, second)


@entry
def _sum_bumps(
    bumps: Bumps, values: np.ndarray, targets: np.ndarray, room: _Room, out: np.ndarray
) -> None:
    """Walk the tree once for each run of targets, into the nodes whose bumps can reach any."""
    tree = bumps.tree
    stack = room.stack
    start = 0
    while start < targets.shape[1]:
        length = min(start & -start, _LONGEST_RUN) if start else _LONGEST_RUN
        stop = min(start + length, targets.shape[1])
        while fit_box(targets, start, stop, room.box) > bumps.compact and length > LANES:
            length //= 2
            stop = min(start + length, stop)
        count = 0
        stack[0] = 0
        top = 1
        while top:
            top -= 1
            node = stack[top]
            child = tree.nodes[node, CHILD]
            if _squared_gap(tree.boxes, node, room.box) > bumps.reaches[node]:
                continue
            if child:
                stack[top], stack[top + 1] = child, child + 1
                top += 2
                continue
            last = tree.nodes[node, STOP]
            for at in range(tree.nodes[node, START], last, LANES):
                squares = _squares_to_box(bumps, at, room.box)
                near = less(squares, 1.0) & first_lanes(last - at)
                peaks = less(squares, _PEAK_AREA)
                while near:
                    room.found[count] = at + first_bit(near)
                    room.peaks[count] = peaks & near & -near
                    count += 1
                    near &= near - 1
                if count > _BATCH - LANES:
                    _add_found(bumps, count, values, targets, start, stop, room, out)
                    count = 0
        _add_found(bumps, count, values, targets, start, stop, room, out)
        start = stop
