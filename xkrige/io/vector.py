"""Vector files, read and written through GeoPandas."""

import os
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyarrow as pa

from xkrige.errors import InputError
from xkrige.io.columns import with_distinct_names, without_formulas
from xkrige.io.files import replacing

_ARROW = {".parquet": "parquet", ".geoparquet": "parquet", ".feather": "feather"}
#: The suffixes that GeoPandas knows. For any other it writes a folder that holds a shapefile.
_WRITTEN = {"", ".csv", ".dbf", ".dgn", ".dxf", ".fgb", ".geojson", ".geojsonl", ".geojsons"}
_WRITTEN |= {".gml", ".gpkg", ".gpx", ".json", ".mid", ".mif", ".shp", ".shz", ".tab", ".xml"}


def read_vector(
    path: str | os.PathLike[str],
    layer: str | None = None,
    encoding: str | None = None,
    option: str = "layer=",
) -> gpd.GeoDataFrame | pd.DataFrame:
    """Read any file that GeoPandas can. A layer without geometry gives a plain DataFrame.

    If there are several layers, one must be named. The error tells the user to do so with `option`.
    """
    try:
        if kind := _arrow_format(Path(path)):
            return _read_arrow(path, kind)
        if str(path).lower().endswith(".gz") and Path(path).is_file():
            path = f"/vsigzip/{Path(path).as_posix()}"
        layers = gpd.list_layers(path)
        spatial = layers["name"][layers["geometry_type"].notna()].tolist()
        needs_name = layer is not None or len(spatial) > 1
        if needs_name and layer not in layers["name"].tolist():
            got = "" if layer is None else f", and no {layer!r}"
            raise InputError(f"{path} has the layers {spatial}{got}. Name one with {option}.")
        return gpd.read_file(path, layer=layer or next(iter(spatial), None), encoding=encoding)
    except (RuntimeError, OSError, pa.ArrowException) as error:
        reason = str(error).partition(";")[0].rstrip(".")
        raise InputError(f"Cannot read {path} as a vector file: {reason}.") from None


def _arrow_format(path: Path) -> str | None:
    """Return "parquet" or "feather" for such a file, and "parquet" for a folder of those."""
    if path.suffix.lower() == ".pq" or (path.is_dir() and _holds_only_parquet(path)):
        return "parquet"
    return _ARROW.get(path.suffix.lower())


def _holds_only_parquet(folder: Path) -> bool:
    files = (file for file in folder.rglob("[!._]*") if file.is_file())
    first = next(files, None)
    suffixes = ".parquet", ".geoparquet", ".pq"
    return first is not None and all(file.suffix.lower() in suffixes for file in [first, *files])


def _read_arrow(path: str | os.PathLike[str], kind: str) -> gpd.GeoDataFrame | pd.DataFrame:
    """Read Parquet or Feather, with its geometry if it has one."""
    from pyarrow import dataset

    read_with_geometry = getattr(gpd, f"read_{kind}")
    if "://" in str(path):
        return read_with_geometry(path)
    files = dataset.dataset(path, format=kind, partitioning="hive")
    if b"geo" in (files.schema.metadata or {}):
        return read_with_geometry(path)
    fields = [field for field in files.schema if not field.name.startswith("__")]  # an index
    table = files.to_table([field.name for field in fields]).to_pandas(ignore_metadata=True)
    return table.astype({field.name: float for field in fields if pa.types.is_decimal(field.type)})


def check_writable(path: Path) -> None:
    """Refuse a format that cannot be written, and a file whose other layers would be lost."""
    suffix = path.suffix.lower()
    if suffix in _ARROW:
        try:
            import pyarrow  # noqa: F401
        except ImportError:
            raise ImportError(f"Writing {path.name} needs a package: pip install pyarrow") from None
        return
    if suffix not in _WRITTEN and not path.name.lower().endswith(".shp.zip"):
        raise InputError(
            f"Cannot write a {suffix} file. Use .gpkg, .geojson, .shp, .csv or .parquet."
        )
    try:
        layers = gpd.list_layers(path)["name"].tolist() if path.exists() else []
    except RuntimeError:
        return
    if len(set(layers) - {"layer_styles"}) > 1:  # QGIS keeps styles in that layer
        raise InputError(f"{path} has the layers {layers}, which would be lost. Name a new file.")


def write_vector(table: gpd.GeoDataFrame, path: Path) -> None:
    """Write a table in the format that the suffix names, replacing any old file whole."""
    suffix = path.suffix.lower()
    if suffix in (".shp", ".dbf"):  # GDAL writes these in lower case
        path = path.with_suffix(suffix)
    with replacing(path, keep_name=True) as draft:
        if suffix in _ARROW:
            getattr(table, f"to_{_ARROW[suffix]}")(draft)
        else:
            table = with_distinct_names(table, suffix)
            table = without_formulas(table) if suffix == ".csv" else table
            layer_options = {"geometry": "AS_WKT"} if suffix == ".csv" else {}
            table.to_file(draft, layer_options=layer_options)
