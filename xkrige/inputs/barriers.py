"""The `barriers` option, checked and placed in the working space."""

import geopandas as gpd
import numpy as np
import pyproj
import shapely

from xkrige.errors import InputError, warn
from xkrige.geo.barriers import Faces, outlines, segments
from xkrige.geo.space import Space, check_both_have_crs, reproject_shapes
from xkrige.kriging.barriers import Barriers


def check_barriers(given: object) -> gpd.GeoSeries | None:
    """Return the option as a series of lines and polygons. Bare geometries have no CRS."""
    if given is None or given is False:
        return None
    if isinstance(given, gpd.GeoDataFrame):
        given = given.geometry
    elif not isinstance(given, gpd.GeoSeries):
        bare = np.array(given if isinstance(given, list | tuple | np.ndarray) else [given], object)
        if not shapely.is_geometry(bare).all():
            raise InputError(
                f"barriers must be lines or polygons, as a GeoDataFrame; got a "
                f"{type(given).__name__}. Read a file with geopandas.read_file."
            )
        series = gpd.GeoSeries(bare)
        series.attrs["is_bare"] = True
        given = series
    assert isinstance(given, gpd.GeoSeries)
    parts = given.explode(ignore_index=True).explode(ignore_index=True)
    parts = parts[~(parts.isna() | parts.is_empty)]
    if not len(parts) or not (shapely.length(parts.to_numpy()) > 0).all():
        raise InputError(
            f"barriers must be lines or polygons; got {list(parts.geom_type.unique()) or 'none'}."
        )
    parts.attrs = given.attrs
    return parts


def in_working_crs(barriers: gpd.GeoSeries, crs: pyproj.CRS | None) -> gpd.GeoSeries:
    """Return the barriers in `crs`, which bare geometries are taken to be in."""
    if not barriers.attrs.get("is_bare"):
        check_both_have_crs(crs, barriers.crs, "barriers")
    return gpd.GeoSeries(reproject_shapes(barriers.to_numpy(), barriers.crs, crs), crs=crs)


def place_barriers(barriers: gpd.GeoSeries, space: Space, places: np.ndarray) -> Barriers:
    """Return the barriers as kriging takes them. `places` span the samples and the targets."""
    if space.wide:
        raise InputError(
            "Lines of sight are drawn on a plane, but the samples span too much of the globe for "
            "one. Work in a projected CRS with crs=, or leave out barriers."
        )
    shapes = in_working_crs(barriers, space.crs).to_numpy()
    lines = outlines(_near_side(shapes, space), space)
    frame = shapely.box(*np.nanmin(places, axis=1), *np.nanmax(places, axis=1))
    if not shapely.intersects(frame, lines).any():
        warn(
            "No barrier lies among the samples and targets, so none has any effect. Check their "
            "CRS."
        )
        lines = np.array([shapely.linestrings([frame.bounds[:2]] * 2)])
    return Barriers(*segments(lines), Faces.of(lines, places))


def _near_side(shapes: np.ndarray, space: Space) -> np.ndarray:
    """Leave out what lies round the back of the globe, which a flat view would fold over."""
    if space.middle is None:
        return shapes
    lines = np.where(shapely.get_dimensions(shapes) == 2, shapely.boundary(shapes), shapes)
    lon, lat = space.middle
    reach = 180 if abs(lat) > 40 else 80
    boxes = [
        (lon + turn - reach, lat - 50, lon + turn + reach, lat + 50) for turn in (-360, 0, 360)
    ]
    parts = np.concatenate([shapely.clip_by_rect(lines, *box) for box in boxes])
    return parts[~shapely.is_empty(parts)]
