"""The exact nearest samples of a patch of targets, with the search shared between them.

`collect` asks the tree once for every sample that the patch could need. `narrow` discards those
that no target of a smaller patch can use, and marks those that all must use. `rank` settles the
rest for a group of sixteen targets at a time.
"""

from typing import NamedTuple

import numpy as np

from xkrige.kernels.jit import inline, step
from xkrige.kernels.search.tree import CHILD, START, STOP, Tree
from xkrige.kernels.simd import (
    ALL,
    LANES,
    Lanes,
    absolute,
    at_most,
    buffer,
    count_bits,
    equal,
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
    total,
    where,
)

#: The most targets in one patch.
MAX_PATCH = 512
#: Stands for infinity where it must still compare below an excluded sample's distance.
FAR = 1e300
#: Bounds are widened by this much, so that rounding never decides who is a candidate.
_SLACK = 1e-13
#: How many of `bracket`'s first guesses are interpolated. Bisection then bounds the worst case.
_INTERPOLATED = 6
#: Where the centre and the half-widths begin in `Candidates.box`.
CENTRE, HALF = 0, 4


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
    sample: np.ndarray  #: the final candidates' rows, ascending
    unsure: np.ndarray  #: which of them the patch's bounds leave open
    doubtful: np.ndarray  #: which of those one group's bounds leave open
    ring: np.ndarray  #: (dimensions, unsure): their places
    members: np.ndarray  #: (groups, candidates): the mask of the targets that use each
    lanes: np.ndarray  #: scratch rows of lanes
    stack: np.ndarray  #: the tree's nodes still to visit, with their squared distances
    runs: np.ndarray  #: a stack of runs of targets: start, stop, and inherited candidates or -1

    @classmethod
    def allocate(cls, n: int, room: int) -> "Candidates":
        found, lower, upper, certainty = np.zeros((4, room + 4 * LANES))
        sample, unsure, doubtful = np.zeros((3, room), np.uint32)
        return cls(
            box=np.zeros(8),
            found=found,
            lower=lower,
            upper=upper,
            certainty=certainty,
            sample=sample,
            unsure=unsure,
            doubtful=doubtful,
            ring=np.zeros((4, room + LANES)),
            members=np.zeros((MAX_PATCH // LANES, room), np.int32),
            lanes=buffer(4 + n + room),
            stack=np.zeros((256, 2)),
            runs=np.zeros((256, 3), np.int64),
        )


@step
def fit_box(targets: np.ndarray, start: int, stop: int, box: np.ndarray) -> float:
    """Bound targets[:, start:stop], and return the distance from the centre to a corner."""
    corner = 0.0
    for a in range(targets.shape[0]):
        row = a * targets.shape[1]
        low = high = spread(targets, row + start)
        for at in range(start, stop, LANES):
            x = load_some(targets, row + at, stop - at)
            low, high = minimum(low, x), maximum(high, x)
        first, last = least(low), greatest(high)
        centre = 0.5 * (first + last)
        box[CENTRE + a] = centre
        box[HALF + a] = max(last - centre, centre - first)
        corner += box[HALF + a] ** 2
    return np.sqrt(corner)


@step
def bracket(values: np.ndarray, count: int, k: int) -> tuple[float, float]:
    """Return two thresholds that bracket the k-th smallest of values[:count].

    At most k values lie up to the first, and at least k up to the second. Both are `FAR` if fewer
    than k values are finite. Squared distances in a plane are spread about evenly, so a guess in
    proportion to the counts is usually close.
    """
    store(values, count, splat(np.inf))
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
    for a in range(boxes.shape[2]):
        gap = max(boxes[node, 0, a] - point[a], point[a] - boxes[node, 1, a], 0.0)
        distance += gap * gap
    return distance


@inline
def push_children(tree: Tree, node: int, point: np.ndarray, stack: np.ndarray, top: int) -> int:
    """Stack a node's children with their distances, the nearer one on top; return the new top."""
    child = tree.nodes[node, CHILD]
    left, right = box_distance(tree.boxes, child, point), box_distance(tree.boxes, child + 1, point)
    stack[top, 0], stack[top, 1] = child + (left <= right), max(left, right)
    stack[top + 1, 0], stack[top + 1, 1] = child + (left > right), min(left, right)
    return top + 2


@step
def collect(tree: Tree, query: Query, corner: float, limit: int, work: Candidates) -> int:
    """Find every sample within d + 2r of the patch's centre; return how many, or -1 past `limit`.

    With d the distance to the centre's n-th neighbour and r = `corner`, that ball holds the
    neighbours of every target in the patch. The bound on d tightens as samples are found.
    """
    found = work.found
    distance = work.lower
    stack = work.stack
    centre = work.box
    k = query.n + query.spare
    bound = (query.radius + corner) ** 2 * (1 + _SLACK)
    stack[0, 0] = stack[0, 1] = 0.0
    top = 1
    count = 0
    review = k
    while top:
        top -= 1
        node = int(stack[top, 0])
        if stack[top, 1] > bound:
            continue
        if tree.nodes[node, CHILD]:
            top = push_children(tree, node, centre, stack, top)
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
                found[count], distance[count] = at + lane, work.lanes[lane]
                count += 1
                inside &= inside - 1
        if count >= review:
            nth = bracket(distance, count, k)[1]
            bound = min(bound, (np.sqrt(nth) + 2 * corner) ** 2 * (1 + _SLACK))
            kept = 0
            for j in range(count):
                # Read before the store, whose address the processor would otherwise wait for.
                is_kept = distance[j] <= bound
                found[kept], distance[kept] = found[j], distance[j]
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
    for at in range(0, count, LANES):
        store(work.lower, at, splat(0.0))
        store(work.upper, at, splat(0.0))
        store(work.certainty, at, splat(0.0))
    # `work.lanes` holds the offsets along one axis, and then the squared distances to the box.
    offsets = 0
    gaps = (count + LANES) // LANES * LANES
    for a in range(places.shape[0]):
        low = splat(np.inf)
        high = splat(-np.inf)
        half = box[HALF + a]
        for at in range(0, count, LANES):
            index = load_some(work.found, at, count - at) + a * places.shape[1]
            x = gather(places, index) - box[CENTRE + a]
            store(work.lanes, offsets + at, x)
            low, high = minimum(low, x), maximum(high, x)
        m = min(max(0.0, least(low)), greatest(high))
        for at in range(0, count, LANES):
            x = load(work.lanes, offsets + at)
            most = absolute(x) + half
            gap = maximum(absolute(x) - half, 0.0)
            swing = absolute(x - m) * (2 * half) + most * most * _SLACK
            store(work.lower, at, load(work.lower, at) + (x * x - swing))
            store(work.upper, at, load(work.upper, at) + (x * x + swing))
            store(work.certainty, at, load(work.certainty, at) + most * most)
            so_far = where(ALL if a else 0, load(work.lanes, gaps + at), 0.0)  # 0 on the first axis
            store(work.lanes, gaps + at, so_far)
            store(work.lanes, gaps + at, load(work.lanes, gaps + at) + gap * gap)
    for at in range(0, count, LANES):
        beyond = less(radius * radius * (1 + _SLACK), load(work.lanes, gaps + at))
        within = less(load(work.certainty, at), radius * radius * (1 - _SLACK))
        upper = load(work.upper, at)
        store(work.lower, at, where(beyond, np.inf, load(work.lower, at)))
        store(work.upper, at, where(beyond, np.inf, upper))
        store(work.certainty, at, where(within, upper, np.inf))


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
    for j in range(count):
        is_sure = work.certainty[j] <= certain
        is_kept = work.lower[j] <= possible
        found[j], found[kept] = found[kept], found[j]
        work.certainty[kept] = is_sure
        kept += is_kept
        sure += is_sure
    return kept, sure


@step
def enlist(tree: Tree, count: int, work: Candidates) -> int:
    """Put the candidates in the samples' order, which breaks ties. Returns how many are unsure."""
    rows = work.lower
    origin = work.doubtful
    for j in range(count):
        rows[j] = tree.sample[int(work.found[j])]
    store(rows, count, splat(np.inf))
    for at in range(0, count, LANES):
        own = load(rows, at)
        earlier = splat(0.0)
        for j in range(count):
            earlier += where(less(spread(rows, j), own), 1.0, 0.0)
        store(work.upper, at, earlier)
    for j in range(count):
        position = int(work.upper[j])
        work.sample[position] = int(rows[j])
        origin[position] = j
    unsure = 0
    for j in range(count):
        is_unsure = work.certainty[origin[j]] == 0
        work.unsure[unsure] = j
        unsure += is_unsure
    for u in range(unsure):
        position = int(work.found[origin[work.unsure[u]]])
        for a in range(len(tree.places)):
            work.ring[a, u] = tree.places[a, position]
    return unsure


@inline
def _sift(
    dimensions: int, query: Query, unsure: int, need: int, group: int, work: Candidates
) -> tuple[int, int]:
    """Settle the unsure candidates that are well inside or outside all a group's neighbourhoods.

    The targets lie within r of a centre, so a sample that is 2r nearer to it than another is nearer
    to all of them. Returns how many are left in `doubtful`, and how many of them each target needs.
    """
    ring = work.ring
    distances = work.lower
    offset = splat(0.0)
    for a in range(dimensions):
        x = load(work.lanes, a * LANES)
        work.upper[a] = total(x) / LANES
        offset += square(x - work.upper[a])
    for at in range(0, unsure, LANES):
        d2 = splat(0.0)
        for a in range(dimensions):
            d2 += square(load(ring, a * ring.shape[1] + at) - work.upper[a])
        store(distances, at, d2)
    r = np.sqrt(greatest(offset)) * (1 + _SLACK)
    low, high = bracket(distances, unsure, need + query.spare)
    inner = min(np.sqrt(max(low, 0.0)) * (1 - _SLACK) - 2 * r, query.radius * (1 - _SLACK) - r)
    inner = 0.0 if query.spare else max(inner, 0.0) ** 2
    outer = (np.sqrt(high) * (1 + _SLACK) + 2 * r) ** 2
    left = 0
    for u in range(unsure):
        sure = distances[u] < inner
        possible = distances[u] <= outer
        work.members[group, work.unsure[u]] = ALL * sure
        work.doubtful[left] = u
        left += possible & (not sure)
        need -= sure
    return left, need


@step
def rank(
    dimensions: int, query: Query, count: int, unsure: int, group: int, work: Candidates
) -> Lanes:
    """Choose among the unsure candidates for a group of targets; return their neighbour counts.

    The targets' coordinates are the first rows of `work.lanes`. A network of minima and maxima
    finds each lane's last distance, and samples at exactly that distance are taken in order.
    """
    lanes = work.lanes
    members = work.members
    ring = work.ring
    for j in range(count):
        members[group, j] = ALL
    left, need = _sift(dimensions, query, unsure, query.n - (count - unsure), group, work)
    sure = query.n - need
    need = min(need, left)
    # After the coordinates, `lanes` holds the `need` smallest distances, and then all of them.
    best = 4 * LANES
    distances = (4 + need) * LANES
    for slot in range(need):
        store(lanes, best + slot * LANES, splat(np.inf))
    for u in range(left):
        d2 = splat(0.0)
        for a in range(dimensions):
            target = load(lanes, a * LANES)
            sample = spread(ring, a * ring.shape[1] + work.doubtful[u])
            d2 += square(target - sample)
        if query.spare:
            d2 = where(equal(d2, 0.0), np.inf, d2)
        store(lanes, distances + u * LANES, d2)
        # A slot further from the last than there are samples to come no longer matters.
        first = best + max(need - (left - u) - 1, 0) * LANES
        for at in range(first, best + min(need, u + 1) * LANES, LANES):
            held = load(lanes, at)
            store(lanes, at, minimum(held, d2))
            d2 = maximum(held, d2)
    last = splat(-1.0)
    if need:
        last = minimum(load(lanes, distances - LANES), min(query.radius**2, FAR))
    taken = splat(0.0)
    for u in range(left):
        users = at_most(load(lanes, distances + u * LANES), last)
        taken += where(users, 1.0, 0.0)
        members[group, work.unsure[work.doubtful[u]]] = users
    # Where ties give a target too many neighbours, drop the last of the tied samples.
    for u in range(left - 1, -1, -1):
        excess = less(need, taken)
        if not excess:
            break
        dropped = excess & equal(load(lanes, distances + u * LANES), last)
        taken -= where(dropped, 1.0, 0.0)
        members[group, work.unsure[work.doubtful[u]]] &= ~dropped
    return taken + sure


@step
def write_list(count: int, group: int, lane: int, work: Candidates, out: np.ndarray) -> None:
    """Write one target's neighbours to `out` in ascending order, padded with -1."""
    at = 0
    for j in range(count):
        if at == out.size:
            return
        out[at] = work.sample[j]
        at += (work.members[group, j] >> lane) & 1
    for j in range(at, out.size):
        out[j] = -1
