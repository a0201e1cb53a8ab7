"""The exact nearest samples in each sector around a target.

Sector k runs clockwise from boundary k, which it includes, to boundary k + 1. A box of the tree
is opened only if it reaches into a sector that it could improve, so an empty sector costs little.
"""

import numpy as np

from xkrige.kernels.jit import entry, frozen, inline
from xkrige.kernels.search.nearest import Query, push_children
from xkrige.kernels.search.tree import CHILD, START, STOP, Tree


@inline
def _sector(across: float, along: float, sectors: int) -> int:
    if across > 0 and along <= 0:
        quadrant, late = 1, -along >= across
    elif across <= 0 and along < 0:
        quadrant, late = 2, across <= along
    elif across < 0:
        quadrant, late = 3, along >= -across
    else:
        quadrant, late = 0, across >= along > 0
    return quadrant if sectors == 4 else 2 * quadrant + late


@inline
def _worth_opening(
    box: np.ndarray, distance: float, point: np.ndarray, normals: np.ndarray, worst: np.ndarray
) -> bool:
    x, y = (box[0, 0] + box[1, 0]) / 2 - point[0], (box[0, 1] + box[1, 1]) / 2 - point[1]
    slack = 1e-14 * (abs(point[0]) + abs(point[1]) + abs(x) + abs(y))
    wide, high = (box[1, 0] - box[0, 0]) / 2 + slack, (box[1, 1] - box[0, 1]) / 2 + slack
    for k in range(len(worst)):
        if distance * (1 - 1e-13) <= worst[k]:
            a, b, c, d = normals[k, 0], normals[k, 1], normals[k + 1, 0], normals[k + 1, 1]
            past_start = a * x + b * y + abs(a) * wide + abs(b) * high >= 0
            if past_start and c * x + d * y - abs(c) * wide - abs(d) * high <= 0:
                return True
    return False


@inline
def _insert(
    squares: np.ndarray, found: np.ndarray, first: int, last: int, d2: float, row: int
) -> None:
    """Keep first..last sorted by distance and then by row, dropping the last."""
    at = last
    while at > first and (d2 < squares[at - 1] or (d2 == squares[at - 1] and row < found[at - 1])):
        at -= 1
        if at + 1 < last:
            squares[at + 1], found[at + 1] = squares[at], found[at]
    if at < last:
        squares[at], found[at] = d2, row


@entry
def _search(
    tree: Tree,
    query: Query,
    targets: np.ndarray,
    normals: np.ndarray,
    slots: np.ndarray,
    squares: np.ndarray,
    worst: np.ndarray,
    stack: np.ndarray,
    lists: np.ndarray,
) -> None:
    sectors, places, nobody = len(worst), tree.places, len(tree.sample)
    for t in range(len(targets)):
        point, found = targets[t], lists[t]
        for slot in range(query.n):
            squares[slot], found[slot] = query.radius**2, nobody
        for k in range(sectors):
            worst[k] = query.radius**2
        stack[0, 0] = stack[0, 1] = 0.0
        top = 1
        while top:
            top -= 1
            node = int(stack[top, 0])
            if not _worth_opening(tree.boxes[node], stack[top, 1], point, normals, worst):
                continue
            if tree.nodes[node, CHILD]:
                top = push_children(tree, node, point, stack, top)
                continue
            for i in range(tree.nodes[node, START], tree.nodes[node, STOP]):
                x, y = places[0, i] - point[0], places[1, i] - point[1]
                d2 = x * x + y * y
                for a in range(2, len(point)):
                    d2 += (places[a, i] - point[a]) ** 2
                across = x * normals[0, 0] + y * normals[0, 1]
                k = _sector(across, y * normals[0, 0] - x * normals[0, 1], sectors)
                if d2 <= worst[k] and (d2 > 0 or not query.spare):
                    _insert(squares, found, slots[k], slots[k + 1], d2, tree.sample[i])
                    worst[k] = squares[slots[k + 1] - 1]
        count = 0
        for slot in range(query.n):
            row, found[slot] = found[slot], -1
            if row < nobody:
                found[count] = row
                count += 1


def nearest_by_sector(
    tree: Tree, places: np.ndarray, query: Query, sectors: int, azimuth: float
) -> np.ndarray:
    """(targets, query.n), padded with -1. The first sectors take any remainder of the count."""
    angles = np.radians(azimuth + np.arange(sectors + 1) * 360 / sectors)
    normals = np.column_stack([np.cos(angles), -np.sin(angles)]).round(15)
    slots = np.cumsum([0, *((query.n + sectors - 1 - np.arange(sectors)) // sectors)])
    lists = np.empty((places.shape[1], query.n), np.int32)
    room = np.empty(query.n), np.empty(sectors), np.zeros((256, 2))
    _search(tree.frozen(), query, frozen(places.T), normals, slots, *room, lists)
    return lists
