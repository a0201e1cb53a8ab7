"""The usable measurements of a call: sorted by step and place, with duplicates merged."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import geopandas as gpd
import numpy as np
import pyproj
import shapely

from xkrige.errors import InputError, warn
from xkrige.geo.raster import Raster
from xkrige.geo.shapes import Discretisation
from xkrige.inputs import columns
from xkrige.inputs.entries import Entries, add_slopes, read_entries
from xkrige.inputs.merging import describe_duplicates, duplicates_error, merge
from xkrige.inputs.options import Options
from xkrige.inputs.samples import Samples, Whole
from xkrige.inputs.stack import Stack
from xkrige.inputs.values import Values
from xkrige.kriging.censored import Censoring
from xkrige.kriging.problem import Data
from xkrige.support.nodes import Nodes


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
        whole: Whole | None = None,
    ) -> "SampleTable":
        """Read a frame's samples. With `gaps_expected`, a missing value is not worth a warning.

        If the frame is a subsample of a `whole`, its counts are not worth one either.
        """
        is_subsample = whole is not None
        stack = values.stack
        both = [name for name in options.secondary if name in stack.quantities]
        if both:
            raise InputError(f"{both[0]!r} is both a value and secondary. Name it once.")
        samples = Samples.read(frame, options, crs, rasters, whole)
        pool = samples.supports
        parts, dropped = read_entries(frame, values, samples, options)
        dropped.check_some_are_left(parts, stack, options)
        if not is_subsample:
            dropped.warn(gaps_expected)
        if options.gradients is not None:
            pool = add_slopes(pool, parts, samples, stack, options, rasters)
        joined = Entries.join(parts)
        del parts  # free their memory before sorting
        merged = merge(joined, pool, samples.space, samples.shapes, bool(options.secondary))
        entries, data, measured, repeats = merged
        # A row has an entry for the indicator of each class.
        copies = len(stack.quantities) if options.classes else 1
        hint = _unused_z(frame, options) if repeats.size else ""
        if repeats.size and options.duplicates == "error":
            again = np.isin(np.arange(len(frame)), repeats)
            raise duplicates_error(
                len(repeats) // copies, f"in {columns.some_rows(frame, again)}", hint
            )
        if merged.duplicates and not is_subsample:
            warn(describe_duplicates(f"{merged.duplicates // copies:,}", hint))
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


def _unused_z(frame: gpd.GeoDataFrame, options: Options) -> str:
    """Return a sentence for samples at one place, if their points have a Z that goes unused."""
    heights = shapely.get_z(np.asarray(frame.geometry.array))
    if options.z is not None or len(np.unique(heights[np.isfinite(heights)])) < 2:
        return ""
    return ' The points have a Z, which is not used. To krige in three dimensions, give z="z".'
