"""The candidates for the nearest samples of a patch of targets.

`collect` asks the tree once for every sample that the patch could need. `narrow` discards those
that no target of a smaller patch can use, and marks those that all must use. `ranking` settles
the rest.
"""

from typing import NamedTuple

import numpy as np

from xkrige.kernels.jit import inline, step, unsigned
from xkrige.kernels.search.tree import CHILD, START, STOP, Tree
from xkrige.kernels.simd import (
    LANES,
    absolute,
    at_most,
    buffer,
    count_bits,
    first_bit,
    first_lanes,
    gather,
    greatest,
    least,
    less,
    load,
    load_some,
    maximum,
    minimum,
    splat,
    spread,
    square,
    store,
    where,
)

#: The most targets in one patch.
MAX_PATCH = 1024
#: Stands for infinity where it must still compare below an excluded sample's distance.
FAR = 1e300
#: Bounds are widened by this much, so that rounding never decides who is a candidate.
SLACK = 1e-13
#: How many of `bracket`'s first guesses are interpolated. Bisection then bounds the worst case.
_INTERPOLATED = 6
#: Where the centre, the half-widths and the m of `_bound_distances` begin in `Candidates.box`.
CENTRE, HALF, _AMONG = 0, 4, 8


class Query(NamedTuple):
    """What to look for."""

    n: int
    radius: float
    #: If above 0, samples exactly at the target are left out; there are at most this many.
    spare: int


class Candidates(NamedTuple):
    """Working room for one patch."""

    box: np.ndarray  #: the patch's centre and half-widths
    found: np.ndarray  #: positions in the tree, as floats for `gather`
    lower: np.ndarray  #: lower bounds from `_bound_distances`; other steps use it as scratch
    upper: np.ndarray  #: upper bounds, likewise
    certainty: np.ndarray  #: `upper`, for samples that are in reach of the whole patch
    sample: np.ndarray  #: the final candidates' rows, with the unsure ones first
    listed: np.ndarray  #: a list of candidates, such as those that a group's bounds leave open
    masks: np.ndarray  #: the targets that use each of them
    ring: np.ndarray  #: (dimensions, unsure): the places of the unsure candidates
    members: np.ndarray  #: (groups, candidates): the mask of the targets that use each
    lanes: np.ndarray  #: scratch rows of lanes
    stack: np.ndarray  #: the tree's nodes still to visit, with their squared distances
    runs: np.ndarray  #: a stack of runs of targets; see `sweep._next_patch`

    @classmethod
    def allocate(cls, room: int) -> "Candidates":
        found, lower, upper, certainty = np.zeros((4, room + 4 * LANES))
        sample, listed, masks = np.zeros((3, room), np.uint32)
        return cls(
            box=np.zeros(12),
            found=found,
            lower=lower,
            upper=upper,
            certainty=certainty,
            sample=sample,
            listed=listed,
            masks=masks,
            ring=np.zeros((4, room + LANES)),
            members=np.empty((MAX_PATCH // LANES, room), np.int32),
            lanes=buffer(4 + 2 * room),
            stack=np.zeros((256, 2)),
            runs=np.zeros((256, 4), np.int64),
        )


@step
def fit_box(targets: np.ndarray, start: int, stop: int, box: np.ndarray) -> float:
    """Bound targets[:, start:stop], and return the distance from the centre to a corner."""
    corner = 0.0
    for a in range(targets.shape[0]):
        row = a * targets.shape[1]
        low = high = load_some(targets, row + max(start, stop - LANES), stop - start)
        for at in range(start, stop - LANES, LANES):
            x = load(targets, row + at)
            low, high = minimum(low, x), maximum(high, x)
        first, last = least(low), greatest(high)
        centre = 0.5 * (first + last)
        box[CENTRE + a] = centre
        box[HALF + a] = max(last - centre, centre - first)
        corner += box[HALF + a] ** 2
    return np.sqrt(corner)


@inline
def _bracket_few(values: np.ndarray, count: int, k: int) -> tuple[float, float]:
    """Do `bracket` for values that fit in one row of lanes, by counting those up to each."""
    x = load(values, 0)
    up_to = splat(0.0)
    for j in range(count):
        up_to += where(at_most(spread(values, j), x), 1.0, 0.0)
    real = less(x, FAR)
    high = least(where(real & at_most(k, up_to), x, FAR))
    low = greatest(where(real & at_most(up_to, k), x, -FAR))
    return low if high < FAR else FAR, high


@step
def bracket(values: np.ndarray, count: int, k: int) -> tuple[float, float]:
    """Return two thresholds that bracket the k-th smallest of values[:count].

    At most k values lie up to the first, and at least k up to the second. Both are `FAR` if fewer
    than k values are finite. Squared distances in a plane are spread about evenly, so a guess in
    proportion to the counts is usually close.
    """
    store(values, count, splat(np.inf))
    if count <= LANES:
        return _bracket_few(values, count, k)
    smallest = splat(np.inf)
    largest = splat(-np.inf)
    finite = 0
    for at in range(0, count, LANES):
        x = load(values, at)
        real = less(x, FAR)
        smallest, largest = minimum(smallest, x), maximum(largest, where(real, x, -np.inf))
        finite += count_bits(real)
    if finite < k:
        return FAR, FAR
    low, high = least(smallest), greatest(largest)
    if finite == k:
        return high, high
    safe = -FAR
    up_to_low, up_to_high = 0, finite
    for turn in range(_INTERPOLATED + 30):
        share = (k - up_to_low) / (up_to_high - up_to_low) if turn < _INTERPOLATED else 0.5
        middle = low + share * (high - low)
        below = 0
        for at in range(0, count, LANES):
            below += count_bits(at_most(load(values, at), middle))
        if below == k:
            return middle, middle
        if below < k:
            low = safe = middle
            up_to_low = below
        else:
            high = middle
            up_to_high = below
    return safe, high


@inline
def box_distance(boxes: np.ndarray, node: int, point: np.ndarray) -> float:
    """Return the squared distance from a point to a node's box."""
    distance = 0.0
    box = unsigned(node)
    for a in range(unsigned(boxes.shape[2])):
        gap = max(boxes[box, 0, a] - point[a], point[a] - boxes[box, 1, a], 0.0)
        distance += gap * gap
    return distance


@inline
def push_children(tree: Tree, node: int, point: np.ndarray, stack: np.ndarray, top: int) -> int:
    """Stack a node's children with their distances, the nearer one on top; return the new top."""
    child = tree.nodes[unsigned(node), CHILD]
    left, right = box_distance(tree.boxes, child, point), box_distance(tree.boxes, child + 1, point)
    further, nearer = unsigned(top), unsigned(top + 1)
    stack[further, 0], stack[further, 1] = child + (left <= right), max(left, right)
    stack[nearer, 0], stack[nearer, 1] = child + (left > right), min(left, right)
    return top + 2


@step
def collect(
    tree: Tree, query: Query, corner: float, limit: int, crowd: float, work: Candidates
) -> int:
    """Find every sample within d + 2r of the patch's centre; return how many, or -1 past `limit`.

    With d the distance to the centre's n-th neighbour and r = `corner`, that ball holds the
    neighbours of every target in the patch. The bound on d tightens as samples are found.
    It also gives up as soon as r > d, if an even spread would put over `crowd` samples in the ball.
    """
    found = work.found
    distance = work.lower
    stack = work.stack
    centre = work.box
    k = query.n + query.spare
    bound = (query.radius + corner) ** 2 * (1 + SLACK)
    stack[0, 0] = stack[0, 1] = 0.0
    top = 1
    count = 0
    review = k
    while top:
        top -= 1
        node = unsigned(stack[unsigned(top), 0])
        if stack[unsigned(top), 1] > bound:
            continue
        if tree.nodes[node, CHILD]:
            top = push_children(tree, int(node), centre, stack, top)
            continue
        stop = tree.nodes[node, STOP]
        for at in range(tree.nodes[node, START], stop, LANES):
            d2 = splat(0.0)
            for a in range(tree.places.shape[0]):
                d2 += square(load(tree.places, a * tree.places.shape[1] + at) - centre[a])
            store(work.lanes, 0, d2)
            inside = at_most(d2, bound) & first_lanes(stop - at)
            while inside:
                lane = first_bit(inside)
                found[unsigned(count)] = at + lane
                distance[unsigned(count)] = work.lanes[unsigned(lane)]
                count += 1
                inside &= inside - 1
        if count >= review:
            nth = bracket(distance, count, k)[1]
            bound = min(bound, (np.sqrt(nth) + 2 * corner) ** 2 * (1 + SLACK))
            if corner**2 > nth and k * bound > crowd * nth:
                return -1
            kept = 0
            for j in range(unsigned(count)):
                # Read before the store, whose address the processor would otherwise wait for.
                is_kept = distance[j] <= bound
                found[unsigned(kept)], distance[unsigned(kept)] = found[j], distance[j]
                kept += is_kept
            if kept > limit:
                return -1
            count = kept
            review = min(2 * kept, limit)
    return count


@step
def _bound_distances(tree: Tree, radius: float, count: int, work: Candidates) -> None:
    """Bound, over the patch, a quantity that orders the samples as distance does.

    For a target c + δ, |c + δ - s|² differs from |c - s|² - 2 δ·(s - m) by a term that is the same
    for every sample s. Taking m among the samples keeps the bounds tight far outside the data.
    """
    places = tree.places
    box = work.box
    # `work.lanes` holds a row of offsets for each axis.
    row = (count + LANES) // LANES * LANES
    for a in range(len(places)):
        low = splat(np.inf)
        high = splat(-np.inf)
        for at in range(0, count, LANES):
            index = load_some(work.found, at, count - at) + a * places.shape[1]
            x = gather(places, index) - box[CENTRE + a]
            store(work.lanes, a * row + at, x)
            low, high = minimum(low, x), maximum(high, x)
        box[_AMONG + a] = min(max(0.0, least(low)), greatest(high))
    for at in range(0, count, LANES):
        central, swing, furthest, nearest = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
        for a in range(len(places)):
            x = load(work.lanes, a * row + at)
            half = box[HALF + a]
            most = absolute(x) + half
            gap = maximum(absolute(x) - half, 0.0)
            central += x * x
            swing += absolute(x - box[_AMONG + a]) * (2 * half)
            furthest += most * most
            nearest += gap * gap
        swing += furthest * SLACK
        beyond = less(radius * radius * (1 + SLACK), nearest)
        within = less(furthest, radius * radius * (1 - SLACK))
        store(work.lower, at, where(beyond, np.inf, central - swing))
        store(work.upper, at, where(beyond, np.inf, central + swing))
        store(work.certainty, at, where(within, central + swing, np.inf))


@step
def narrow(tree: Tree, query: Query, count: int, work: Candidates) -> tuple[int, int]:
    """Move the patch's candidates to the front of `found`; count them and the sure ones.

    A sample is a candidate unless n others are always nearer, and is sure if fewer than n can ever
    be nearer. `certainty` is left at 1 for the sure ones.
    """
    _bound_distances(tree, query.radius, count, work)
    possible = bracket(work.upper, count, query.n + query.spare)[1]
    certain = -FAR if query.spare else bracket(work.lower, count, query.n)[0]
    found = work.found
    kept = 0
    sure = 0
    for at in range(0, count, LANES):
        keep = at_most(load(work.lower, at), possible) & first_lanes(count - at)
        sure_ones = at_most(load(work.certainty, at), certain)
        sure += count_bits(keep & sure_ones)
        while keep:
            lane = first_bit(keep)
            front, j = unsigned(kept), unsigned(at + lane)
            found[j], found[front] = found[front], found[j]
            work.certainty[front] = (sure_ones >> lane) & 1
            kept += 1
            keep &= keep - 1
    return kept, sure
