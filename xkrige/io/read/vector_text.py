"""Give types to the text columns of a table that GDAL or Arrow has read."""

from contextlib import suppress
from pathlib import Path

import geopandas as gpd
import pandas as pd

from xkrige.errors import InputError
from xkrige.io.read import cells, limits, strays, tables
from xkrige.io.read.coordinates import WKT
from xkrige.io.read.options import ReadOptions


def with_text_read(table: pd.DataFrame, file: Path, options: ReadOptions) -> pd.DataFrame:
    """Return the table with numbers for the text that shows them.

    A zipped or remote CSV arrives as all text, and is converted like any other.
    """
    texts = pd.DataFrame(
        {
            name: column.fillna("").str.strip()
            for name, column in table.items()
            if pd.api.types.infer_dtype(column) == "string"
        }
    )
    if not texts.size:
        return table
    has_wkt = any(WKT.match(cell) for cell in texts.iloc[0])
    has_geometry = isinstance(table, gpd.GeoDataFrame) or has_wkt
    axes = options.axes_among(list(texts)) if options.x or not has_geometry else ()
    if axes and texts.shape == table.shape:
        positions = [texts.columns.get_loc(name) for name in axes]
        numbered = texts.set_axis(range(texts.shape[1]), axis="columns")
        lines = strays.without_labelled_summaries(numbered, positions, file).index
        return tables.typed(texts.loc[lines], axes, None, options)
    if axes:
        coordinates = tables.typed(texts[list(axes)], axes, None, options)
        table = table.assign(**coordinates)
        table.attrs.update(coordinates.attrs)
    for name in texts.columns.drop(list(axes)):
        table[name] = _numbers_shown(table[name], texts[name], options)
    if options.censored:
        table = limits.with_limits_read(table, options.decimal, options.missing)
    return table


def _numbers_shown(column: pd.Series, text: pd.Series, options: ReadOptions) -> pd.Series:
    """Blank the user's marks for missing values, and convert a column that is then all numbers.

    Bare digits that the file types as text are codes, unless such a mark explains the type.
    """
    lowered = text.str.lower()
    marked = lowered.isin(cells.split_missing(options.missing)[0])
    filled = text[~marked & ~lowered.isin(cells.MISSING)]
    are_codes = filled.str.fullmatch(r"\d+").all() and not marked.any()
    if not are_codes and filled.str.fullmatch(cells.DIGITS).all():
        with suppress(InputError):  # "1,234" has two readings, and the column may not be wanted
            converted = cells.convert({text.name: text}, None, options.decimal, options.missing, ())
            if converted[text.name].dtype.kind in "ifM":
                return converted[text.name]
    return column.mask(marked) if marked.any() else column
