"""The exact nearest samples in each sector around a target.

Sector k runs clockwise from boundary k, which it includes, to boundary k + 1. A box of the tree
is opened only if it reaches into a sector that it could improve, so an empty sector costs little.
"""

from typing import NamedTuple

import numpy as np

from xkrige.kernels.jit import entry, frozen, inline
from xkrige.kernels.search.nearest import Query, push_children
from xkrige.kernels.search.tree import CHILD, START, STOP, Tree


class Sectors(NamedTuple):
    """Sector k owns the entries slots[k]..slots[k + 1] of a list, until its gaps are closed."""

    normals: np.ndarray  #: of the boundaries, with the first one again at the end
    slots: np.ndarray
    #: Working room: the squared distance in each slot, the one to beat in each sector, and nodes.
    squares: np.ndarray
    worst: np.ndarray
    stack: np.ndarray

    @classmethod
    def allocate(cls, n: int, sectors: int, azimuth: float) -> "Sectors":
        """Share `n` equally among the sectors. The first ones take any remainder."""
        angles = np.radians(azimuth + np.arange(sectors + 1) * 360 / sectors)
        normals = np.column_stack([np.cos(angles), -np.sin(angles)]).round(15)
        quotas = (n + sectors - 1 - np.arange(sectors)) // sectors
        slots = np.cumsum([0, *quotas])
        return cls(normals, slots, np.empty(n), np.empty(sectors), np.zeros((256, 2)))


@inline
def sector_of(x: float, y: float, normals: np.ndarray) -> int:
    """Return the sector, of 4 or 8, of an offset."""
    sectors = len(normals) - 1
    across = x * normals[0, 0] + y * normals[0, 1]
    along = y * normals[0, 0] - x * normals[0, 1]
    if across > 0 and along <= 0:
        quadrant = 1
        second_half = -along >= across
    elif across <= 0 and along < 0:
        quadrant = 2
        second_half = across <= along
    elif across < 0:
        quadrant = 3
        second_half = along >= -across
    else:
        quadrant = 0
        second_half = across >= along > 0
    return quadrant if sectors == 4 else 2 * quadrant + second_half


@inline
def worth_opening(
    box: np.ndarray, distance: float, point: np.ndarray, normals: np.ndarray, worst: np.ndarray
) -> bool:
    """Return whether a box, at a squared `distance`, reaches a sector that it could improve.

    `normals` are those of the boundaries, and `worst` is the squared distance to beat in each
    sector.
    """
    x, y = (box[0, 0] + box[1, 0]) / 2 - point[0], (box[0, 1] + box[1, 1]) / 2 - point[1]
    slack = 1e-14 * (abs(point[0]) + abs(point[1]) + abs(x) + abs(y))
    wide, high = (box[1, 0] - box[0, 0]) / 2 + slack, (box[1, 1] - box[0, 1]) / 2 + slack
    for k in range(len(worst)):
        if distance * (1 - 1e-13) <= worst[k]:
            a, b = normals[k, 0], normals[k, 1]
            c, d = normals[k + 1, 0], normals[k + 1, 1]
            past_start = a * x + b * y + abs(a) * wide + abs(b) * high >= 0
            if past_start and c * x + d * y - abs(c) * wide - abs(d) * high <= 0:
                return True
    return False


@inline
def insert(
    squares: np.ndarray, found: np.ndarray, first: int, last: int, d2: float, row: int
) -> None:
    """Insert a sample among the slots first..last, and drop the last one.

    The slots stay sorted by squared distance, and then by row.
    """
    at = last
    while at > first and (d2 < squares[at - 1] or (d2 == squares[at - 1] and row < found[at - 1])):
        at -= 1
        if at + 1 < last:
            squares[at + 1], found[at + 1] = squares[at], found[at]
    if at < last:
        squares[at], found[at] = d2, row


@inline
def close_gaps(found: np.ndarray, nobody: int) -> None:
    """Move a list's samples to its front, and pad it with -1."""
    count = 0
    for slot in range(len(found)):
        row = found[slot]
        found[slot] = -1
        if row < nobody:
            found[count] = row
            count += 1


@entry
def _search(
    tree: Tree, query: Query, targets: np.ndarray, room: Sectors, lists: np.ndarray
) -> None:
    """Walk the tree for each target, and write its neighbours to `lists`."""
    normals, slots, squares, worst, stack = room
    sectors = len(worst)
    places = tree.places
    nobody = len(tree.sample)
    for t in range(len(targets)):
        point = targets[t]
        found = lists[t]
        for slot in range(query.n):
            squares[slot], found[slot] = query.radius**2, nobody
        for k in range(sectors):
            worst[k] = query.radius**2
        stack[0, 0] = stack[0, 1] = 0.0
        top = 1
        while top:
            top -= 1
            node = int(stack[top, 0])
            if not worth_opening(tree.boxes[node], stack[top, 1], point, normals, worst):
                continue
            if tree.nodes[node, CHILD]:
                top = push_children(tree, node, point, stack, top)
                continue
            for i in range(tree.nodes[node, START], tree.nodes[node, STOP]):
                x, y = places[0, i] - point[0], places[1, i] - point[1]
                d2 = x * x + y * y
                for a in range(2, len(point)):
                    d2 += (places[a, i] - point[a]) ** 2
                k = sector_of(x, y, normals)
                if d2 <= worst[k] and (d2 > 0 or not query.spare):
                    insert(squares, found, slots[k], slots[k + 1], d2, tree.sample[i])
                    worst[k] = squares[slots[k + 1] - 1]
        close_gaps(found, nobody)


def nearest_by_sector(
    tree: Tree, places: np.ndarray, query: Query, sectors: int, azimuth: float
) -> np.ndarray:
    """Return each target's neighbours (targets, query.n), padded with -1."""
    lists = np.empty((places.shape[1], query.n), np.int32)
    room = Sectors.allocate(query.n, sectors, azimuth)
    _search(tree.frozen(), query, frozen(places.T), room, lists)
    return lists
