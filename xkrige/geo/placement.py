"""Where a grid lies: its spatial dimensions, CRS and affine transform."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pyproj
import rioxarray  # noqa: F401
import xarray as xr
from rasterio.crs import CRS
from rasterio.transform import Affine
from rioxarray.exceptions import MissingSpatialDimensionError

from xkrige.errors import InputError
from xkrige.geo import axis_units, longitudes

#: An attribute of the grid mapping, ``"rows columns"``: the shape that its transform describes.
SHAPE_ATTR = "krige_shape"

DEGREE_NAMES = [("lon", "lat"), ("longitude", "latitude"), ("Longitude", "Latitude")]
AXIS_NAMES = [("x", "y"), *DEGREE_NAMES]
#: Other names of the dimensions, in any letter case.
_LOOSE_NAMES = [("x", "y"), ("easting", "northing")]
#: How far a centre may be from its regular place, in cells.
_TOLERANCE = 1e-3
#: How many rows and columns of 2-D coordinates are checked for even spacing.
_PROBES = 129

#: The attributes of a CF grid mapping. All those that are read here are text.
MappingAttrs = dict[str, str]


@dataclass(frozen=True)
class Placement:
    """A grid as a file holds it. `flips` are the indexers that put a result in the file's order."""

    y: Hashable
    x: Hashable
    shape: tuple[int, int]
    crs: CRS | None
    transform: Affine
    flips: dict[Hashable, slice | np.ndarray]


def place(ds: xr.Dataset, x: Hashable, y: Hashable) -> Placement:
    """Place a grid north-up with x ascending; a rotated one stays as it is.

    Longitudes start between -180 and 180, where a GIS looks for them.
    """
    rows, columns = ds.sizes[y], ds.sizes[x]
    if not rows or not columns:
        raise InputError(
            f"The grid is empty ({rows} rows, {columns} columns). If it was cut with sel(), "
            "give each slice in the order of its coordinate."
        )
    ds = longitudes.with_plane_degrees(ds, x, y)
    mapping = grid_mapping(ds)[1]
    crs = grid_crs(ds, mapping)
    names = _placing_coordinates(ds, x, y, stored_transform(mapping), crs)
    if crs is None and names and has_degree_units(ds.variables[names[0]]):
        crs = CRS.from_epsg(4326)
    in_degrees = axis_units.has_degrees(as_pyproj(crs))
    flips: dict[Hashable, slice | np.ndarray] = {}
    if in_degrees and names and ds[names[0]].dims == (x,):
        ds, flips = _west_to_east(ds, names[0], x)
        columns = ds.sizes[x]
    a, b, c, d, e, f = _transform(ds, x, y, names, mapping, crs)[:6]
    if b == d == 0 and a < 0:
        flips[x] = slice(None, None, -1)
        c += a * columns
        a = -a
    if b == d == 0 and e > 0:
        flips[y] = slice(None, None, -1)
        f += e * rows
        e = -e
    if in_degrees and b == d == 0 and abs(first := c + a / 2) > 180 + a / 100:
        c -= 360 * np.floor((first + 180) / 360).item()
    return Placement(y, x, (rows, columns), crs, Affine(a, b, c, d, e, f), flips)


def _west_to_east(
    ds: xr.Dataset, name: Hashable, x: Hashable
) -> tuple[xr.Dataset, dict[Hashable, slice | np.ndarray]]:
    """Return coordinates whose longitudes, `name`, do not jump, and the indexer to them."""
    stored = ds.variables[name].values
    if len(stored) < 2 or stored.dtype.kind not in "iuf":
        return ds, {}
    order, centres = longitudes.eastward(stored.astype(float))
    if stored.dtype.kind == "f":
        centres = centres.astype(stored.dtype)  # the type tells how precise they are
    as_stored = np.arange(len(stored))
    if np.array_equal(order, as_stored[::-1]):
        return ds.assign_coords({name: (x, centres[::-1])}), {}
    flips: dict[Hashable, slice | np.ndarray] = {}
    if not np.array_equal(order, as_stored):
        flips[x] = order
    return ds.coords.to_dataset().isel(flips).assign_coords({name: (x, centres)}), flips


def spatial_dims(result: xr.Dataset | xr.DataArray) -> tuple[Hashable, Hashable]:
    """Return the names of the x and y dimensions."""
    if "geometry" in result.dims:
        raise InputError(
            "This result is on geometries, not on a grid. Burn it into one with "
            "to_geotiff(path, like=grid), or make a table with to_geodataframe()."
        )
    for x, y in AXIS_NAMES:
        if x in result.dims and y in result.dims:
            return x, y
    try:
        return result.rio.x_dim, result.rio.y_dim
    except MissingSpatialDimensionError:
        for name, _ in [("xc", "yc"), *AXIS_NAMES]:
            if name in result.coords and result[name].ndim == 2:
                return result[name].dims[1], result[name].dims[0]
        if dims := _dims_by_other_names(result):
            return dims
        raise InputError(
            f"A grid needs dimensions x and y (or lon and lat), but got {list(result.dims)}. "
            "Rename them; to keep a single row, select it with a list, as in isel(y=[0])."
        ) from None


def _dims_by_other_names(result: xr.Dataset | xr.DataArray) -> tuple[Hashable, Hashable] | None:
    """Return the x and y dimensions by names in another case, or by longitudes and latitudes."""
    by_lower_case = {str(dim).lower(): dim for dim in result.dims}
    for x, y in _LOOSE_NAMES:
        if x in by_lower_case and y in by_lower_case:
            return by_lower_case[x], by_lower_case[y]
    ds = result if isinstance(result, xr.Dataset) else result.coords.to_dataset()
    for lon, lat in longitudes.degree_pairs(ds):
        if ds[lon].ndim == 1:
            return ds[lon].dims[0], ds[lat].dims[0]
        rows, columns = longitudes.plane_dims(ds.variables[lon])
        return columns, rows
    return None


def has_degree_units(x: xr.Variable) -> bool:
    """Return whether the attributes of a grid's x say that it is in degrees."""
    units = str(x.attrs.get("units")).lower()
    return units.startswith("degree") or longitudes.is_declared(x, "longitude")


def grid_mapping(ds: xr.Dataset) -> tuple[Hashable, MappingAttrs]:
    """Return the grid mapping's name and attributes, also if the pointer to it was dropped."""
    for name in (_without_name(ds).rio.grid_mapping, *ds.variables):
        attrs = ds.variables[name].attrs if name in ds.variables else {}
        if attrs.keys() & {"crs_wkt", "spatial_ref", "GeoTransform", "grid_mapping_name"}:
            return name, attrs
    return None, {}


def _without_name(ds: xr.Dataset) -> xr.Dataset:
    """Drop any variable called "name".

    rioxarray reads ``ds.name``, and would take that variable for the name of the dataset.
    """
    return ds.drop_vars("name") if "name" in ds.variables else ds


def grid_crs(ds: xr.Dataset, mapping: MappingAttrs) -> CRS | None:
    """Return the CRS in the grid mapping, or else any that rioxarray finds."""
    wkt = mapping.get("spatial_ref") or mapping.get("crs_wkt")
    if wkt:
        return CRS.from_user_input(wkt)
    if "grid_mapping_name" in mapping and (origin := _false_origin_in_metres(ds, mapping)):
        return CRS.from_wkt(pyproj.CRS.from_cf({**mapping, **origin}).to_wkt())
    return _without_name(ds).rio.crs


def _false_origin_in_metres(ds: xr.Dataset, mapping: MappingAttrs) -> dict[str, float]:
    """Return the false origin, which CF gives in the coordinates' units, if not in metres."""
    for name, x in ds.variables.items():
        if name == "x" or x.attrs.get("standard_name") == "projection_x_coordinate":
            metres = axis_units.metres_in(x.attrs.get("units")) or 1
            keys = mapping.keys() & {"false_easting", "false_northing"}
            origin = {key: float(np.ravel(mapping[key])[0]) * metres for key in keys}
            if metres != 1 and all(map(axis_units.is_on_earth, origin.values())):
                return origin
    return {}


def as_pyproj(crs: CRS | None) -> pyproj.CRS | None:
    """Return rasterio's CRS as pyproj's."""
    return None if crs is None else _from_wkt(crs.to_wkt(version="WKT2_2019"))


_from_wkt = lru_cache(maxsize=16)(pyproj.CRS.from_wkt)


def stored_transform(mapping: MappingAttrs) -> Affine | None:
    """Return the grid mapping's GDAL transform, if it has one."""
    text = mapping.get("GeoTransform")
    return Affine.from_gdal(*map(float, text.split())) if text else None


def is_rotated(transform: Affine | None) -> bool:
    """Return whether there is a transform, and it rotates or shears the cells."""
    return transform is not None and bool(transform.b or transform.d)


def merely_numbered(ds: xr.Dataset, *dims: Hashable) -> bool:
    """Return whether the dimensions' coordinates only count the cells, in steps of 1."""
    labels = [ds[dim] for dim in dims]
    if any(each.dtype.kind not in "iuf" or "standard_name" in each.attrs for each in labels):
        return False
    return all((np.diff(each) == 1).all() and each.values[0] % 1 == 0 for each in labels)


def _placing_coordinates(
    ds: xr.Dataset, x: Hashable, y: Hashable, stored: Affine | None, crs: CRS | None
) -> tuple[Hashable, Hashable] | None:
    """Return the names of the coordinates that a file's transform is fitted to, if any."""
    plane = plane_coordinates(ds, x, y, crs)
    is_labelled = all(dim in ds.coords and ds[dim].ndim == 1 for dim in (x, y))
    if not is_labelled or is_rotated(stored):
        return plane
    is_projected = crs is not None and crs.is_projected
    return plane if plane and not is_projected and merely_numbered(ds, x, y) else (x, y)


def _transform(
    ds: xr.Dataset,
    x: Hashable,
    y: Hashable,
    names: tuple[Hashable, Hashable] | None,
    mapping: MappingAttrs,
    crs: CRS | None,
) -> Affine:
    """Return the grid's affine transform, in the units of its CRS.

    The coordinates, `names`, are trusted before the stored transform, which slicing leaves stale.
    """
    stored = stored_transform(mapping)
    rotated = is_rotated(stored)
    labelled = [dim for dim in (x, y) if dim in ds.coords and ds[dim].ndim == 1]
    if names:
        centres = ds[names[0]].variable, ds[names[1]].variable
    elif stored is not None and not labelled:
        _check_not_sliced(mapping, ds.sizes[y], ds.sizes[x])
        return stored
    else:
        article = "a" if stored else "no"
        kind = "a rotated" if rotated else article
        raise InputError(
            f"The grid cannot be placed: it has coordinates {list(ds.coords)} and "
            f"{kind} stored transform. Give it "
            f"coordinates for both {x!r} and {y!r} or, if it is rotated, 2-D ones named xc and yc."
        )
    a, b, c, d, e, f = _fit_transform(centres, x, y, stored)[:6]
    along_x, along_y = axis_units.scales_to_crs(centres, as_pyproj(crs))
    return Affine(a * along_x, b * along_x, c * along_x, d * along_y, e * along_y, f * along_y)


def plane_coordinates(
    ds: xr.Dataset, x: Hashable, y: Hashable, crs: CRS | None
) -> tuple[Hashable, Hashable] | None:
    """Return the names of coordinates in the grid's own CRS besides its dimensions', if any."""
    degrees = DEGREE_NAMES if crs is None or crs.is_geographic else []
    for names in [("xc", "yc"), ("x", "y"), *degrees]:
        if all(name in ds.coords and set(ds[name].dims) == {x, y} for name in names):
            return names
    is_labelled = x in ds.coords and y in ds.coords
    if degrees and (not is_labelled or merely_numbered(ds, x, y)):
        for lon, lat in longitudes.degree_pairs(ds):
            if (lon, lat) != (x, y) and {*ds[lon].dims, *ds[lat].dims} == {x, y}:
                return lon, lat
    return None


def _check_not_sliced(mapping: MappingAttrs, rows: int, columns: int) -> None:
    """Raise `InputError` if the grid no longer has the shape that its transform describes."""
    shape = mapping.get(SHAPE_ATTR, f"{rows} {columns}")
    if shape != f"{rows} {columns}":
        raise InputError(
            f"A grid of {shape.replace(' ', ' by ')} cells without coordinates was cut to {rows} "
            f"by {columns}, so its transform no longer places it. Write it whole, or krige onto "
            "the smaller grid."
        )


def _fit_transform(
    centres: tuple[xr.Variable, xr.Variable], x: Hashable, y: Hashable, stored: Affine | None
) -> Affine:
    """Return the affine transform that puts every cell at its coordinates."""
    sizes = {**centres[0].sizes, **centres[1].sizes}
    if stored is None and 1 in sizes.values():
        raise InputError(
            f"A grid of {sizes[y]} by {sizes[x]} cells with no stored transform has no known cell "
            "size. Make it with xkrige.grid, or set one with rio.write_transform."
        )
    terms = (0.0,) * 6 if stored is None else stored[:6]
    a, b, c = _fit_axis(centres[0], x, y, terms[:3])
    d, e, f = _fit_axis(centres[1], x, y, terms[3:])
    return Affine(a, b, c, d, e, f)


def _fit_axis(
    centres: xr.Variable, x: Hashable, y: Hashable, stored: tuple[float, ...]
) -> tuple[float, float, float]:
    """Fit ``centre = a (column + 1/2) + b (row + 1/2) + c``; keep stored terms that agree."""
    if centres.dtype.kind not in "iuf":
        raise InputError(f"Coordinates must be numbers, but got {centres.dtype} on {centres.dims}.")
    count = _PROBES if centres.ndim == 2 else centres.size
    probes = {
        dim: np.linspace(0, size - 1, min(size, count)).round().astype(int)
        for dim, size in centres.sizes.items()
    }
    values = centres.isel(probes).set_dims((y, x)).values.astype(float)
    row = probes.get(y, np.zeros(1))[:, None]
    column = probes.get(x, np.zeros(1))[None, :]
    first = values[0, 0]
    a = (values[0, -1] - first) / column.max() if column.max() else stored[0]
    b = (values[-1, 0] - first) / row.max() if row.max() else stored[1]
    precision = np.finfo(centres.dtype if centres.dtype.kind == "f" else float).eps
    rounding = 2 * float(precision) * np.abs(values).max()
    cell = np.hypot(a, b)

    def misfit(a: float, b: float, first: float) -> float:
        return np.abs(first + a * column + b * row - values).max()

    if misfit(a, b, first) > _TOLERANCE * cell + rounding:
        rounding += min(_last_decimal(values, rounding), cell / 8)
    tolerance = min(_TOLERANCE * cell + rounding, cell / 4)
    if not (cell > 0 and misfit(a, b, first) <= tolerance):
        raise InputError(
            f"A GeoTIFF needs evenly spaced cells, but the coordinates along {list(centres.dims)} "
            "are irregular or curvilinear. Krige onto a regular grid, such as one from "
            "xkrige.grid, or use to_netcdf."
        )
    rounding = min(rounding + 1e-9 * cell, cell / 4)
    if misfit(stored[0], stored[1], first) <= rounding:
        a, b = stored[:2]
    edge = first - (a + b) / 2
    c = stored[2] if abs(edge - stored[2]) <= rounding else edge
    return float(a), float(b), float(c)


def _last_decimal(values: np.ndarray, precision: float) -> float:
    """Return the unit of the last decimal to which all values were rounded, or 0 if none was."""
    for decimals in range(9):
        # Longitudes that were moved by a turn keep the error that they had before.
        if np.abs(values - values.round(decimals)).max() <= 2 * precision + 1e-12:
            return 10.0**-decimals
    return 0.0
