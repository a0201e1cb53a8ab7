"""A GeoDataFrame's rows as sites in the working space, with their covariates and noise."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import geopandas as gpd
import numpy as np
import pyproj
import shapely

from xkrige.errors import InputError
from xkrige.geo.raster import Raster
from xkrige.geo.shapes import Discretisation, point_coordinates, repaired
from xkrige.geo.space import Space, check_both_have_crs, reproject, reproject_shapes
from xkrige.inputs import columns
from xkrige.inputs.covariates import ExternalDrift
from xkrige.inputs.options import Options
from xkrige.model.structures import Model
from xkrige.support.nodes import Nodes
from xkrige.support.supports import Supports


def check_frame(frame: Any, name: str) -> gpd.GeoDataFrame:
    """Return `frame` as a GeoDataFrame that has a geometry column, or raise `InputError`."""
    if isinstance(frame, gpd.GeoSeries):
        return gpd.GeoDataFrame(geometry=frame)
    if not isinstance(frame, gpd.GeoDataFrame) or frame.active_geometry_name not in frame:
        raise InputError(
            f"{name} must be a GeoDataFrame with a geometry column; got a {type(frame).__name__}. "
            "Read a table with xk.read_points, or build one with geopandas.points_from_xy."
        )
    return frame


@dataclass(frozen=True)
class Samples:
    """One site for each row of a frame. A row that cannot be placed holds NaN."""

    space: Space
    supports: Supports
    #: Where any row is a polygon: each row's polygon in the working CRS or None, and its area.
    shapes: np.ndarray | None = None
    areas: np.ndarray | None = None

    @classmethod
    def read(
        cls,
        frame: gpd.GeoDataFrame,
        options: Options,
        crs: pyproj.CRS | None,
        rasters: Mapping[Hashable, Raster],
    ) -> "Samples":
        check_both_have_crs(crs, frame.crs, "data")
        shapes = repaired(np.asarray(frame.geometry.array), "data")
        x, y, areal = point_coordinates(shapes)
        if (lines := shapely.get_dimensions(shapes[areal]) < 2).any():
            raise InputError(
                f"data must hold points or polygons, but has {lines.sum():,} lines, such as a "
                f"{shapes[areal][lines][0].geom_type}. Its geometry types are "
                f"{list(frame.geom_type.dropna().unique())}. Place each value at a point, as with "
                "set_geometry(data.representative_point())."
            )
        _check_degrees(frame, y)
        x, y = reproject(x, y, frame.crs, crs)
        shapes = reproject_shapes(shapes[areal], frame.crs, crs)
        x[areal], y[areal] = shapely.get_coordinates(shapely.centroid(shapes)).T
        if not (placed := np.isfinite(x) & np.isfinite(y)).any():
            raise InputError(
                "No row of data has a geometry with a place in the working CRS. Check the "
                "coordinates, and that the CRS of data is the one that they are in."
            )
        everywhere: Any = slice(None) if placed.all() else placed
        space = Space.around(crs, options.z is not None, x[everywhere], y[everywhere])
        z = None if options.z is None else columns.levels(frame, options.z, options.z_scale)
        externals = ExternalDrift.of_frame(frame, options, rasters, "samples")
        rows = np.array([*space.embed(x, y, z), *externals.at(x, y, z, crs)])
        if not areal.any():
            return cls(space, Supports(rows))
        nodes, sizes = Discretisation(externals.pixel(space, x[placed], y[placed])).spread(
            shapes, space
        )
        index = np.flatnonzero(areal)
        at_nodes = externals.take(index).over(nodes, shapes, None if z is None else z[index], space)
        means, d = (nodes.matrix @ at_nodes.T).T, space.dimensions
        rows[d:, index] = means[d:]
        if space.is_geographic:
            # The nodes' rounding depends on the other rows, and must not break ties in a search.
            rows[:d, index] += (means[:d] - rows[:d, index]).round(4)
        all_shapes, areas = np.full(len(frame), None), np.zeros(len(frame))
        all_shapes[index], areas[index] = shapes, sizes
        return cls(space, Supports(rows), all_shapes, areas)

    def divisors(self, extensive: bool) -> Any:
        """What turns each row's value into an average: its area if it is a total, else 1."""
        if extensive and self.areas is None:
            raise InputError("extensive=True is for totals over polygons, but data holds points.")
        return (
            np.where(self.areas > 0, self.areas, 1.0)
            if extensive and self.areas is not None
            else 1.0
        )

    def noise(self, frame: gpd.GeoDataFrame, options: Options) -> np.ndarray:
        """Each row's independent error variance, as an average. Of a variogram, its nugget."""
        noise = options.noise
        if isinstance(noise, Model | None):
            return np.broadcast_to(0.0 if noise is None else noise._nugget, len(frame))
        if isinstance(noise, str):
            noise = columns.numbers(frame, noise, "noise")
            if (noise < 0).any():
                raise InputError(
                    f"noise holds variances, but the column {options.noise!r} is negative in "
                    f"{columns.some_rows(frame, noise < 0)}. Correct or drop them."
                )
        return np.broadcast_to(noise / self.divisors(options.extensive) ** 2, len(frame))

    def nodes(self, discretisation: Discretisation, density: Any) -> Nodes | None:
        """Nodes in the engine's coordinates for every row that is a polygon."""
        if self.shapes is None:
            return None
        index, space = np.flatnonzero(~shapely.is_missing(self.shapes)), self.space

        def embedded(nodes: Nodes) -> np.ndarray:
            z = self.supports.rows[2, index[nodes.owner]] if space.has_z else None
            return np.array(space.embed(nodes.places[0], nodes.places[1], z))

        crowding = density and (lambda nodes: density(np.nan_to_num(embedded(nodes))))
        nodes = discretisation.spread(self.shapes[index], space, crowding).nodes
        counts = np.zeros(len(self.shapes), np.int64)
        counts[index] = nodes.counts
        return Nodes.of(counts, embedded(nodes), nodes.weights)


def _check_degrees(frame: gpd.GeoDataFrame, y: np.ndarray) -> None:
    if frame.crs is not None and frame.crs.is_geographic:
        limit = np.pi / 2 / frame.crs.axis_info[0].unit_conversion_factor + 1e-9
        if (beyond := np.isfinite(y) & (np.abs(y) > limit)).any():
            raise InputError(
                f"data has the CRS {frame.crs.name!r}, but latitudes such as {y[beyond][0]:g} in "
                f"{columns.some_rows(frame, beyond)}. Swap x and y, or set the right CRS."
            )


def read_slopes(
    frame: Any, options: Options, space: Space, rasters: Mapping[Hashable, Raster]
) -> tuple[Supports, np.ndarray, np.ndarray]:
    """Measured slopes as sites, with their values and their rows in `frame`."""
    frame = check_frame(frame, "gradients")
    check_both_have_crs(space.crs, frame.crs, "gradients")
    x, y, extended = point_coordinates(repaired(np.asarray(frame.geometry.array), "gradients"))
    components = [name for name in ("dx", "dy", "dz")[: space.axes] if name in frame]
    if extended.any() or not (components or {"azimuth", "slope"} <= set(frame)):
        raise InputError(
            "gradients must hold points, with the columns dx and dy, or azimuth and slope; got "
            f"{list(frame.geom_type.unique())} with {list(frame.columns)}."
        )
    x, y = reproject(x, y, frame.crs, space.crs)
    z = (
        None
        if options.z is None
        else columns.levels(frame, options.z, options.z_scale, "gradients")
    )
    externals = ExternalDrift.of_rasters(options, rasters, "gradients")
    rows = np.array([*space.embed(x, y, z), *externals.at(x, y, z, space.crs)])
    tangents = externals.tangents(x, y, z, space)
    measured = {name: tangents["xyz".index(name[1])] for name in components}
    if {"azimuth", "slope"} <= set(frame):
        angle = np.radians(columns.numbers(frame, "azimuth", "azimuth", "gradients"))
        measured["slope"] = np.sin(angle) * tangents[0] + np.cos(angle) * tangents[1]
    values = [columns.numbers(frame, name, name, "gradients") for name in measured]
    supports = replace(Supports(np.tile(rows, len(values))), slopes=np.hstack([*measured.values()]))
    return supports, np.concatenate(values), np.tile(np.arange(len(frame)), len(values))
