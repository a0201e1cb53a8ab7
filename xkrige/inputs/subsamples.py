"""Subsamples of a partitioned table, drawn without gathering it.

Each row has a priority, a hash of its place, and a subsample is the rows that come first. So it
depends neither on the partitions nor on the order of the rows, and repeats stay together.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
from scipy.spatial import KDTree

from xkrige.geo.space import Space, reproject
from xkrige.inputs import columns
from xkrige.inputs.lazy_table import LazyTable
from xkrige.inputs.names import as_names
from xkrige.inputs.options import Options
from xkrige.inputs.samples import Whole
from xkrige.inputs.tables import Placement
from xkrige.kriging.hashing import keys_of

#: An even subsample has one row in so many, within these limits.
_THINNING, _FEWEST, _MOST = 400, 8_000, 1_000_000
#: A fit takes this many rows spread evenly, and as many again in patches at their full density.
_TO_FIT = 30_000
#: About how many samples make a patch.
_PATCH = 60
#: Every step and every class keeps at least this many of its rows.
_OF_EACH_LABEL = 200


@dataclass(frozen=True)
class _Rule:
    """Which rows to keep. Applied again to those kept from parts, it gives the whole's."""

    placement: Placement
    size: int
    #: The columns whose least and greatest rows are kept, and those whose every label is.
    extremes: tuple[Hashable, ...] = ()
    labels: tuple[Hashable, ...] = ()
    #: If set, whole squares of this side share a priority.
    patch: float | None = None

    def applied(self, table: pd.DataFrame) -> pd.DataFrame:
        places = np.array(self.placement.coordinates(table))
        priorities = keys_of(places)
        if self.patch is not None:
            squares = keys_of(np.floor(places / self.patch))
            priorities = squares >> np.uint64(24) << np.uint64(24) | priorities >> np.uint64(40)
        is_placed = np.isfinite(places[0])
        kept = is_placed.copy()
        if kept.sum() > self.size:
            kept &= priorities <= np.partition(priorities[kept], self.size - 1)[self.size - 1]
        for name in self.extremes:
            values = np.where(is_placed, columns.numbers(table, name, "value"), np.nan)
            if np.isfinite(values).any():
                kept[[np.nanargmin(values), np.nanargmax(values)]] = True
        for name in self.labels:
            codes, _ = pd.factorize(columns.column(table, name, "by"))
            ranks = pd.Series(priorities >> np.uint64(12)).groupby(codes).rank(method="min")
            kept |= is_placed & (ranks.to_numpy() <= _OF_EACH_LABEL)
        return table[kept]

    def joined(self, first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
        return self.applied(pd.concat([first, second]))


class Subsample(NamedTuple):
    """Some rows of a lazy table, to be read like a frame of samples."""

    frame: gpd.GeoDataFrame
    whole: Whole


@dataclass(frozen=True)
class Survey:
    """What one pass over a lazy table finds."""

    table: LazyTable
    rule: _Rule
    even: pd.DataFrame
    whole: Whole

    @classmethod
    def of(
        cls, table: LazyTable, value: object, options: Options, crs: pyproj.CRS | None
    ) -> "Survey":
        """Draw an even subsample. `crs` is the working CRS, if it differs from the table's."""
        placement = table.placement
        meta = table.table._meta
        classes = [
            name
            for name in options.covariates
            if name in meta and (name in options.categorical or meta[name].dtype.kind == "O")
        ]
        steps = [] if options.by is None else [options.by]
        amounts = () if options.classes else as_names("value", value)
        size = int(np.clip(table.rows // _THINNING, _FEWEST, _MOST))
        rule = _Rule(placement, size, (placement.x, placement.y, *amounts), (*steps, *classes))
        summarise = partial(_summarised, rule, options.crs or crs or placement.crs)
        even, normal = table.summarised(summarise, partial(_combined, rule))
        return cls(table, rule, even, Whole(table.rows, normal if normal.any() else None))

    def subsample(self) -> Subsample:
        """Return the even subsample."""
        return Subsample(self.table.placement.frame(self.even), self.whole)

    def subsample_to_fit(self) -> Subsample:
        """Return rows that hold both far and close pairs. It takes another pass over the table."""
        placement = self.table.placement
        even = _Rule(placement, _TO_FIT, self.rule.extremes, self.rule.labels).applied(self.even)
        places = np.unique(np.column_stack(placement.coordinates(self.even)), axis=0)
        if len(places) < 10:
            return self.subsample()
        eighth = np.median(KDTree(places).query(places[:: 1 + len(places) // 2000], [9])[0])
        area_of_each = np.pi * eighth**2 / 8 * len(self.even) / self.table.rows
        rule = _Rule(placement, _TO_FIT, patch=float(np.sqrt(_PATCH * area_of_each)))
        patches = self.table.summarised(rule.applied, rule.joined)
        ours, theirs = (keys_of(np.array(placement.coordinates(part))) for part in (even, patches))
        return Subsample(
            placement.frame(pd.concat([even[~np.isin(ours, theirs)], patches])), self.whole
        )


def _summarised(
    rule: _Rule, crs: pyproj.CRS | None, partition: pd.DataFrame
) -> tuple[pd.DataFrame, np.ndarray]:
    """Return a partition's subsample, and in degrees the sum of its places' normals."""
    normal = np.zeros(3)
    if crs is not None and crs.is_geographic:
        x, y = reproject(*rule.placement.coordinates(partition), rule.placement.crs, crs)
        normal = np.nansum(Space(crs).normals(x, y), axis=1)
    return rule.applied(partition), normal


def _combined(
    rule: _Rule, first: tuple[pd.DataFrame, np.ndarray], second: tuple[pd.DataFrame, np.ndarray]
) -> tuple[pd.DataFrame, np.ndarray]:
    return rule.joined(first[0], second[0]), first[1] + second[1]
