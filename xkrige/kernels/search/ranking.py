"""The exact nearest samples of sixteen targets at a time, among their patch's candidates.

Samples at the same distance are taken in the order of their rows.
"""

import numpy as np

from xkrige.kernels.jit import inline, step, unsigned
from xkrige.kernels.search.nearest import FAR, SLACK, Candidates, Query, bracket
from xkrige.kernels.search.tree import Tree
from xkrige.kernels.simd import (
    ALL,
    LANES,
    Lanes,
    at_most,
    count_bits,
    equal,
    first_bit,
    first_lanes,
    greatest,
    less,
    load,
    maximum,
    minimum,
    splat,
    spread,
    square,
    store,
    total,
    where,
    with_bit,
)

#: Past this many neighbours to find, counting up to a threshold comes before sorting.
_DEEP = 12
#: The counting stops once no target lacks more than `_SHALLOW`, or after `_COUNTS` thresholds.
_SHALLOW, _COUNTS = 3, 6
#: In `Candidates.lanes`, the targets' coordinates come before this flat position.
_REST = 4 * LANES


@step
def enlist(tree: Tree, count: int, unsure: int, work: Candidates) -> None:
    """Note the rows of the candidates, with the unsure ones first, and the places of those."""
    next_unsure, next_sure = 0, unsure
    for j in range(unsigned(count)):
        is_sure = work.certainty[j] != 0
        work.listed[unsigned(next_sure if is_sure else next_unsure)] = work.found[j]
        next_sure += is_sure
        next_unsure += not is_sure
    for j in range(unsigned(count)):
        work.sample[j] = tree.sample[work.listed[j]]
    for a in range(unsigned(len(tree.places))):
        for j in range(unsigned(unsure)):
            work.ring[a, j] = tree.places[a, work.listed[j]]


@step
def _sort_listed(count: int, work: Candidates) -> None:
    """Put the first `count` listed candidates in the order of their rows."""
    rows, positions = work.lower, work.upper
    for j in range(unsigned(count)):
        rows[j] = work.sample[work.listed[j]]
        work.masks[j] = work.listed[j]
    for at in range(0, count, LANES):
        own = load(rows, at)
        earlier = splat(0.0)
        for j in range(count):
            earlier += where(less(spread(rows, j), own), 1.0, 0.0)
        store(positions, at, earlier)
    for j in range(unsigned(count)):
        work.listed[unsigned(positions[j])] = work.masks[j]


@inline
def _sift(
    dimensions: int, query: Query, unsure: int, need: int, members: np.ndarray, work: Candidates
) -> tuple[int, int]:
    """Settle the unsure candidates that are well inside or outside all a group's neighbourhoods.

    The targets lie within r of a centre, so a sample that is 2r nearer to it than another is nearer
    to all of them. Returns how many are left, which are listed, and how many each target needs.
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
    r = np.sqrt(greatest(offset)) * (1 + SLACK)
    low, high = bracket(distances, unsure, need + query.spare)
    inner = min(np.sqrt(max(low, 0.0)) * (1 - SLACK) - 2 * r, query.radius * (1 - SLACK) - r)
    inner = 0.0 if query.spare else max(inner, 0.0) ** 2
    outer = (np.sqrt(high) * (1 + SLACK) + 2 * r) ** 2
    for u in range(unsigned(unsure)):
        members[u] = ALL * (distances[u] < inner)
    left = 0
    for at in range(0, unsure, LANES):
        d2 = load(distances, at)
        real = first_lanes(unsure - at)
        sure = less(d2, inner) & real
        need -= count_bits(sure)
        possible = at_most(d2, outer) & real & ~sure
        while possible:
            work.listed[unsigned(left)] = at + first_bit(possible)
            left += 1
            possible &= possible - 1
    return left, need


@inline
def _count_up(distances: np.ndarray, count: int, need: int) -> tuple[Lanes, Lanes]:
    """Return a threshold for each lane, and how many it lacks of `need` distances up to there.

    Squared distances in a plane are spread about evenly, so each threshold is interpolated.
    """
    low, high = splat(FAR), splat(0.0)
    for at in range(0, count * LANES, LANES):
        d2 = load(distances, at)
        low, high = minimum(low, d2), maximum(high, where(less(d2, FAR), d2, 0.0))
    floor = splat(-1.0)
    up_to_low, up_to_high = splat(0.0), splat(count + 1)
    for _ in range(_COUNTS):
        middle = low + (high - low) * ((need - up_to_low) / (up_to_high - up_to_low))
        below = splat(0.0)
        for at in range(0, count * LANES, LANES):
            below += where(at_most(load(distances, at), middle), 1.0, 0.0)
        fits = at_most(below, need)
        floor, low = where(fits, middle, floor), where(fits, middle, low)
        up_to_low = where(fits, below, up_to_low)
        high, up_to_high = where(fits, high, middle), where(fits, up_to_high, below)
        if not less(up_to_low, need - _SHALLOW):
            break
    return floor, need - up_to_low


@inline
def _two_smallest(
    distances: np.ndarray, first: int, count: int, rest: np.ndarray
) -> tuple[Lanes, Lanes]:
    """Return the two smallest of rows first..count, and put the others in rest[first + 2:count]."""
    a = load(distances, first * LANES)
    b = load(distances, (first + 1) * LANES) if first + 1 < count else splat(np.inf)
    nearest, second = minimum(a, b), maximum(a, b)
    for at in range((first + 2) * LANES, count * LANES, LANES):
        d2 = load(distances, at)
        store(rest, at, maximum(second, d2))
        d2 = minimum(second, d2)
        nearest, second = minimum(nearest, d2), maximum(nearest, d2)
    return nearest, second


@inline
def _last_distance(distances: np.ndarray, count: int, need: int, rest: np.ndarray) -> Lanes:
    """Return for each lane a threshold that takes in `need` distances, and more only if they tie.

    Each pass finds the next two that the lanes lack. `rest` is working room for `count` rows.
    """
    floor, lacking = splat(-1.0), splat(need)
    if need > _DEEP:
        floor, lacking = _count_up(distances, count, need)
        for at in range(0, count * LANES, LANES):
            d2 = load(distances, at)
            store(rest, at, where(less(floor, d2), d2, np.inf))
        distances = rest
    last = floor
    for found in range(0, int(greatest(lacking)), 2):
        nearest, second = _two_smallest(distances, found, count, rest)
        distances = rest
        last = where(equal(lacking, found + 1), nearest, last)
        last = where(equal(lacking, found + 2), second, last)
    return last


@step
def _drop_ties(
    distances: np.ndarray,
    count: int,
    last: Lanes,
    excess: Lanes,
    members: np.ndarray,
    work: Candidates,
) -> None:
    """Take from each target its `excess` of neighbours: the last rows at the `last` distance."""
    ties = work.certainty
    tied = 0
    for u in range(unsigned(count)):
        candidate = work.listed[u]
        mask = less(0.0, excess) & equal(load(distances, int(u) * LANES), last)
        ties[candidate] = mask
        work.listed[tied] = candidate
        tied += mask != 0
    _sort_listed(tied, work)
    for candidate in work.listed[:tied][::-1]:
        dropped = less(0.0, excess) & int(ties[candidate])
        excess -= where(dropped, 1.0, 0.0)
        members[candidate] &= ~dropped


@inline
def rank(
    dimensions: int, query: Query, count: int, unsure: int, group: int, work: Candidates
) -> Lanes:
    """Choose among the unsure candidates for a group of targets; return their neighbour counts.

    The targets' coordinates are the first rows of `work.lanes`.
    """
    members = work.members[group]
    ring = work.ring
    for j in range(unsigned(unsure), unsigned(count)):
        members[j] = ALL
    left, need = _sift(dimensions, query, unsure, query.n - (count - unsure), members, work)
    sure = query.n - need
    if not left:
        return splat(sure)
    need = min(need, left)
    distances = work.lanes[_REST + left * LANES :]
    x = load(work.lanes, 0)
    y = load(work.lanes, LANES)
    for u in range(left):
        candidate = work.listed[unsigned(u)]
        d2 = square(x - spread(ring, candidate))
        if dimensions > 1:
            d2 += square(y - spread(ring, ring.shape[1] + candidate))
        for a in range(2, dimensions):
            sample = spread(ring, a * ring.shape[1] + candidate)
            d2 += square(load(work.lanes, a * LANES) - sample)
        if query.spare:
            d2 = where(equal(d2, 0.0), np.inf, d2)
        store(distances, u * LANES, d2)
    last = _last_distance(distances, left, need, work.lanes[_REST:])
    last = minimum(last, min(query.radius**2, FAR))
    taken = splat(0.0)
    for u in range(left):
        users = at_most(load(distances, u * LANES), last)
        taken += where(users, 1.0, 0.0)
        members[work.listed[unsigned(u)]] = users
    if less(need, taken):
        _drop_ties(distances, left, last, taken - need, members, work)
    return minimum(taken, need) + sure


@inline
def repeats(group: int, unsure: int, work: Candidates) -> bool:
    """Return whether a group's targets have the same neighbours as those of the group before."""
    if not group:
        return False
    own, before = work.members[group], work.members[group - 1]
    same = 0
    while same < unsure and own[unsigned(same)] == before[unsigned(same)]:
        same += 1
    return same == unsure


@step
def write_lists(count: int, group: int, lanes: int, work: Candidates, out: np.ndarray) -> None:
    """Write the neighbours of a group's `lanes` to successive rows of `out`.

    They ascend, and are padded with -1.
    """
    members = work.members[group]
    used = 0
    for j in range(unsigned(count)):
        work.listed[unsigned(used)] = j
        used += members[j] & lanes != 0
    _sort_listed(used, work)
    for j in range(unsigned(used)):
        work.masks[j] = members[work.listed[j]]
        work.listed[j] = work.sample[work.listed[j]]
    n = out.shape[1]
    row = 0
    while lanes:
        lane = first_bit(lanes)
        neighbours = out[row]
        at = 0
        for block in range(0, used, LANES):
            taken = with_bit(work.masks, block, lane) & first_lanes(used - block)
            while taken:
                neighbours[unsigned(at)] = work.listed[unsigned(block + first_bit(taken))]
                at += 1
                taken &= taken - 1
        for j in range(at, n):
            neighbours[j] = -1
        row += 1
        lanes &= lanes - 1
