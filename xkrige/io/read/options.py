"""What the user has said about a file of samples."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import pyproj

from xkrige.errors import InputError
from xkrige.geo.axis_columns import Pair, find_column, find_pairs
from xkrige.io.read.cells import MissingMarks, split_missing
from xkrige.model.checks import choice, flag


@dataclass(frozen=True)
class ReadOptions:
    """The keywords of `read_points`, checked."""

    x: str | None
    y: str | None
    crs: pyproj.CRS | None
    layer: str | None
    missing: MissingMarks
    decimal: str | None
    sep: str | None
    encoding: str | None
    names: Sequence[str] | None
    censored: bool
    #: The columns that will be used besides the coordinates, or None if any may be.
    used: Collection[str] | None = None

    def __post_init__(self) -> None:
        if (self.x is None) != (self.y is None):
            raise InputError(
                f"Name both coordinates or neither; got x={self.x!r} and y={self.y!r}."
            )
        choice("decimal", self.decimal, (None, ".", ","))
        flag("censored", self.censored)
        if isinstance(self.names, str) and not self.names.isalpha():  # "xyz" names three columns
            raise InputError(
                f"names must be a list, such as {self.names.split(',')}; got {self.names!r}."
            )

    @property
    def trusts_numbers(self) -> bool:
        """Whether ``missing=[]`` says that every number is real."""
        return self.missing is not None and not split_missing(self.missing)[0]

    def axes_among(self, names: Sequence[str]) -> Pair | tuple[()]:
        """Return the coordinates' columns, or nothing unless exactly one pair fits."""
        pairs = find_pairs(names, self.x, self.y, self.crs)
        return pairs[0] if len(pairs) == 1 else ()

    def used_among(self, names: Sequence[str]) -> set[str]:
        """Return the columns whose doubtful numbers matter."""
        if self.used is None:
            return set(names)
        found = (find_column(names, name) for name in self.used)
        return {*filter(None, found), *self.axes_among(names)}
