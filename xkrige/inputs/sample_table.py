"""The usable measurements of a call: sorted by step and place, with duplicates merged."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from xkrige.errors import InputError, warn
from xkrige.geo.raster import Raster
from xkrige.geo.shapes import Discretisation
from xkrige.inputs import columns
from xkrige.inputs.options import Options
from xkrige.inputs.samples import Samples, read_slopes
from xkrige.inputs.stack import Stack, plain_labels
from xkrige.inputs.values import Values, check_bounds, first_transform
from xkrige.kriging.censored import Censoring
from xkrige.kriging.problem import Data
from xkrige.support.nodes import Nodes
from xkrige.support.supports import Supports

#: The group of slopes; see `Data.groups`.
_SLOPES = -1
_NO_VALUE = "without a value"


class _Entries(NamedTuple):
    """Measurements, with one item for each in every array."""

    step: np.ndarray
    group: np.ndarray  #: see `Data.groups`
    #: Its place in the pool of supports, which has the frame's rows and then the slopes.
    support: np.ndarray
    value: np.ndarray
    noise: np.ndarray
    below: np.ndarray  #: whether the value is a detection limit

    @classmethod
    def of(
        cls,
        kept: np.ndarray,
        step: np.ndarray | int,
        group: int,
        first: int,
        value: np.ndarray,
        noise: np.ndarray | float,
        below: np.ndarray | bool = False,
    ) -> "_Entries":
        """Return the `kept` measurements among those at the supports from `first` on."""
        support = np.arange(first, first + len(kept), dtype=np.int32)
        parts = np.broadcast_arrays(np.int32(step), np.int8(group), support, value, noise, below)
        return cls(*parts) if kept.all() else cls(*(part[kept] for part in parts))

    @classmethod
    def join(cls, parts: Sequence["_Entries"]) -> "_Entries":
        if len(parts) == 1:
            return parts[0]
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, index: np.ndarray) -> "_Entries":
        return _Entries(*(part[index] for part in self))


@dataclass(frozen=True)
class SampleTable:
    """Every step's samples, one step after another."""

    samples: Samples
    stack: Stack
    data: Data
    #: Step i has the samples from starts[i] up to starts[i + 1].
    starts: np.ndarray
    #: For each sample, a row of the frame that it came from; slopes come after the last.
    origin: np.ndarray
    #: Each measurement: its row of the frame, and the sample that it went into.
    entries: tuple[np.ndarray, np.ndarray]
    #: The nodes of the polygons, numbered like `origin`; see `discretised`.
    nodes: Nodes | None = None
    #: The detection limits, if any. `data` then holds stand-ins for those samples.
    censoring: Censoring | None = None

    @classmethod
    def read(
        cls,
        frame: gpd.GeoDataFrame,
        values: Values,
        options: Options,
        crs: pyproj.CRS | None,
        rasters: Mapping[Hashable, Raster],
        gaps_expected: bool = False,
    ) -> "SampleTable":
        """Read a frame's samples. With `gaps_expected`, a missing value is not worth a warning."""
        stack = values.stack
        both = [name for name in options.secondary if name in stack.quantities]
        if both:
            raise InputError(f"{both[0]!r} is both a value and secondary. Name it once.")
        samples = Samples.read(frame, options, crs, rasters)
        pool = samples.supports
        parts = _measurements(frame, values, samples, options, gaps_expected)
        if options.gradients is not None:
            pool = _add_slopes(pool, parts, samples, stack, options, rasters)
        entries = _Entries.join(parts)
        del parts  # free their memory before sorting
        return cls._merged(frame, entries, pool, samples, stack, options)

    @classmethod
    def _merged(
        cls,
        frame: gpd.GeoDataFrame,
        entries: _Entries,
        pool: Supports,
        samples: Samples,
        stack: Stack,
        options: Options,
    ) -> "SampleTable":
        """Sort the measurements, and merge those without noise that repeat a place."""
        d = samples.space.dimensions
        place = _place_keys(pool, samples)
        entries = entries.take(_order(entries, place, pool.rows[d:]))
        rows = pool.rows.take(entries.support, axis=1)
        repeat = _repeats(entries, rows[:d], place[d:])
        # A row has an entry for the indicator of each class.
        copies = len(stack.quantities) if options.classes else 1
        if repeat.any() and options.duplicates == "error":
            again = np.isin(np.arange(len(frame)), entries.support[repeat])
            raise InputError(
                f"{repeat.sum() // copies:,} sample(s) repeat the place of another, in "
                f'{columns.some_rows(frame, again)}. Remove them, or use duplicates="mean".'
            )
        equally_noisy = repeat & (np.diff(entries.noise, prepend=0) == 0) & (entries.noise > 0)
        if equally_noisy.any():
            order = _shuffled(equally_noisy, rows[:d])
            entries = entries.take(order)
            rows = rows.take(order, axis=1)

        repeat &= (entries.noise == 0) & ~entries.below
        sample_numbers = np.cumsum(~repeat, dtype=np.int32) - 1
        measured = entries.support, sample_numbers
        if repeat.any():
            warn(
                f"Merged {repeat.sum() // copies:,} duplicate sample(s) into the mean at their "
                "place. With noise=, they would count as repeated measurements."
            )
            entries, rows = _average_repeats(entries, rows, repeat, d)
        supports = Supports(
            rows,
            slopes=None if pool.slopes is None else pool.slopes[:, entries.support],
            variable=np.maximum(entries.group, 0) if options.secondary else None,
        )
        data = Data(supports, entries.value[:, None], entries.noise)
        starts = np.searchsorted(entries.step, np.arange(len(stack) + 1))
        censoring = None
        if entries.below.any():
            limits = np.where(entries.below, entries.value, np.nan)
            censoring = Censoring(limits, entries.noise, entries.value)
        return cls(samples, stack, data, starts, entries.support, measured, censoring=censoring)

    @cached_property
    def _primary(self) -> np.ndarray | slice:
        """An index of the `entries` that are values of the first variable."""
        if self.data.supports.are_points:
            return slice(None)
        return self.data.groups[self.entries[1]] == 0

    @property
    def rows(self) -> np.ndarray:
        """The frame's row for each measurement of the first variable."""
        return self.entries[0][self._primary]

    @property
    def members(self) -> np.ndarray:
        """The sample that each of `rows` went into."""
        return self.entries[1][self._primary]

    def entries_of(self, step: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the frame's rows that measure a step, and their samples within that step."""
        run = slice(*np.searchsorted(self.members, self.starts[step : step + 2]))
        return self.rows[run], self.members[run] - self.starts[step]

    def without(self, dropped: np.ndarray) -> "SampleTable":
        """Return the table without the samples of a mask, as if their rows had no value."""
        numbers = np.append(0, np.cumsum(~dropped))
        rows, members = self.entries
        kept = ~dropped[members]
        return replace(
            self,
            data=self.data.take(~dropped),
            starts=numbers[self.starts],
            origin=self.origin[~dropped],
            entries=(rows[kept], numbers[members[kept]]),
            censoring=None if self.censoring is None else self.censoring.take(~dropped),
        )

    def discretised(self, discretisation: Discretisation) -> "SampleTable":
        """Return the table with nodes for the polygons among its samples."""
        if self.samples.shapes is None or self.samples.areas is None:
            return self
        rows = np.unique(self.rows)
        points = self.samples.supports.take(rows[self.samples.areas[rows] == 0])
        d = self.samples.space.dimensions
        blank = np.zeros(len(points))
        density = Data(points, blank[:, None], blank).density(d) if len(points) else None
        nodes = self.samples.nodes(discretisation, density)
        assert nodes is not None
        # The slopes come after the frame's rows, and have no nodes.
        slope_count = max(self.origin.max() + 1 - len(nodes.counts), 0)
        counts = np.append(nodes.counts, np.zeros(slope_count, np.int64))
        return replace(self, nodes=Nodes.of(counts, nodes.places, nodes.weights))

    def run(self, step: int) -> slice:
        """Return where a step's samples are in `data`."""
        return slice(self.starts[step], self.starts[step + 1])

    def of_quantity(self, quantity: int) -> np.ndarray:
        """Return the samples that are values of a quantity, in any of its steps."""
        labels = self.stack.labels
        index = np.arange(self.starts[quantity * labels], self.starts[(quantity + 1) * labels])
        return index if self.data.supports.are_points else index[self.data.groups[index] == 0]

    def counts(self) -> np.ndarray:
        """Return how many samples of the first variable each step has."""
        if self.data.supports.are_points:
            return np.diff(self.starts)
        running_count = np.append(0, np.cumsum(self.data.groups == 0))
        return np.diff(running_count[self.starts])

    def together(self, steps: Sequence[int]) -> Data:
        """Return the samples of steps that are `alike`, with a column of values for each."""
        run = self.run(steps[0])
        data = self.data.take(run)
        if self.nodes is not None:
            supports = replace(data.supports, nodes=self.nodes.take(self.origin[run]))
            data = replace(data, supports=supports)
        if len(steps) == 1:
            return data
        return replace(data, values=np.hstack([self.data.values[self.run(s)] for s in steps]))

    def alike(self, labels: Mapping[int, Hashable]) -> list[list[int]]:
        """Group the steps that have the same label, supports and noise, and so the same weights."""
        if len(labels) == 1:
            return [[*labels]]
        groups: dict[Hashable, list[int]] = {}
        for step, label in labels.items():
            data = self.data.take(self.run(step))
            parts = [data.supports.rows, data.supports.slopes, data.supports.variable, data.noise]
            if self.nodes is not None:
                parts.append(self.nodes.take(self.origin[self.run(step)]).places)
            key = label, *(part.tobytes() for part in parts if part is not None)
            groups.setdefault(key, []).append(step)
        return list(groups.values())


def _measurements(
    frame: gpd.GeoDataFrame, read: Values, samples: Samples, options: Options, gaps_expected: bool
) -> list[_Entries]:
    """Return the usable measurements of the values and secondary variables; warn of the rest."""
    stack, codes, values, _ = read
    others = [columns.numbers(frame, name, "secondary") for name in options.secondary]
    noise = samples.noise(frame, options)
    if options.transform is not None and (options.extensive or samples.shapes is not None):
        raise InputError(
            f'transform="{options.transform}" is for samples at points, as the transform of an '
            "average is not the average of the transforms. Krige areas untransformed; bounds= "
            "keeps them in range."
        )
    if options.extensive:
        areas = samples.divisors(True)
        values = [value / areas for value in values]
        others = [other / areas for other in others]
    if stack.quantities != (None,):
        if options.bounds is not None:
            for name, value in zip(stack.quantities, values, strict=True):
                check_bounds(frame, name, value, options)
        values = [first_transform(options).forward(value) for value in values]
    d = samples.space.dimensions
    known = np.isfinite(samples.supports.rows)
    has_all_values = np.all(np.isfinite(values), axis=0)
    has_secondary = np.any(np.isfinite(others), axis=0)
    has_value = has_all_values | has_secondary
    # A row with one of these faults is of no use to any column.
    faults = {
        "without a place": ~known[:d].all(axis=0),
        f"without {options.by!r}": codes < 0,
        "without a covariate (missing, on nodata or off the raster)": ~known[d:].all(axis=0),
        "without their noise": ~np.isfinite(noise) & np.isfinite(values).any(axis=0),
    }
    sound = ~np.any([*faults.values()], axis=0)
    counts, dropped = _count_faults({_NO_VALUE: ~has_value, **faults}, len(frame))

    parts = []
    for q, value in enumerate(values):
        name = stack.column(q * stack.labels) if stack.labels else stack.quantities[q]
        step = q * stack.labels + codes.astype(np.int32)
        kept = sound & np.isfinite(value)
        # One column of several may be empty, as long as another is not.
        if not kept.any() and (len(values) == 1 or not (sound & np.isfinite(values)).any()):
            why = " Other variables cannot fix its mean." if others else ""
            raise InputError(
                f"data has no usable samples of {name!r}, in {len(frame):,} rows: "
                f"{_list_faults(counts) or 'none has a value'}.{why} Check the column and CRS."
            )
        parts.append(_Entries.of(kept, step, 0, 0, value, noise, read.below[q]))
        for group, other in enumerate(others, 1):
            parts.append(_Entries.of(sound & np.isfinite(other), step, group, 0, other, 0.0))
    if gaps_expected:
        del counts[_NO_VALUE]
        dropped &= has_value
    if dropped.any():
        reasons = _list_faults(counts)
        warn(f"Dropped {dropped.sum():,} of the {len(frame):,} rows of data: {reasons}.")
    return parts


def _count_faults(
    faults: Mapping[str, np.ndarray], row_count: int
) -> tuple[dict[str, int], np.ndarray]:
    """Count each row under its first fault. Return the counts, and which rows have any fault."""
    counts = {}
    faulty = np.zeros(row_count, bool)
    for reason, rows in faults.items():
        counts[reason] = int(np.count_nonzero(rows & ~faulty))
        faulty |= rows
    return counts, faulty


def _list_faults(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {reason}" for reason, count in counts.items() if count)


def _add_slopes(
    pool: Supports,
    parts: list[_Entries],
    samples: Samples,
    stack: Stack,
    options: Options,
    rasters: Mapping[Hashable, Raster],
) -> Supports:
    """Append the measured slopes to `parts`, and return the pool with their supports added."""
    if len(stack.quantities) > 1 or options.transform is not None:
        raise InputError(
            "gradients are slopes of one value column in its own units: give one name as value, "
            "and no transform."
        )
    gradients = options.gradients
    assert gradients is not None
    supports, values, rows = read_slopes(gradients, options, samples.space, rasters)
    assert supports.slopes is not None
    # Each slope is scaled to the rise over a typical spacing of the samples, so that it weighs as
    # much as a value in determining the drift.
    places = np.hstack([pool.rows, supports.rows])[: samples.space.dimensions]
    extent = (np.nanmax(places, axis=1) - np.nanmin(places, axis=1)).max()
    spacing = extent / np.sqrt(places.shape[1]) or 1.0
    values = values * spacing
    slopes = supports.slopes * spacing
    kept = np.all(np.isfinite([*supports.rows, *supports.slopes, values]), axis=0)
    if stack.by is not None and stack.by in gradients:
        labels = plain_labels(pd.Index(gradients[stack.by]))
        steps = stack.dims[stack.by].get_indexer(labels)[rows]
        kept &= steps >= 0
        parts.append(_Entries.of(kept, steps, _SLOPES, len(pool), values, 0.0))
    else:
        for step in range(len(stack)):
            parts.append(_Entries.of(kept, step, _SLOPES, len(pool), values, 0.0))
    lost = len(gradients) - len(np.unique(rows[kept]))
    if lost:
        warn(f"Dropped {lost:,} row(s) of gradients without a slope, place, step or covariate.")
    slopes = np.hstack([np.zeros_like(pool.rows), slopes])
    return Supports(np.hstack([pool.rows, supports.rows]), slopes=slopes)


def _place_keys(pool: Supports, samples: Samples) -> list[np.ndarray]:
    """Return the arrays that tell places apart: coordinates, then any directions and outlines."""
    d = samples.space.dimensions
    keys = [*pool.rows[:d]]
    if pool.slopes is not None:
        keys.extend(pool.slopes[:d])
    if samples.shapes is not None:
        outlines, _ = pd.factorize(shapely.to_wkb(shapely.normalize(samples.shapes)), sort=True)
        slope_count = len(pool) - len(outlines)
        keys.append(np.append(outlines, np.zeros(slope_count, int)))
    return keys


def _order(entries: _Entries, place: list[np.ndarray], externals: np.ndarray) -> np.ndarray:
    """Return the order by step, group, place, censoring, noise, value and external terms.

    Everything is a key, so that the order of the frame's rows leaves no trace in a result.
    """
    # Sorting by x settles most of the order. Only its ties need the other keys.
    x = place[0][entries.support]
    order = np.argsort(x)
    x = x[order]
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


def _repeats(
    entries: _Entries, coordinates: np.ndarray, other_keys: list[np.ndarray]
) -> np.ndarray:
    """Return which sorted entries have the step, group and place of the one before.

    `coordinates` are in the order of the entries, and `other_keys` in that of the pool.
    """
    repeat = (np.diff(entries.step) == 0) & (np.diff(entries.group) == 0)
    for key in (*coordinates, *(key[entries.support] for key in other_keys)):
        repeat &= key[1:] == key[:-1]
    return np.append(False, repeat)


def _average_repeats(
    entries: _Entries, rows: np.ndarray, repeat: np.ndarray, dimensions: int
) -> tuple[_Entries, np.ndarray]:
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
