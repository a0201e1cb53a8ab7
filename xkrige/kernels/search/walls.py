"""Barriers as a tree of boxes over their segments, and whether they block a line of sight.

Segments keep the order of their lines, so most nodes are one connected *piece*. A line of sight
that passes between a piece's two ends, and right through its box, must cross it. That settles most
tests far above the leaves, however finely a coast is drawn.
"""

import numpy as np

from xkrige.kernels.jit import entry, frozen, inline, step

# A node's columns: its box's centre and half sides, its two ends, and 1 if it is one piece. The
# children of node i are 2i and 2i + 1, and the second half of the nodes are the segments.
X, Y, WIDE, HIGH, _AX, _AY, _BX, _BY, _IS_PIECE = range(9)
#: The depth of a stack that any walk of the tree fits in.
DEPTH = 128


def build_walls(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Return the tree of segments (2, n). It is filled up with segments that have no length."""
    padding = ((0, 0), (0, (1 << (starts.shape[1] - 1).bit_length()) - starts.shape[1]))
    ends = np.pad(ends, padding, "edge")
    starts = np.hstack([starts, ends[:, starts.shape[1] :]])
    low, high = np.minimum(starts, ends), np.maximum(starts, ends)
    is_piece = np.ones(starts.shape[1], bool)
    rounding = 1e-14 * max(np.abs(low).max(), np.abs(high).max())
    levels = []
    while True:
        levels.append(
            np.vstack([(low + high) / 2, (high - low) / 2 + rounding, starts, ends, is_piece])
        )
        if len(is_piece) == 1:
            return frozen(np.hstack([levels[-1], *levels[::-1]]).T)
        is_joined = (ends[:, ::2] == starts[:, 1::2]).all(axis=0)
        is_piece = is_piece[::2] & is_piece[1::2] & is_joined
        low, high = np.minimum(low[:, ::2], low[:, 1::2]), np.maximum(high[:, ::2], high[:, 1::2])
        starts, ends = starts[:, ::2], ends[:, 1::2]


@inline
def passes_between(walls: np.ndarray, node: int, x: float, y: float, dx: float, dy: float) -> int:
    """Return ±1 if the line from (x, y) along (dx, dy) has a node's ends on both sides, else 0."""
    first = dx * (walls[node, _AY] - y) > dy * (walls[node, _AX] - x)
    last = dx * (walls[node, _BY] - y) > dy * (walls[node, _BX] - x)
    return int(first) - int(last)


@inline
def along(
    walls: np.ndarray, node: int, x: float, y: float, dx: float, dy: float
) -> tuple[float, float]:
    """Return the least and greatest product of (dx, dy) with the offsets to a node's box."""
    middle = dx * (walls[node, X] - x) + dy * (walls[node, Y] - y)
    half = abs(dx) * walls[node, WIDE] + abs(dy) * walls[node, HIGH]
    return middle - half, middle + half


@inline
def surely_blocks(walls: np.ndarray, node: int, x: float, y: float, u: float, v: float) -> bool:
    """Return whether a node alone shows that (x, y) cannot see (u, v).

    A place that lies on a segment is seen from both of its sides.
    """
    dx, dy = u - x, v - y
    if not (walls[node, _IS_PIECE] and passes_between(walls, node, x, y, dx, dy)):
        return False
    if 2 * node < len(walls):
        nearest, furthest = along(walls, node, x, y, dx, dy)
        return nearest > 0 and furthest < dx * dx + dy * dy
    ax, ay = walls[node, _AX], walls[node, _AY]
    ex, ey = walls[node, _BX] - ax, walls[node, _BY] - ay
    return (ex * (y - ay) - ey * (x - ax)) * (ex * (v - ay) - ey * (u - ax)) < 0


@step
def blocker(walls: np.ndarray, x: float, y: float, u: float, v: float, stack: np.ndarray) -> int:
    """Return a node that blocks the sight from (x, y) to (u, v), or 0 if it is clear."""
    dx, dy = u - x, v - y
    stack[0] = 1
    top = 1
    while top:
        top -= 1
        node = stack[top]
        cx, cy = walls[node, X] - (x + u) / 2, walls[node, Y] - (y + v) / 2
        wide, high = walls[node, WIDE], walls[node, HIGH]
        if abs(cx) > wide + abs(dx) / 2 or abs(cy) > high + abs(dy) / 2:
            continue
        if abs(dx * cy - dy * cx) > (abs(dx) * high + abs(dy) * wide) * (1 + 1e-9):
            continue
        if surely_blocks(walls, node, x, y, u, v):
            return node
        if 2 * node < len(walls):
            stack[top], stack[top + 1] = 2 * node, 2 * node + 1
            top += 2
    return 0


@step
def is_near(walls: np.ndarray, x: float, y: float, radius: float, stack: np.ndarray) -> bool:
    """Return whether any segment comes within `radius` of (x, y)."""
    stack[0] = 1
    top = 1
    while top:
        top -= 1
        node = stack[top]
        cx, cy = abs(walls[node, X] - x), abs(walls[node, Y] - y)
        if max(cx - walls[node, WIDE], 0) ** 2 + max(cy - walls[node, HIGH], 0) ** 2 > radius**2:
            continue
        ax, ay = walls[node, _AX] - x, walls[node, _AY] - y
        if 2 * node < len(walls):
            if ax * ax + ay * ay <= radius**2:
                return True
            stack[top], stack[top + 1] = 2 * node, 2 * node + 1
            top += 2
            continue
        ex, ey = walls[node, _BX] - walls[node, _AX], walls[node, _BY] - walls[node, _AY]
        t = min(max(-(ax * ex + ay * ey) / (ex * ex + ey * ey + 1e-300), 0.0), 1.0)
        if (ax + t * ex) ** 2 + (ay + t * ey) ** 2 <= radius**2 * (1 + 1e-9):
            return True
    return False


@entry
def _mark_near(
    walls: np.ndarray, places: np.ndarray, radii: np.ndarray, stack: np.ndarray, out: np.ndarray
) -> None:
    for t in range(len(radii)):
        out[t] = is_near(walls, places[0, t], places[1, t], radii[t], stack)


@entry
def _mark_seen(
    walls: np.ndarray, targets: np.ndarray, samples: np.ndarray, stack: np.ndarray, out: np.ndarray
) -> None:
    for i in range(samples.shape[1]):
        u, v = samples[0, i], samples[1, i]
        node = 0  # what hid the sample from one target most often hides it from the next
        for t in range(targets.shape[1]):
            x, y = targets[0, t], targets[1, t]
            if not (node and surely_blocks(walls, node, x, y, u, v)):
                node = blocker(walls, x, y, u, v, stack)
            out[t, i] = node == 0


def are_near(walls: np.ndarray, places: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Return which places have a barrier within their radius."""
    out = np.empty(len(radii), bool)
    _mark_near(frozen(walls), frozen(places[:2]), frozen(radii), np.empty(DEPTH, np.int64), out)
    return out


def are_seen(walls: np.ndarray, targets: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Return which samples each target sees, as (targets, samples)."""
    out = np.empty((targets.shape[1], samples.shape[1]), bool)
    stack = np.empty(DEPTH, np.int64)
    _mark_seen(frozen(walls), frozen(targets[:2]), frozen(samples[:2]), stack, out)
    return out
