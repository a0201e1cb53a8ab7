"""The exact nearest samples among those that a target can see, in one sector or several."""

import math

import numpy as np

from xkrige.kernels.jit import entry, frozen, step
from xkrige.kernels.search.nearest import Query, push_children
from xkrige.kernels.search.sectors import Sectors, close_gaps, insert, sector_of, worth_opening
from xkrige.kernels.search.tree import CHILD, START, STOP, Tree
from xkrige.kernels.search.walls import (
    DEPTH,
    HIGH,
    WIDE,
    X,
    Y,
    along,
    blocker,
    passes_between,
    surely_blocks,
)


@step
def _is_hidden(walls: np.ndarray, box: np.ndarray, x: float, y: float, stack: np.ndarray) -> bool:
    """Return whether one piece of a barrier hides all of a box of samples from (x, y)."""
    node = blocker(walls, x, y, (box[0, 0] + box[1, 0]) / 2, (box[0, 1] + box[1, 1]) / 2, stack)
    if not node:
        return False
    to_box = math.hypot(max(box[0, 0] - x, x - box[1, 0], 0), max(box[0, 1] - y, y - box[1, 1], 0))
    past_piece = math.hypot(
        abs(walls[node, X] - x) + walls[node, WIDE], abs(walls[node, Y] - y) + walls[node, HIGH]
    )
    is_segment = 2 * node >= len(walls)
    if not is_segment and to_box <= past_piece:
        return False
    # What a segment hides is convex. So is what a piece hides beyond its own distance.
    sides = 0
    for corner in range(4):
        u, v = box[corner & 1, 0], box[corner >> 1, 1]
        if is_segment and not surely_blocks(walls, node, x, y, u, v):
            return False
        if not is_segment and along(walls, node, x, y, u - x, v - y)[0] <= 0:
            return False
        sides += passes_between(walls, node, x, y, u - x, v - y)
    return abs(sides) == 4


@entry
def _search(
    tree: Tree,
    walls: np.ndarray,
    query: Query,
    targets: np.ndarray,
    sectors: Sectors,
    wall_stack: np.ndarray,
    lists: np.ndarray,
) -> None:
    """Walk the tree for each target, and write its neighbours to `lists`."""
    normals, slots, squares, worst, stack = sectors
    places = tree.places
    hiding = 0  # the node that last blocked a line of sight
    for t in range(len(targets)):
        point, found = targets[t], lists[t]
        x, y = point[0], point[1]
        for slot in range(query.n):
            squares[slot], found[slot] = query.radius**2, len(tree.sample)
        for k in range(len(worst)):
            worst[k] = query.radius**2
        stack[0, 0] = stack[0, 1] = 0.0
        top = 1
        while top:
            top -= 1
            node, distance = int(stack[top, 0]), stack[top, 1]
            box = tree.boxes[node]
            if len(worst) == 1:
                if distance * (1 - 1e-13) > worst[0]:
                    continue
            elif not worth_opening(box, distance, point, normals, worst):
                continue
            if distance > 0 and _is_hidden(walls, box, x, y, wall_stack):
                continue
            if tree.nodes[node, CHILD]:
                top = push_children(tree, node, point, stack, top)
                continue
            for i in range(tree.nodes[node, START], tree.nodes[node, STOP]):
                u, v = places[0, i], places[1, i]
                d2 = (u - x) * (u - x) + (v - y) * (v - y)
                for a in range(2, len(point)):
                    d2 += (places[a, i] - point[a]) ** 2
                k = 0 if len(worst) == 1 else sector_of(u - x, v - y, normals)
                if d2 > worst[k] or (d2 == 0 and query.spare):
                    continue
                if hiding and surely_blocks(walls, hiding, x, y, u, v):
                    continue
                in_the_way = blocker(walls, x, y, u, v, wall_stack)
                if in_the_way:
                    hiding = in_the_way
                    continue
                insert(squares, found, slots[k], slots[k + 1], d2, tree.sample[i])
                worst[k] = squares[slots[k + 1] - 1]
        close_gaps(found, len(tree.sample))


def nearest_visible(
    tree: Tree, walls: np.ndarray, places: np.ndarray, query: Query, sectors: int, azimuth: float
) -> np.ndarray:
    """Return each target's neighbours (targets, query.n), nearest first and padded with -1."""
    lists = np.empty((places.shape[1], query.n), np.int32)
    room = Sectors.allocate(query.n, sectors, azimuth)
    _search(
        tree.frozen(),
        frozen(walls),
        query,
        frozen(places.T),
        room,
        np.empty(DEPTH, np.int64),
        lists,
    )
    return lists
