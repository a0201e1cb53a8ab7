"""The usable measurements of a call: sorted by step and place, with duplicates merged."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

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
from xkrige.kriging.problem import Data
from xkrige.model.transforms import TRANSFORMS
from xkrige.support.nodes import Nodes
from xkrige.support.supports import Supports


class _Entries(NamedTuple):
    """Measurements. `site` counts the frame's rows and then the slopes."""

    step: np.ndarray
    group: np.ndarray  #: see `Data.groups`
    site: np.ndarray
    value: np.ndarray
    noise: np.ndarray

    @classmethod
    def of(cls, kept: Any, step: Any, group: int, first: int, value: Any, noise: Any) -> "_Entries":
        site = np.arange(first, first + len(kept), dtype=np.int32)
        parts = np.broadcast_arrays(np.int32(step), np.int8(group), site, value, noise)
        return cls(*parts) if kept.all() else cls(*(part[kept] for part in parts))

    def take(self, index: np.ndarray) -> "_Entries":
        return _Entries(*(part[index] for part in self))


@dataclass(frozen=True)
class SampleTable:
    """Every step's samples, one step after another."""

    samples: Samples
    stack: Stack
    data: Data
    starts: np.ndarray
    #: For each sample, a row of the frame that it came from; slopes come after the last.
    origin: np.ndarray
    #: Each measurement: its row of the frame, and the sample that it went into.
    entries: tuple[np.ndarray, np.ndarray]
    nodes: Nodes | None = None

    @classmethod
    def read(
        cls,
        frame: gpd.GeoDataFrame,
        value: Any,
        options: Options,
        crs: pyproj.CRS | None,
        rasters: Mapping[Hashable, Raster],
        gaps_expected: bool = False,
    ) -> "SampleTable":
        """With `gaps_expected`, a missing value is not worth a warning."""
        if not len(frame):
            raise InputError("data has no rows. Check the file, and any filter applied to it.")
        stack, codes = Stack.of(frame, value, options.by)
        values = [_values(frame, name, "value", options) for name in stack.quantities]
        if both := [name for name in options.secondary if name in stack.quantities]:
            raise InputError(f"{both[0]!r} is both a value and secondary. Name it once.")
        samples = Samples.read(frame, options, crs, rasters)
        pool, parts = (
            samples.supports,
            _measurements(frame, values, samples, stack, codes, options, gaps_expected),
        )
        if options.gradients is not None:
            pool = _add_slopes(pool, parts, samples, stack, options, rasters)
        entries = (
            parts[0]
            if len(parts) == 1
            else _Entries(*map(np.concatenate, zip(*parts, strict=True)))
        )
        del parts
        return cls._merged(frame, entries, pool, samples, stack, options)

    @classmethod
    def _merged(
        cls,
        frame: Any,
        entries: _Entries,
        pool: Supports,
        samples: Samples,
        stack: Stack,
        options: Options,
    ) -> "SampleTable":
        d = samples.space.dimensions
        place = [*pool.rows[:d], *(() if pool.slopes is None else pool.slopes[:d])]
        if samples.shapes is not None:
            outlines = pd.factorize(shapely.to_wkb(shapely.normalize(samples.shapes)), sort=True)[0]
            place.append(np.append(outlines, np.zeros(len(pool) - len(outlines), int)))
        entries = entries.take(_order(entries, place, pool.rows[d:]))
        rows = pool.rows.take(entries.site, axis=1)
        repeat = (np.diff(entries.step) == 0) & (np.diff(entries.group) == 0)
        for key in (*rows[:d], *(key[entries.site] for key in place[d:])):
            repeat &= key[1:] == key[:-1]
        repeat = np.append(False, repeat)
        if repeat.any() and options.duplicates == "error":
            again = np.isin(np.arange(len(frame)), entries.site[repeat])
            raise InputError(
                f"{repeat.sum():,} sample(s) repeat the place of another, in "
                f'{columns.some_rows(frame, again)}. Remove them, or use duplicates="mean".'
            )
        if (alike := repeat & (np.diff(entries.noise, prepend=0) == 0) & (entries.noise > 0)).any():
            order = _dealt(alike, rows[:d])
            entries, rows = entries.take(order), rows.take(order, axis=1)
        repeat &= entries.noise == 0
        measured = entries.site, np.cumsum(~repeat, dtype=np.int32) - 1
        if repeat.any():
            warn(
                f"Merged {repeat.sum():,} duplicate sample(s) into the mean at their place. With "
                "noise=, they would count as repeated measurements."
            )
            first = np.flatnonzero(~repeat)
            counts = np.diff(first, append=len(repeat))
            means = np.add.reduceat(np.vstack([rows[d:], entries.value]), first, axis=1) / counts
            entries = entries.take(first)._replace(value=means[-1])
            rows = np.vstack([rows[:d, first], means[:-1]])
        supports = Supports(
            rows,
            slopes=None if pool.slopes is None else pool.slopes[:, entries.site],
            variable=np.maximum(entries.group, 0) if options.secondary else None,
        )
        data = Data(supports, entries.value[:, None], entries.noise)
        starts = np.searchsorted(entries.step, np.arange(len(stack) + 1))
        return cls(samples, stack, data, starts, entries.site, measured)

    @cached_property
    def _primary(self) -> Any:
        return (
            slice(None) if self.data.supports.are_points else self.data.groups[self.entries[1]] == 0
        )

    @property
    def rows(self) -> np.ndarray:
        """The rows of `entries` that measure the first variable; `members` has their samples."""
        return self.entries[0][self._primary]

    @property
    def members(self) -> np.ndarray:
        return self.entries[1][self._primary]

    def entries_of(self, step: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the frame's rows that measure a step, and their samples within that step."""
        run = slice(*np.searchsorted(self.members, self.starts[step : step + 2]))
        return self.rows[run], self.members[run] - self.starts[step]

    def discretised(self, discretisation: Discretisation) -> "SampleTable":
        """Give the polygons among the samples their nodes."""
        if self.samples.shapes is None or self.samples.areas is None:
            return self
        rows = np.unique(self.rows)
        points = self.samples.supports.take(rows[self.samples.areas[rows] == 0])
        d = self.samples.space.dimensions
        blank = np.zeros(len(points))
        density = Data(points, blank[:, None], blank).density(d) if len(points) else None
        nodes = self.samples.nodes(discretisation, density)
        assert nodes is not None
        none = np.zeros(max(self.origin.max() + 1 - len(nodes.counts), 0), np.int64)
        return replace(
            self, nodes=Nodes.of(np.append(nodes.counts, none), nodes.places, nodes.weights)
        )

    def run(self, step: int) -> slice:
        return slice(self.starts[step], self.starts[step + 1])

    def counts(self) -> np.ndarray:
        """How many samples of the first variable each step has."""
        if self.data.supports.are_points:
            return np.diff(self.starts)
        return np.diff(np.append(0, np.cumsum(self.data.groups == 0))[self.starts])

    def together(self, steps: Sequence[int]) -> Data:
        """The samples of steps that are `alike`, with a column of values for each."""
        run = self.run(steps[0])
        data = self.data.take(run)
        if self.nodes is not None:
            data = replace(
                data, supports=replace(data.supports, nodes=self.nodes.take(self.origin[run]))
            )
        if len(steps) == 1:
            return data
        return replace(data, values=np.hstack([self.data.values[self.run(s)] for s in steps]))

    def alike(self, labels: Mapping[int, Hashable]) -> list[list[int]]:
        """Group the steps that have the same label, sites and noise, and so the same weights."""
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


def _values(frame: Any, name: Any, role: str, options: Options) -> np.ndarray:
    if name is None:
        return np.zeros(len(frame))
    values = columns.numbers(frame, name, role)
    if role != "value":
        return values
    transform = TRANSFORMS[options.transform]
    transform.check_support(options.extensive)
    refused = transform.refuses(values)
    if refused.any():
        raise InputError(
            f'transform="log" needs values above 0, but {name!r} is 0 or less in '
            f"{columns.some_rows(frame, refused)}. Drop them, or put a detection limit there."
        )
    return transform.forward(values)


def _measurements(
    frame: Any,
    values: list[np.ndarray],
    samples: Samples,
    stack: Stack,
    codes: np.ndarray,
    options: Options,
    gaps_expected: bool,
) -> list[_Entries]:
    """The usable entries of the value columns and secondary variables, with one warning."""
    others = [_values(frame, name, "secondary", options) for name in options.secondary]
    noise = samples.noise(frame, options)
    if options.extensive:
        areas = samples.divisors(True)
        values, others = [v / areas for v in values], [v / areas for v in others]
    d = samples.space.dimensions
    known = np.isfinite(samples.supports.rows)
    has_value = np.isfinite(values).all(axis=0) | np.isfinite(others).any(axis=0)
    faults = {
        "without a value": ~has_value,
        "without a place": ~known[:d].all(axis=0),
        f"without {options.by!r}": codes < 0,
        "without a covariate (missing, on nodata or off the raster)": ~known[d:].all(axis=0),
        "without their noise": ~np.isfinite(noise) & np.isfinite(values).any(axis=0),
    }
    counts, dropped = {}, np.zeros(len(frame), bool)
    for reason, rows in faults.items():
        counts[reason], dropped = np.count_nonzero(rows & ~dropped), dropped | rows
    sound = ~np.any([*faults.values()][1:], axis=0)
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in counts.items() if count)
    parts = []
    for q, (name, value) in enumerate(zip(stack.quantities, values, strict=True)):
        step, kept = q * stack.labels + codes.astype(np.int32), sound & np.isfinite(value)
        if not kept.any() and (len(values) == 1 or not (sound & np.isfinite(values)).any()):
            why = " Other variables cannot fix its mean." if others else ""
            raise InputError(
                f"data has no usable samples of {name!r}, in {len(frame):,} rows: "
                f"{reasons or 'none has a value'}.{why} Check the column and CRS."
            )
        parts.append(_Entries.of(kept, step, 0, 0, value, noise))
        for group, other in enumerate(others, 1):
            parts.append(_Entries.of(sound & np.isfinite(other), step, group, 0, other, 0.0))
    if gaps_expected:
        reasons = ", ".join(f"{n:,} {reason}" for reason, n in [*counts.items()][1:] if n)
        dropped &= has_value
    if dropped.any():
        warn(f"Dropped {dropped.sum():,} of the {len(frame):,} rows of data: {reasons}.")
    return parts


def _add_slopes(
    pool: Supports,
    parts: list[_Entries],
    samples: Samples,
    stack: Stack,
    options: Options,
    rasters: Mapping[Hashable, Raster],
) -> Supports:
    """Append the measured slopes to `parts`, and return the pool with their sites."""
    if len(stack.quantities) > 1 or not TRANSFORMS[options.transform].is_linear:
        raise InputError(
            "gradients are slopes of one value column in its own units: give one name as value, "
            "and no transform."
        )
    supports, values, rows = read_slopes(options.gradients, options, samples.space, rasters)
    assert supports.slopes is not None
    # As the rise over a typical spacing, a slope weighs like a value in fixing the drift.
    places = np.hstack([pool.rows, supports.rows])[: samples.space.dimensions]
    spacing = (np.nanmax(places, axis=1) - np.nanmin(places, axis=1)).max() / np.sqrt(
        places.shape[1]
    ) or 1.0
    values, slopes = values * spacing, supports.slopes * spacing
    kept = np.isfinite([*supports.rows, *supports.slopes, values]).all(axis=0)
    if stack.by is not None and stack.by in options.gradients:
        step = stack.dims[stack.by].get_indexer(
            plain_labels(pd.Index(options.gradients[stack.by]))
        )[rows]
        kept &= step >= 0
        parts.append(_Entries.of(kept, step, -1, len(pool), values, 0.0))
    else:
        parts += [_Entries.of(kept, s, -1, len(pool), values, 0.0) for s in range(len(stack))]
    if lost := len(options.gradients) - len(np.unique(rows[kept])):
        warn(f"Dropped {lost:,} row(s) of gradients without a slope, place, step or covariate.")
    slopes = np.hstack([np.zeros_like(pool.rows), slopes])
    return Supports(np.hstack([pool.rows, supports.rows]), slopes=slopes)


def _order(entries: _Entries, place: list[np.ndarray], externals: np.ndarray) -> np.ndarray:
    """By step, group, place and then everything else, so that the rows' order leaves no trace."""
    x = place[0][entries.site]
    order = np.argsort(x)
    x = x[order]
    same = x[1:] == x[:-1]
    if same.any():
        tied = np.append(same, False) | np.append(False, same)
        some = entries.take(order[tied])
        keys = [*(k[some.site] for k in place), some.noise, some.value, *externals[:, some.site]]
        order[tied] = order[tied][np.lexsort([key for key in keys[::-1] if np.ptp(key)] or keys)]
    if np.ptp(entries.step) or np.ptp(entries.group):
        order = order[np.lexsort((entries.group[order], entries.step[order]))]
    return order


def _dealt(repeat: np.ndarray, places: np.ndarray) -> np.ndarray:
    """An order that shuffles each run of repeats, by a hash of its place.

    A neighbourhood with room for part of a run takes its first rows: they must not be its lowest.
    """
    run = np.cumsum(~repeat) - 1
    key = (np.arange(len(run)) - np.flatnonzero(~repeat)[run]).astype(np.uint64)
    for row in places:
        key = pd.util.hash_array(key ^ pd.util.hash_array(row))
    return np.lexsort((key, run))
