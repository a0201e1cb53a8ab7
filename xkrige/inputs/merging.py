"""Putting measurements in an order of their own, and merging those that repeat a place."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from xkrige.errors import InputError
from xkrige.geo.space import Space
from xkrige.inputs.entries import Entries
from xkrige.kriging.problem import Data
from xkrige.support.sorting import sort_with_order
from xkrige.support.supports import Supports

#: Places are one if they differ by this share of their coordinates: 0.02 mm in a UTM zone.
_ROUNDING = 4e-12
#: The size of a coordinate on the globe, in metres.
_EARTH = 6.4e6


class Merged(NamedTuple):
    """Samples in order of their steps, groups and places."""

    entries: Entries
    data: Data
    #: Each measurement: its place in the pool, and the sample that it went into.
    measured: tuple[np.ndarray, np.ndarray]
    #: The places in the pool of the measurements that repeat the place of another.
    repeats: np.ndarray

    @property
    def duplicates(self) -> int:
        """How many measurements were averaged into another."""
        return len(self.measured[0]) - len(self.data)


def merge(
    entries: Entries,
    pool: Supports,
    space: Space,
    shapes: np.ndarray | None,
    has_secondary: bool,
) -> Merged:
    """Sort the measurements, and merge those without noise that repeat a place."""
    d = space.dimensions
    place = _place_keys(pool, d, shapes)
    entries = entries.take(_order(entries, place, pool.rows[d:]))
    rows = pool.rows.take(entries.support, axis=1)
    if shapes is None and (moves := _near_repeats(rows[:d], space.is_geographic)) is not None:
        moved, onto = (entries.support[index] for index in moves)
        snapped = pool.rows.copy()
        snapped[:d, moved] = pool.rows[:d, onto]
        place[:d] = snapped[:d]
        entries = entries.take(_order(entries, place, snapped[d:]))
        rows = snapped.take(entries.support, axis=1)
    repeat = _repeats(entries, rows[:d], place[d:])
    repeats = entries.support[repeat]
    equally_noisy = repeat & (np.diff(entries.noise, prepend=0) == 0) & (entries.noise > 0)
    if equally_noisy.any():
        order = _shuffled(equally_noisy, rows[:d])
        entries = entries.take(order)
        rows = rows.take(order, axis=1)

    repeat &= (entries.noise == 0) & ~entries.below
    measured = entries.support, np.cumsum(~repeat, dtype=np.int32) - 1
    if repeat.any():
        entries, rows = _average_repeats(entries, rows, repeat, d)
    supports = Supports(
        rows,
        slopes=None if pool.slopes is None else pool.slopes[:, entries.support],
        variable=np.maximum(entries.group, 0) if has_secondary else None,
    )
    return Merged(entries, Data(supports, entries.value[:, None], entries.noise), measured, repeats)


def describe_duplicates(count: str, hint: str = "") -> str:
    return (
        f"Merged {count} duplicate sample(s) into the mean at their place. With noise=, they would "
        f"count as repeated measurements.{hint}"
    )


def duplicates_error(count: int, where: str, hint: str = "") -> InputError:
    return InputError(
        f"{count:,} sample(s) repeat the place of another, {where}. Remove them, or use "
        f'duplicates="mean".{hint}'
    )


def _place_keys(pool: Supports, d: int, shapes: np.ndarray | None) -> list[np.ndarray]:
    """Return the arrays that tell places apart: coordinates, then any directions and outlines."""
    keys = [*pool.rows[:d]]
    if pool.slopes is not None:
        keys.extend(pool.slopes[:d])
    if shapes is not None:
        outlines, _ = pd.factorize(shapely.to_wkb(shapely.normalize(shapes)), sort=True)
        slope_count = len(pool) - len(outlines)
        keys.append(np.append(outlines, np.zeros(slope_count, int)))
    return keys


def _order(entries: Entries, place: list[np.ndarray], externals: np.ndarray) -> np.ndarray:
    """Return the order by step, group, place, censoring, noise, value and external terms.

    Everything is a key, so that the order of the frame's rows leaves no trace in a result.
    """
    # Sorting by x settles most of the order. Only its ties need the other keys.
    order, x = sort_with_order(place[0][entries.support])
    same = x[1:] == x[:-1]
    if same.any():
        tied = np.append(same, False) | np.append(False, same)
        some = entries.take(order[tied])
        keys = [key[some.support] for key in place]
        keys += [some.below, some.noise, some.value, *externals[:, some.support]]
        # lexsort sorts by its last key first.
        varying = [key for key in keys[::-1] if key.min() != key.max()]
        order[tied] = order[tied][np.lexsort(varying or keys)]
    if np.ptp(entries.step) or np.ptp(entries.group):
        order = order[np.lexsort((entries.group[order], entries.step[order]))]
    return order


def _near_repeats(places: np.ndarray, on_globe: bool) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the sorted places that differ from another by rounding alone, and those others.

    A trip through another CRS or a text file moves a place by about its last digits.
    """
    size = _EARTH if on_globe else max(places[:2].max(initial=0), -places[:2].min(initial=0))
    tolerance = _ROUNDING * size
    dx = np.abs(np.diff(places[0]))
    links = np.flatnonzero(dx <= tolerance)
    steps = np.abs(places[:, links + 1] - places[:, links])
    # Places with x nearly equal may have others between them, so their whole run is searched.
    is_suspect = (steps[0] > 0) | (steps.any(axis=0) & (steps.max(axis=0, initial=0) <= tolerance))
    if not is_suspect.any():
        return None
    runs = np.append(0, np.cumsum(dx > tolerance))
    index = np.flatnonzero(np.isin(runs, runs[links[is_suspect]]))
    distinct, firsts, own = np.unique(places[:, index].T, True, True, axis=0)
    pairs = KDTree(distinct).query_pairs(tolerance, p=np.inf, output_type="ndarray")
    if not len(pairs):
        return None
    graph = coo_array((np.ones(len(pairs)), pairs.T), (len(distinct),) * 2)
    _, groups = connected_components(graph, directed=False)
    _, leaders = np.unique(groups, return_index=True)
    return index, index[firsts[leaders[groups[own.ravel()]]]]


def _repeats(entries: Entries, coordinates: np.ndarray, other_keys: list[np.ndarray]) -> np.ndarray:
    """Return which sorted entries have the step, group and place of the one before.

    `coordinates` are in the order of the entries, and `other_keys` in that of the pool.
    """
    repeat = (np.diff(entries.step) == 0) & (np.diff(entries.group) == 0)
    for key in (*coordinates, *(key[entries.support] for key in other_keys)):
        repeat &= key[1:] == key[:-1]
    return np.append(False, repeat)


def _average_repeats(
    entries: Entries, rows: np.ndarray, repeat: np.ndarray, dimensions: int
) -> tuple[Entries, np.ndarray]:
    """Return one entry and its support's row for each run of repeats, with mean value and terms."""
    first = np.flatnonzero(~repeat)
    counts = np.diff(first, append=len(repeat))
    means = np.add.reduceat(np.vstack([rows[dimensions:], entries.value]), first, axis=1) / counts
    merged = entries.take(first)._replace(value=means[-1])
    return merged, np.vstack([rows[:dimensions, first], means[:-1]])


def _shuffled(repeat: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Return an order that shuffles each run of repeats, by a hash of its place.

    A neighbourhood with room for only part of a run takes the first rows. If the run stayed sorted,
    those would always be its lowest values.
    """
    run = np.cumsum(~repeat) - 1
    run_starts = np.flatnonzero(~repeat)
    key = (np.arange(len(run)) - run_starts[run]).astype(np.uint64)
    for row in places:
        key = pd.util.hash_array(key ^ pd.util.hash_array(row))
    return np.lexsort((key, run))
