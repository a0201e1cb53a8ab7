"""Covariates that are classes, such as land cover, as indicator terms of the drift."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd

from xkrige.errors import InputError
from xkrige.geo.raster import Raster
from xkrige.geo.shapes import point_coordinates
from xkrige.inputs import columns
from xkrige.inputs.stepwise import EachInItsStep, Stepwise

#: Each class is a term of the drift, and each term needs several neighbours.
MOST_CLASSES = 50


@dataclass(frozen=True)
class Categories:
    """The classes of one covariate that the samples have. They are all numbers, or all text."""

    name: Hashable
    labels: tuple[float, ...] | tuple[str, ...]

    @classmethod
    def of(cls, name: Hashable, sampled: pd.Series) -> "Categories":
        labels = _plain(sampled.dropna()).drop_duplicates().sort_values().tolist()
        if len(labels) < 2:
            raise InputError(
                f"The samples have {len(labels)} class(es) of the covariate {name!r}, which says "
                "nothing of the others. Leave it out, or sample more classes."
            )
        if len(labels) > MOST_CLASSES or len(labels) == sampled.count():
            raise InputError(
                f"The covariate {name!r} has {len(labels):,} classes in {sampled.count():,} "
                f"samples, such as {labels[0]!r} and {labels[-1]!r}. Merge them into at most "
                f"{MOST_CLASSES} with several samples each or, if they are amounts, make the "
                "column numeric, as with pd.to_numeric."
            )
        return cls(name, tuple(labels))

    @property
    def are_text(self) -> bool:
        return isinstance(self.labels[0], str)

    @property
    def term_labels(self) -> list[str]:
        """The names of the terms. The first class has none: the others are measured from it."""
        return [f"{self.name}[{x if isinstance(x, str) else f'{x:g}'}]" for x in self.labels[1:]]

    def codes(self, column: pd.Series) -> np.ndarray:
        """Return a column as numbers, NaN where it is missing. Text becomes its position, or -1."""
        known = column.notna().to_numpy()
        values = _plain(column[known])
        if known.any() and (values.dtype.kind != "f") != self.are_text:
            raise self._mismatch()
        codes = np.full(len(column), np.nan)
        codes[known] = pd.Index(self.labels).get_indexer(values) if self.are_text else values
        return codes

    def raster(self, raster: Raster) -> Raster:
        """Return a raster of these classes, to be read by its nearest cell."""
        if self.are_text:
            raise self._mismatch()
        return raster.by_nearest()

    def indicators(self, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the terms at some codes, and 1 where the class is unsampled.

        An unsampled class has an equal share of every sampled one.
        """
        own_codes = np.arange(len(self.labels)) if self.are_text else np.array(self.labels)
        members = codes == own_codes[:, None]
        unsampled = np.where(np.isnan(codes), np.nan, ~members.any(axis=0))
        return members[1:] + unsampled / len(self.labels), unsampled

    def column(self, terms: np.ndarray) -> np.ndarray:
        """Return the class that has the largest share in each column of `terms`."""
        shares = np.vstack([1 - terms.sum(axis=0), terms])
        return np.array(self.labels)[shares.argmax(axis=0)]

    def _mismatch(self) -> InputError:
        ours, theirs = ("text", "numbers") if self.are_text else ("numbers", "text")
        return InputError(
            f"The samples give the classes of {self.name!r} as {ours}, such as {self.labels[0]!r}, "
            f"but the targets give {theirs}. Use the same labels for both."
        )


def _plain(column: pd.Series) -> pd.Series:
    """Return labels with none missing as floats if they are all numbers, and else as text."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(column.dtype.categories.dtype)
    return column.astype(float if columns.is_numeric(column) else str)


def find_categories(
    frame: gpd.GeoDataFrame,
    measured: np.ndarray,
    covariates: tuple[Hashable, ...],
    named: tuple[Hashable, ...],
    rasters: Mapping[Hashable, Raster],
    z: np.ndarray | None,
    by: Hashable,
) -> dict[Hashable, Categories]:
    """Return the covariates that are classes: those `named`, and text and categorical columns.

    Only the `measured` rows count. A boolean column is an indicator as it stands.
    """
    found = {}
    for name in covariates:
        if name in frame.columns:
            column = columns.column(frame, name, "A covariate")
            is_text = not columns.is_numeric(column) and column.dtype.kind in "OSU"
            if is_text or name in named:
                found[name] = Categories.of(name, column[measured])
        elif name in named and name in rasters:
            x, y, _ = point_coordinates(np.asarray(frame.geometry.array))
            raster: Raster | EachInItsStep = rasters[name].by_nearest()
            if isinstance(raster, Stepwise):
                raster = EachInItsStep.of(raster, frame, by)
            sampled = raster.sample(x, y, z, frame.crs)
            found[name] = Categories.of(name, pd.Series(sampled[measured]))
    return found
