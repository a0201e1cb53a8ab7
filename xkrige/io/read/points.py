"""Read samples from a vector file or a table."""

import os
from collections.abc import Sequence
from pathlib import Path

import geopandas as gpd
import pandas as pd

from xkrige.errors import InputError
from xkrige.geo.space import read_crs
from xkrige.io.read import cells, strays, tables
from xkrige.io.read.coordinates import placed
from xkrige.io.read.fills import without_fills
from xkrige.io.read.formats import format_of
from xkrige.io.read.options import ReadOptions
from xkrige.io.read.units import units_in_names
from xkrige.io.read.vector_text import with_text_read
from xkrige.io.vector import read_vector
from xkrige.model.checks import file_path


def read_points(
    path: str | os.PathLike[str],
    *,
    x: str | None = None,
    y: str | None = None,
    crs: object = None,
    layer: str | None = None,
    missing: cells.MissingMarks = None,
    decimal: str | None = None,
    sep: str | None = None,
    encoding: str | None = None,
    names: Sequence[str] | None = None,
    censored: bool = False,
) -> gpd.GeoDataFrame:
    """Read samples from a vector file, or from a CSV, TSV, Excel, Parquet or GSLIB table.

    Parameters
    ----------
    path : str or path-like
    x, y : str, optional
        The coordinates' columns. By default they are found by name, or a column of WKT is used.
    crs : optional
        The CRS that the coordinates are in. Longitude and latitude are WGS 84 by default.
    layer : str, optional
        The layer or sheet, where there are several.
    missing : list, optional
        Numbers and texts that mark a missing value, beyond the usual ones. An empty list says
        that numbers such as -9999 are real.
    decimal, sep, encoding : str, optional
        A table's decimal mark, separator and encoding. By default they are detected.
    names : list of str, optional
        The columns' names, for a table without a header.
    censored : bool
        Read a detection limit such as ``<0.5`` as 0.5. Each column that has any is followed by
        the boolean column ``<name>_below``, for the `censored` option of `predict`.

    Returns
    -------
    geopandas.GeoDataFrame
        ``attrs["units"]`` holds the units that the file gives, by column.

    Examples
    --------
    >>> read_points("wells.csv", crs=32631, missing=[-9999, "dry"])  # doctest: +SKIP
    """
    options = ReadOptions(
        x, y, read_crs(crs), layer, missing, decimal, sep, encoding, names, censored
    )
    return read_samples(path, options)


def read_samples(path: str | os.PathLike[str], options: ReadOptions) -> gpd.GeoDataFrame:
    """Do what `read_points` does. Unlike its keywords, the options can name the columns in use."""
    file = file_path(path)
    table, place = _read_table(path, file, options)
    stated = table.attrs.pop("units", None)  # GeoParquet may bring attrs of any kind
    units = units_in_names(table.columns) | (stated if isinstance(stated, dict) else {})
    used = options.used_among(list(table.columns))
    for name in table.columns:
        table[name] = without_fills(table[name], options.missing, place, name in used)
    table = strays.without_computed_rows(table, file, place)
    samples = placed(table, file, options)
    if not options.trusts_numbers:
        samples = strays.without_origin(samples, file, place)
    samples = samples.reset_index(drop=True)
    samples.attrs["units"] = {name: unit for name, unit in units.items() if name in samples}
    return samples


def _read_table(
    path: str | os.PathLike[str], file: Path, options: ReadOptions
) -> tuple[pd.DataFrame, str]:
    """Return a file's typed columns, and the word for what their index counts."""
    is_local = "://" not in str(path) and not str(path).startswith("/vsi")
    if is_local and not file.exists():
        raise InputError(f"There is no file {str(path)!r}. Check the name and the folder.")
    kind = format_of(file) if is_local else "vector"
    if kind == "text":
        _refuse_options(file, layer=options.layer)
        return tables.read_text_table(file, options), "line"
    if kind == "workbook":
        _refuse_options(file, sep=options.sep, encoding=options.encoding)
        return tables.read_workbook_table(file, options), "row"
    _refuse_options(file, sep=options.sep, names=options.names)
    table = read_vector(file if is_local else path, options.layer, options.encoding)
    return with_text_read(table, file, options), "row"


def _refuse_options(file: Path, **options: object) -> None:
    """Raise if any of these options, which the file's format has no use for, was given."""
    for option, value in options.items():
        if value is not None:
            raise InputError(f"{option}= does not apply to {file.name}. Leave it out.")
