"""The leaves of a blend: overlapping boxes, each small enough for one neighbourhood to serve it.

A cube around the samples is halved along one axis after another, until the ball around a box holds
few enough samples. The boxes depend on the samples alone. They are never stored: each call descends
only to those that its targets lie in.
"""

from typing import NamedTuple

import numpy as np

from xkrige.kernels.jit import entry, frozen, inline, step
from xkrige.kernels.search.nearest import box_distance
from xkrige.kernels.search.tree import CHILD, START, STOP, Tree
from xkrige.kernels.simd import LANES, at_most, count_bits, first_lanes, load, splat, square


class _Overlap(NamedTuple):
    """How leaves overlap. In a gap they differ most, so there they are smaller and fade slowly."""

    #: A weight fades out between this share of the leaf's side inside each face, and as far
    #: outside.
    margin: float = 0.11
    gap_margin: float = 0.5
    #: The radius of a leaf's ball, over its diagonal. It takes in the usual margin's corners.
    ball: float = 0.683
    gap_ball: float = 1.12
    #: A box is in a gap if the ball of this radius at one of its four corners holds no sample.
    corner_ball: float = 0.35


_OVERLAP = _Overlap()
#: For a smooth map of noisy samples. Leaves then differ by their noise, and no roughness hides it.
_GENTLE_OVERLAP = _Overlap(margin=1 / 3)
#: The most times that an axis is halved, which only samples repeated at one place can reach.
_MOST_HALVINGS = 36


class Leaves(NamedTuple):
    """Some targets shared out among leaves. A target and one of its leaves make a *pair*."""

    centres: np.ndarray  #: (dimensions, leaves)
    starts: np.ndarray  #: each leaf's first pair, and then the number of pairs
    targets: np.ndarray  #: each pair's target
    shares: np.ndarray  #: each pair's weight. A target's add up to 1

    @property
    def owners(self) -> np.ndarray:
        """Each pair's leaf."""
        return np.arange(len(self.starts) - 1).repeat(np.diff(self.starts))


class _Room(NamedTuple):
    """Working room for the descent."""

    order: np.ndarray  #: the targets, with those of the box in hand first
    bounds: np.ndarray  #: (2, dimensions): the least and the greatest of their coordinates
    centres: np.ndarray  #: a stack of the boxes to visit, as their centres
    visits: np.ndarray  #: for each of them, its depth and how many targets its parent holds
    centre: np.ndarray  #: the box in hand
    sides: np.ndarray
    corner: np.ndarray
    nodes: np.ndarray  #: a stack of the sample tree's nodes


def find_leaves(tree: Tree, n: int, places: np.ndarray, is_gentle: bool) -> Leaves:
    """Return the leaves of the targets at `places`, for neighbourhoods of `n` of a tree's samples.

    A target beyond the cube counts as the nearest place on it. With `is_gentle`, leaves fade
    into each other more slowly.
    """
    low, high = tree.boxes[0]
    side = 4 * (float((high - low).max()) or 1.0)
    # The samples' middle lies a third of the way along each axis. Halving never cuts there, so
    # flat data do not lie in the margins of two leaves throughout.
    centre = (low + high) / 2 + side / 6
    places = frozen(np.clip(places, centre[:, None] - side / 2, centre[:, None] + side / 2))
    dimensions, m = places.shape
    depth = _MOST_HALVINGS * dimensions + 2
    room = _Room(
        np.arange(m),
        np.array([places.min(axis=1, initial=np.inf), places.max(axis=1, initial=-np.inf)]),
        np.zeros((depth, dimensions)),
        np.zeros((depth, 2), np.int64),
        np.zeros(dimensions),
        np.zeros(dimensions),
        np.zeros(dimensions),
        np.zeros(256, np.int64),
    )
    overlap = _GENTLE_OVERLAP if is_gentle else _OVERLAP
    pairs = (4 if is_gentle else 3) * m
    count = -1
    while count < 0:
        found = Leaves(
            np.empty((dimensions, pairs)),
            np.zeros(pairs + 1, np.int64),
            np.empty(pairs, np.int64),
            np.empty(pairs),
        )
        count = _descend(tree.frozen(), n, overlap, centre, side, places, room, found)
        pairs *= 2
    starts = found.starts[: count + 1]
    targets, shares = found.targets[: starts[-1]], found.shares[: starts[-1]]
    shares /= np.bincount(targets, shares)[targets]
    return Leaves(found.centres[:, :count], starts, targets, shares)


@step
def _count(tree: Tree, n: int, centre: np.ndarray, squared: float, nodes: np.ndarray) -> int:
    """Count the samples within a squared distance of `centre`, stopping once past `n`."""
    nodes[0] = 0
    top = 1
    count = 0
    while top and count <= n:
        top -= 1
        node = nodes[top]
        child = tree.nodes[node, CHILD]
        if box_distance(tree.boxes, node, centre) > squared:
            continue
        if child:
            nodes[top], nodes[top + 1] = child, child + 1
            top += 2
            continue
        stop = tree.nodes[node, STOP]
        for at in range(tree.nodes[node, START], stop, LANES):
            d2 = splat(0.0)
            for a in range(len(centre)):
                d2 += square(load(tree.places, a * tree.places.shape[1] + at) - centre[a])
            count += count_bits(at_most(d2, squared) & first_lanes(stop - at))
    return count


@step
def _has_empty_corner(tree: Tree, squared: float, room: _Room) -> bool:
    """Return whether no sample is within a squared distance of some corner, seen from above."""
    for corner in range(4):
        for a in range(len(room.centre)):
            shift = (corner >> a & 1) - 0.5 if a < 2 else 0.0
            room.corner[a] = room.centre[a] + shift * room.sides[a]
        if not _count(tree, 0, room.corner, squared, room.nodes):
            return True
    return False


@inline
def _bring_forward(places: np.ndarray, axis: int, count: int, margin: float, room: _Room) -> int:
    """Move to the front those of `count` targets that the box reaches along an axis; count them."""
    order = room.order
    centre = room.centre[axis]
    reach = room.sides[axis] * (0.5 + margin)
    low, high = room.bounds[0, axis] - centre, room.bounds[1, axis] - centre
    if high <= -reach or reach <= low:
        return 0
    if -reach < low and high < reach:
        return count
    kept = 0
    for i in range(count):
        target = order[i]
        is_reached = abs(places[axis, target] - centre) < reach
        order[i] = order[kept]
        order[kept] = target
        kept += is_reached
    return kept


@inline
def _weight(places: np.ndarray, target: int, margin: float, room: _Room) -> float:
    """Return the box's weight at a target. Its slope is continuous, so a hillshade has no seam."""
    weight = 1.0
    for a in range(len(places)):
        offset = abs(places[a, target] - room.centre[a]) / room.sides[a]
        t = min(max((0.5 + margin - offset) * (0.5 / margin), 0.0), 1.0)
        weight *= t * t * (3 - 2 * t)
    return weight


@entry
def _descend(
    tree: Tree,
    n: int,
    overlap: _Overlap,
    centre: np.ndarray,
    side: float,
    places: np.ndarray,
    room: _Room,
    found: Leaves,
) -> int:
    """List the leaves that reach any target. Returns how many, or -1 if `found` is too small."""
    dimensions = len(places)
    for a in range(dimensions):
        room.centres[0, a] = centre[a]
    room.visits[0, 0], room.visits[0, 1] = 0, len(room.order)
    top = 1
    leaves = 0
    pairs = 0
    while top:
        top -= 1
        depth, count = room.visits[top, 0], room.visits[top, 1]
        diagonal = 0.0
        for a in range(dimensions):
            room.centre[a] = room.centres[top, a]
            room.sides[a] = side / (1 << (depth + dimensions - 1 - a) // dimensions)
            diagonal += room.sides[a] ** 2
        # A box differs from its parent only along the axis that was halved last.
        count = _bring_forward(
            places, (depth + dimensions - 1) % dimensions, count, overlap.gap_margin, room
        )
        if not count:
            continue
        in_gap = _has_empty_corner(tree, diagonal * overlap.corner_ball**2, room)
        margin = overlap.gap_margin if in_gap else overlap.margin
        ball = overlap.gap_ball if in_gap else overlap.ball
        held = _count(tree, n, room.centre, diagonal * ball**2, room.nodes)
        if held > n and depth < _MOST_HALVINGS * dimensions:
            axis = depth % dimensions
            for half in range(2):
                for a in range(dimensions):
                    room.centres[top, a] = room.centre[a]
                room.centres[top, axis] += (half - 0.5) * room.sides[axis] / 2
                room.visits[top, 0], room.visits[top, 1] = depth + 1, count
                top += 1
            continue
        if pairs + count > len(found.targets):
            return -1
        for i in range(count):
            found.targets[pairs] = room.order[i]
            found.shares[pairs] = _weight(places, room.order[i], margin, room)
            pairs += found.shares[pairs] > 0
        if pairs == found.starts[leaves]:
            continue
        for a in range(dimensions):
            found.centres[a, leaves] = room.centre[a]
        leaves += 1
        found.starts[leaves] = pairs
    return leaves
