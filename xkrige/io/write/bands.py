"""Variables into bands: which ones, under what names, and in what number type."""

import itertools
import numbers
from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import DTypeLike

from xkrige.errors import InputError

_DTYPES = ("float32", "float64", "int8", "uint8", "int16", "uint16", "int32", "uint32")
_FIRST = ("estimate", "variance", "most_likely")
_MAX_BANDS = 65_535


def choose_variables(
    ds: xr.Dataset, variables: str | Iterable[Hashable] | None, x: Hashable, y: Hashable
) -> list[Hashable]:
    """Return the names to write, in order."""
    on_grid = [name for name, var in ds.data_vars.items() if {x, y} <= set(var.dims)]
    if variables is None:
        first: list[Hashable] = [name for name in _FIRST if name in on_grid]
        names = first + [name for name in on_grid if name not in first]
    elif isinstance(variables, str) or not isinstance(variables, Iterable):
        names = [variables]
    else:
        names = list(variables)
    if not names or any(name not in on_grid for name in names) or len(set(names)) < len(names):
        raise InputError(
            f"variables must name one or more of the variables on the grid, {on_grid}, each "
            f"once, but got {names}."
        )
    for name in names:
        if ds[name].dtype.kind not in "biuf" or not ds[name].size:
            raise InputError(
                f"A band holds real numbers, but {name!r} has type {ds[name].dtype} and sizes "
                f"{dict(ds[name].sizes)}. Leave it out with variables=[...]."
            )
    return names


def name_bands(
    ds: xr.Dataset, variables: dict[Hashable, xr.Variable]
) -> tuple[list[str], dict[Hashable, np.ndarray]]:
    """Return every band's name, and each variable's band numbers along its leading dimensions."""
    count = sum(int(np.prod(var.shape[:-2])) for var in variables.values())
    if count > _MAX_BANDS:
        raise InputError(
            f"A GeoTIFF holds at most {_MAX_BANDS:,} bands, but this result has {count:,}. "
            "Select fewer, or use to_zarr."
        )
    names: list[str] = []
    band_numbers = {}
    for name, var in variables.items():
        labelled = [dim for dim in var.dims[:-2] if dim != "band" or var.sizes[dim] > 1]
        labels = [label_texts(ds[dim]) for dim in labelled]
        start = len(names)
        names.extend(" ".join((str(name), *words)) for words in itertools.product(*labels))
        band_numbers[name] = np.arange(start, len(names)).reshape(var.shape[:-2])
    return names, band_numbers


def label_texts(coordinate: xr.DataArray) -> list[str]:
    """Return a coordinate's labels as text, with times in pandas' short form."""
    if coordinate.dtype.kind in "Mm":
        return [str(label) for label in pd.Index(coordinate.values).astype(str)]
    return [str(label) for label in coordinate.values]


@dataclass(frozen=True)
class Encoding:
    """A file's number type and nodata. Calling it casts a block, refusing what does not fit."""

    dtype: np.dtype
    nodata: float | None

    @classmethod
    def checked(cls, dtype: DTypeLike, nodata: object, has_floats: bool) -> "Encoding":
        """Return the encoding, if `nodata` fits `dtype`. Integer variables need no nodata."""
        kind = _checked_dtype(dtype)
        if nodata is None:
            return cls(kind, None)
        if not isinstance(nodata, numbers.Real):
            raise InputError(f"nodata must be a number or None, but got {nodata!r}.")
        value = float(nodata)
        if kind.kind == "f":
            with np.errstate(over="ignore"):
                stored = float(kind.type(value))
            if np.isclose(stored, value, rtol=1e-6, atol=0, equal_nan=True):
                return cls(kind, stored)
        elif np.isnan(value) and not has_floats:
            return cls(kind, None)
        elif value.is_integer() and np.iinfo(kind).min <= value <= np.iinfo(kind).max:
            return cls(kind, value)
        example = -9999 if kind.kind == "f" else np.iinfo(kind).max
        raise InputError(
            f"nodata={nodata} does not fit dtype {kind}. Give one that does, as nodata={example}."
        )

    def __call__(self, name: Hashable, values: np.ndarray) -> np.ndarray:
        values = np.asarray(values)
        if self.dtype.kind != "f":
            return self._to_integers(name, values)
        with np.errstate(over="ignore"):
            cast = values.astype(self.dtype, copy=False)
        if np.isinf(cast).any():
            self._refuse_overflow(name, values[np.isinf(cast) & np.isfinite(values)])
        if self.nodata is None or np.isnan(self.nodata):
            return cast
        self._refuse_collision(name, values[cast == self.nodata])
        return np.where(np.isnan(cast), self.dtype.type(self.nodata), cast)

    def _to_integers(self, name: Hashable, values: np.ndarray) -> np.ndarray:
        """Round a block to the file's integers, with nodata in place of NaN."""
        rounded = np.rint(values, dtype=float)
        limits = np.iinfo(self.dtype)
        self._refuse_overflow(name, values[(rounded < limits.min) | (rounded > limits.max)])
        missing = np.isnan(rounded)
        if self.nodata is not None:
            self._refuse_collision(name, values[rounded == self.nodata])
            rounded[missing] = self.nodata
        elif missing.any():
            raise InputError(
                f"{name!r} has missing cells, which dtype {self.dtype} cannot hold without a "
                f"nodata value. Give one, as nodata={limits.max}."
            )
        return rounded.astype(self.dtype)

    def _refuse_overflow(self, name: Hashable, values: np.ndarray) -> None:
        """Raise if there are any `values`, which are those beyond the type's range."""
        if values.size:
            raise InputError(
                f"{name!r} holds {values[0]}, which does not fit dtype {self.dtype}. "
                'Use a wider type, such as dtype="float64", or clip the result.'
            )

    def _refuse_collision(self, name: Hashable, values: np.ndarray) -> None:
        """Raise if there are any `values`, which are those that would be stored as nodata."""
        if values.size:
            raise InputError(
                f"{name!r} holds {values[0]}, which would read back as missing with "
                f"nodata={self.nodata:g}. Choose a nodata value outside the data."
            )


def type_for_classes(dtype: DTypeLike, nodata: object) -> tuple[DTypeLike, object]:
    """Return the type and nodata of a file that holds only positions among classes.

    The defaults give way to bytes, since floats can have no colour table.
    """
    if not (isinstance(nodata, float) and np.isnan(nodata)):
        return dtype, nodata
    kind = _checked_dtype(dtype)
    if kind == np.float32:
        kind = np.dtype(np.uint8)
    if kind.kind == "f":
        return kind, nodata
    return kind, np.iinfo(kind).max if kind.kind == "u" else -1


def _checked_dtype(dtype: DTypeLike) -> np.dtype:
    try:
        name = None if dtype is None else np.dtype(dtype).name
    except TypeError:
        name = None
    if name not in _DTYPES:
        raise InputError(f"dtype must be one of {', '.join(_DTYPES)}, but got {dtype!r}.")
    return np.dtype(name)
