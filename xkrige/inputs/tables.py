"""Plain tables as samples: which columns place their rows, and in what CRS."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj

from xkrige.errors import InputError
from xkrige.geo.axis_columns import are_named_as_degrees, find_pairs
from xkrige.inputs import columns


class Placement(NamedTuple):
    """The coordinate columns of a table."""

    x: Hashable
    y: Hashable
    crs: pyproj.CRS | None

    @classmethod
    def of(cls, names: Sequence[Hashable], crs: pyproj.CRS | None) -> "Placement":
        """Find the columns by name. They are in `crs`, except that degrees are never projected."""
        pairs = find_pairs([name for name in names if isinstance(name, str)], None, None, crs)
        if len(pairs) != 1:
            found = f"several pairs of coordinates, {pairs}" if pairs else "no coordinate columns"
            raise InputError(
                f"data is a table with {found}, among {list(names)}. Name one pair x and y, or lon "
                "and lat, or give a GeoDataFrame with a geometry column."
            )
        (pair,) = pairs
        if are_named_as_degrees(pair) and (crs is None or not crs.is_geographic):
            crs = pyproj.CRS(4326)
        return cls(*pair, crs)

    def coordinates(self, table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """Return x and y, both NaN where either is missing. Adding 0 turns -0 into 0."""
        x, y = (columns.numbers(table, name, "A coordinate") + 0.0 for name in (self.x, self.y))
        is_lost = ~np.isfinite(x + y)
        x[is_lost] = y[is_lost] = np.nan
        return x, y

    def frame(self, table: pd.DataFrame) -> gpd.GeoDataFrame:
        """Return the table with a point for each row that has both coordinates."""
        x, y = self.coordinates(table)
        points = gpd.points_from_xy(x, y, crs=self.crs)
        points[np.isnan(x)] = None
        return gpd.GeoDataFrame(table.drop(columns="geometry", errors="ignore"), geometry=points)
