"""A partition's measurements as an array that can be cut and joined, and arrays as samples."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from xkrige.errors import warn
from xkrige.geo.raster import Raster
from xkrige.geo.space import Space, reproject
from xkrige.inputs import columns
from xkrige.inputs.covariates import ExternalDrift
from xkrige.inputs.entries import Dropped, Entries, read_entries
from xkrige.inputs.merging import describe_duplicates, duplicates_error, merge
from xkrige.inputs.options import Options
from xkrige.inputs.samples import Samples, check_degrees
from xkrige.inputs.stack import Stack
from xkrige.inputs.tables import Placement
from xkrige.inputs.values import Values
from xkrige.kriging.problem import Data
from xkrige.model.transforms import LEARNT, Transform
from xkrige.support.supports import Supports


@dataclass(frozen=True)
class PartitionReader:
    """Reads any partition as the whole table would be read.

    A measurement becomes a record: its support's row, and then the `fields`.
    """

    placement: Placement
    value: object
    options: Options
    space: Space
    stack: Stack
    rasters: Mapping[Hashable, Raster]

    @property
    def fields(self) -> list[str]:
        """The parts of `Entries` that differ between measurements."""
        varies = {
            "value": True,
            "noise": self.options.noise is not None,
            "step": len(self.stack) > 1,
            "group": bool(self.options.secondary),
        }
        return [name for name, is_kept in varies.items() if is_kept]

    def dropped(self, partition: pd.DataFrame) -> Dropped:
        """Count the rows that cannot be used. Like `records`, it refuses bad values."""
        return self._read(partition)[2]

    def records(self, partition: pd.DataFrame) -> np.ndarray:
        """Return a partition's usable measurements, as (measurements, numbers)."""
        rows, entries, _ = self._read(partition)
        fields = [getattr(entries, name) for name in self.fields]
        return np.column_stack([*rows[:, entries.support], *fields])

    def _read(self, partition: pd.DataFrame) -> tuple[np.ndarray, Entries, Dropped]:
        options, crs = self.options, self.space.crs
        x, y = self.placement.coordinates(partition)
        check_degrees(partition, self.placement.crs, y)
        x, y = reproject(x, y, self.placement.crs, crs)
        z = None if options.z is None else columns.levels(partition, options.z, options.z_scale)
        externals = ExternalDrift.of_frame(partition, options, self.rasters, "samples")
        rows = np.array([*self.space.embed(x, y, z), *externals.at(x, y, z, crs)])
        values = Values.read(partition, self.value, options)
        if options.by is not None:
            numbers = self.stack.dims[options.by].get_indexer(values.stack.dims[options.by])
            values = values._replace(stack=self.stack, codes=np.append(numbers, -1)[values.codes])
        parts, dropped = read_entries(
            partition, values, Samples(self.space, Supports(rows)), options
        )
        return rows, Entries.join(parts), dropped

    def samples(self, records: np.ndarray, step: int, transform: Transform) -> Data:
        """Return one step's samples among some records, sorted and merged as in memory."""
        first_field = records.shape[1] - len(self.fields)
        if "step" in self.fields:
            records = records[records[:, first_field + self.fields.index("step")] == step]
        rows = np.ascontiguousarray(records.T[:first_field])
        fields = dict(zip(self.fields, records.T[first_field:], strict=True))
        everything = np.ones(len(records), bool)
        entries = Entries.of(everything, step, 0, 0, fields["value"], fields.get("noise", 0.0))
        if "group" in fields:
            entries = entries._replace(group=fields["group"].astype(np.int8))
        merged = merge(entries, Supports(rows), self.space, None, "group" in fields)
        if merged.repeats.size and self.options.duplicates == "error":
            place = self.space.unembed(rows[: self.space.dimensions, merged.repeats[:1]]).ravel()
            raise duplicates_error(len(merged.repeats), f"near {tuple(place.tolist())} alone")
        if merged.duplicates:
            warn(describe_duplicates("some"))
        data = merged.data
        if self.options.transform in LEARNT:
            values = data.values[data.primary, 0]
            if data.noise.any():
                data.noise[data.primary] = transform.score_variance(
                    values, data.noise[data.primary]
                )
            data.values[data.primary, 0] = transform.forward(values)
        return data
