"""A GeoDataFrame's rows as supports in the working space, with their covariates and noise."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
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

#: Gives the number of point samples in a unit of area around places, (dimensions, places).
SampleDensity: TypeAlias = Callable[[np.ndarray], np.ndarray]

#: The columns of `gradients` that hold the slope along each axis.
_COMPONENTS = ("dx", "dy", "dz")


def check_frame(frame: object, name: str) -> gpd.GeoDataFrame:
    """Return `frame` as a GeoDataFrame that has a geometry column, or raise `InputError`."""
    if isinstance(frame, gpd.GeoSeries):
        return gpd.GeoDataFrame(geometry=frame)
    if not isinstance(frame, gpd.GeoDataFrame) or frame.active_geometry_name not in frame:
        raise InputError(
            f"{name} must be a GeoDataFrame with a geometry column; got a {type(frame).__name__}. "
            "Read a table with xk.read_points, or build one with geopandas.points_from_xy."
        )
    return frame


class Whole(NamedTuple):
    """What a subsample must know of the table that it comes from."""

    rows: int
    #: In degrees, the sum of all the places' unit normals, which sets the middle of the space.
    normal: np.ndarray | None


@dataclass(frozen=True)
class Samples:
    """One support for each row of a frame. A row that cannot be placed holds NaN."""

    space: Space
    supports: Supports
    #: Where any row is a line or polygon: each row's shape in the working CRS or None, and its
    #: size.
    shapes: np.ndarray | None = None
    areas: np.ndarray | None = None

    @classmethod
    def read(
        cls,
        frame: gpd.GeoDataFrame,
        options: Options,
        crs: pyproj.CRS | None,
        rasters: Mapping[Hashable, Raster],
        whole: Whole | None = None,
    ) -> "Samples":
        """Place each row in the working CRS `crs`, and read its external terms."""
        x, y, areal, polygons = _place_rows(frame, crs)
        placed = np.isfinite(x) & np.isfinite(y)
        if not placed.any():
            raise InputError(
                "No row of data has a geometry with a place in the working CRS. Check the "
                "coordinates, and that the CRS of data is the one that they are in."
            )
        usable = slice(None) if placed.all() else placed  # a slice makes no copy
        normal = None if whole is None else whole.normal
        space = Space.around(crs, options.z is not None, x[usable], y[usable], normal)
        z = None if options.z is None else columns.levels(frame, options.z, options.z_scale)
        externals = ExternalDrift.of_frame(frame, options, rasters, "samples")
        rows = np.array([*space.embed(x, y, z), *externals.at(x, y, z, crs)])
        if not areal.any():
            return cls(space, Supports(rows))

        # A polygon's terms are their means over its nodes. On the globe, so is its place.
        pixel = externals.pixel(space, x[placed], y[placed])
        nodes, sizes = Discretisation(pixel).spread(polygons, space)
        index = np.flatnonzero(areal)
        levels = None if z is None else z[index]
        at_nodes = externals.take(index).over(nodes, polygons, levels, space)
        means = (nodes.matrix @ at_nodes.T).T
        d = space.dimensions
        rows[d:, index] = means[d:]
        if space.is_geographic:
            # The last digits of a mean depend on the other rows. They are rounded away, so that
            # they cannot break ties in a search.
            rows[:d, index] += (means[:d] - rows[:d, index]).round(4)
        shapes = np.full(len(frame), None)
        shapes[index] = polygons
        areas = np.zeros(len(frame))
        areas[index] = sizes
        return cls(space, Supports(rows), shapes, areas)

    def divisors(self, extensive: bool) -> np.ndarray | float:
        """Return what turns each row's value into an average: its area if a total, else 1."""
        if not extensive:
            return 1.0
        if self.areas is None:
            raise InputError("extensive=True is for totals over polygons, but data holds points.")
        return np.where(self.areas > 0, self.areas, 1.0)

    def noise(self, frame: pd.DataFrame, options: Options) -> np.ndarray:
        """Return each row's independent error variance, with totals turned into averages.

        If the noise is a variogram, the independent part is its nugget.
        """
        noise = options.noise
        if isinstance(noise, Model | None):
            return np.broadcast_to(0.0 if noise is None else noise._nugget, len(frame))
        variances = _noise_column(frame, noise) if isinstance(noise, str) else noise
        return np.broadcast_to(variances / self.divisors(options.extensive) ** 2, len(frame))

    def nodes(self, discretisation: Discretisation, density: SampleDensity | None) -> Nodes | None:
        """Return the polygons' nodes in the working space. Any other row has none."""
        if self.shapes is None:
            return None
        space = self.space
        index = np.flatnonzero(~shapely.is_missing(self.shapes))

        def embedded(nodes: Nodes) -> np.ndarray:
            z = self.supports.rows[2, index[nodes.owner]] if space.has_z else None
            return np.array(space.embed(nodes.places[0], nodes.places[1], z))

        def density_at(nodes: Nodes) -> np.ndarray:
            assert density is not None
            return density(np.nan_to_num(embedded(nodes)))

        crowding = None if density is None else density_at
        nodes = discretisation.spread(self.shapes[index], space, crowding).nodes
        counts = np.zeros(len(self.shapes), np.int64)
        counts[index] = nodes.counts
        return Nodes.of(counts, embedded(nodes), nodes.weights)


def _place_rows(
    frame: gpd.GeoDataFrame, crs: pyproj.CRS | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return x and y in `crs`, which rows are lines or polygons, and those shapes in `crs`.

    A shape's x and y are those of its centroid.
    """
    check_both_have_crs(crs, frame.crs, "data")
    shapes = repaired(np.asarray(frame.geometry.array), "data")
    x, y, areal = point_coordinates(shapes)
    check_degrees(frame, frame.crs, y)
    x, y = reproject(x, y, frame.crs, crs)
    polygons = reproject_shapes(shapes[areal], frame.crs, crs)
    x[areal], y[areal] = shapely.get_coordinates(shapely.centroid(polygons)).T
    return x, y, areal, polygons


def _noise_column(frame: pd.DataFrame, name: str) -> np.ndarray:
    variances = columns.numbers(frame, name, "noise")
    negative = variances < 0
    if negative.any():
        raise InputError(
            f"noise holds variances, but the column {name!r} is negative in "
            f"{columns.some_rows(frame, negative)}. Correct or drop them."
        )
    return variances


def check_degrees(frame: pd.DataFrame, crs: pyproj.CRS | None, y: np.ndarray) -> None:
    """Refuse latitudes beyond the poles."""
    if crs is not None and crs.is_geographic:
        limit = np.pi / 2 / crs.axis_info[0].unit_conversion_factor + 1e-9
        beyond = np.isfinite(y) & (np.abs(y) > limit)
        if beyond.any():
            raise InputError(
                f"data has the CRS {crs.name!r}, but latitudes such as {y[beyond][0]:g} in "
                f"{columns.some_rows(frame, beyond)}. Swap x and y, or set the right CRS."
            )


def read_slopes(
    gradients: object, options: Options, space: Space, rasters: Mapping[Hashable, Raster]
) -> tuple[Supports, np.ndarray, np.ndarray]:
    """Return the measured slopes as supports, their values, and their rows in `gradients`."""
    frame = check_frame(gradients, "gradients")
    check_both_have_crs(space.crs, frame.crs, "gradients")
    x, y, extended = point_coordinates(repaired(np.asarray(frame.geometry.array), "gradients"))
    components = [name for name in _COMPONENTS[: space.axes] if name in frame]
    has_azimuths = {"azimuth", "slope"} <= set(frame)
    if extended.any() or not (components or has_azimuths):
        raise InputError(
            "gradients must hold points, with the columns dx and dy, or azimuth and slope; got "
            f"{list(frame.geom_type.unique())} with {list(frame.columns)}."
        )
    x, y = reproject(x, y, frame.crs, space.crs)
    z = None
    if options.z is not None:
        z = columns.levels(frame, options.z, options.z_scale, "gradients")
    externals = ExternalDrift.of_rasters(options, rasters, "gradients")
    rows = np.array([*space.embed(x, y, z), *externals.at(x, y, z, space.crs)])
    tangents = externals.tangents(x, y, z, space)
    # For each column of slopes, the derivatives of `rows` in the direction that it measures.
    directions = {name: tangents[_COMPONENTS.index(name)] for name in components}
    if has_azimuths:
        angle = np.radians(columns.numbers(frame, "azimuth", "azimuth", "gradients"))
        directions["slope"] = np.sin(angle) * tangents[0] + np.cos(angle) * tangents[1]
    values = [columns.numbers(frame, name, name, "gradients") for name in directions]
    supports = Supports(np.tile(rows, len(values)), slopes=np.hstack([*directions.values()]))
    return supports, np.concatenate(values), np.tile(np.arange(len(frame)), len(values))
