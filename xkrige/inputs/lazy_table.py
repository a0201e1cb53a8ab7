"""Samples in partitions that Dask reads: a Dask DataFrame, a dask-geopandas frame or Parquet."""

import os
import sys
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import TYPE_CHECKING, TypeVar

import dask
import geopandas as gpd
import numpy as np
import pandas as pd
from dask.delayed import Delayed

from xkrige.errors import InputError
from xkrige.geo.shapes import point_coordinates
from xkrige.inputs.names import as_names
from xkrige.inputs.options import Options
from xkrige.inputs.samples import check_frame
from xkrige.inputs.tables import Placement

if TYPE_CHECKING:
    from dask.dataframe import DataFrame

_Summary = TypeVar("_Summary")

#: The most rows that are read into memory, for a call that needs all the samples at once.
MOST_GATHERED = 10**6
#: How many partitions' summaries are combined in one task.
_FAN_IN = 8
#: The coordinate columns that stand in for a column of points.
_FROM_GEOMETRY = "krige_x", "krige_y"


@dataclass(frozen=True)
class LazyTable:
    """The columns that a call needs of a partitioned table."""

    table: "DataFrame"
    #: None if the table has a geometry.
    own_placement: Placement | None

    @classmethod
    def of(cls, data: object, value: object, options: Options) -> "LazyTable | None":
        """Return `data` as a lazy table, or None if it is held in memory."""
        if isinstance(data, LazyTable):
            return data
        if isinstance(data, str | os.PathLike):
            data = _read_parquet(os.fspath(data))
        frames = sys.modules.get("dask.dataframe")  # slow to import, and loaded if data is of it
        if frames is None or not isinstance(data, frames.DataFrame):
            return None
        placement = None
        if isinstance(data._meta, gpd.GeoDataFrame):
            places = [data._meta.active_geometry_name]
        else:
            placement = Placement.of(list(data.columns), options.crs)
            places = [placement.x, placement.y]
        named = [*places, *as_names("value", value), *_columns_named_by(options)]
        # A name that is missing is reported later, beside those of all the columns.
        if all(name in data.columns for name in [*as_names("value", value), *options.secondary]):
            data = data[[name for name in data.columns if name in named]]
        return cls(data, placement)

    @cached_property
    def rows(self) -> int:
        return len(self.table)

    @property
    def placement(self) -> Placement:
        """The coordinate columns of the `partitions`."""
        return self.own_placement or Placement(*_FROM_GEOMETRY, self.table._meta.crs)

    @cached_property
    def partitions(self) -> list[Delayed]:
        """The partitions as plain tables."""
        parts = list(self.table.to_delayed())
        return parts if self.own_placement else [dask.delayed(_plain, pure=True)(p) for p in parts]

    def summarised(
        self,
        summarise: Callable[[pd.DataFrame], _Summary],
        combine: Callable[[_Summary, _Summary], _Summary],
    ) -> _Summary:
        """Summarise each partition, and combine the summaries a few at a time."""
        parts = [dask.delayed(summarise)(partition) for partition in self.partitions]
        while len(parts) > 1:
            groups = (parts[i : i + _FAN_IN] for i in range(0, len(parts), _FAN_IN))
            parts = [dask.delayed(reduce)(combine, group) for group in groups]
        return parts[0].compute(optimize_graph=False)

    def check_size(self, purpose: str, remedy: str) -> None:
        """Refuse a purpose that needs the table in memory, if it is too large for that."""
        if self.rows > MOST_GATHERED:
            raise InputError(
                f"{purpose} needs all the samples in one place, and reads at most "
                f"{MOST_GATHERED:,} rows of a Dask frame; got {self.rows:,}. {remedy}"
            )

    def gathered(self) -> gpd.GeoDataFrame:
        """Read the whole table into memory."""
        table = self.table.compute()
        return self.own_placement.frame(table) if self.own_placement else table


def in_memory(data: object, value: object, options: Options) -> gpd.GeoDataFrame:
    """Return any table of samples as a GeoDataFrame."""
    if lazy := LazyTable.of(data, value, options):
        remedy = "Give a region or a share of them, or data.compute() if they fit in memory."
        lazy.check_size("This function", remedy)
        return lazy.gathered()
    is_plain = isinstance(data, pd.DataFrame) and not isinstance(data, gpd.GeoDataFrame)
    if is_plain:
        assert isinstance(data, pd.DataFrame)
        return Placement.of(list(data.columns), options.crs).frame(data)
    return check_frame(data, "data")


def _columns_named_by(options: Options) -> Sequence[Hashable]:
    noise = options.noise if isinstance(options.noise, str) else None
    return [
        *options.covariates,
        *options.secondary,
        *options.censored,
        options.by,
        options.z,
        noise,
    ]


def _plain(partition: gpd.GeoDataFrame) -> pd.DataFrame:
    """Return a partition with its points as columns, and any heights as ``z``."""
    x, y, is_extended = point_coordinates(np.asarray(partition.geometry.array))
    if is_extended.any():
        raise InputError(
            "Samples in partitions must be points, but some are lines or polygons. Use their "
            "centroids, or give data.compute()."
        )
    table = pd.DataFrame(partition.drop(columns=partition.active_geometry_name))
    if "z" not in table and partition.has_z.any():
        table["z"] = partition.geometry.z
    return table.assign(**dict(zip(_FROM_GEOMETRY, (x, y), strict=True)))


def _read_parquet(path: str) -> "DataFrame":
    """Open a Parquet file, a folder of them or a pattern, without reading any rows."""
    import dask.dataframe as frames

    try:
        table = frames.read_parquet(path)
    except (OSError, ValueError) as error:
        raise InputError(
            f"data is a path, but not one of Parquet files: {error}. Read other files with "
            "xk.read_points."
        ) from None
    if "geometry" not in table.columns:
        return table
    try:
        import dask_geopandas
    except ImportError:
        raise ImportError("GeoParquet needs a package: pip install dask-geopandas") from None
    return dask_geopandas.read_parquet(path)
