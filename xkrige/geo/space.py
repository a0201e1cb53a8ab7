"""The working CRS, and the Euclidean coordinates that kriging works in.

A projected CRS is used as it is. Longitude and latitude become points on the ellipsoid, in metres,
in a frame that points east, north and up at the middle of the samples. Distances are then chords.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import pyproj
import shapely

from xkrige.errors import InputError, warn

#: Samples further than this angle from their middle make their space `wide`.
_WIDE = np.radians(45)
#: The ratio of the largest scale to the smallest that counts as a bad distortion.
_DISTORTED = 1.1

#: One number for all points, or one for each.
Floats = float | np.ndarray


def read_crs(value: object, name: str = "crs") -> pyproj.CRS | None:
    """Return any description of a CRS as pyproj's, or raise `InputError`."""
    try:
        return None if value is None else pyproj.CRS.from_user_input(value)
    except pyproj.exceptions.CRSError:
        raise InputError(f'{name} must name a CRS, like "EPSG:32631"; got {value!r}.') from None


@lru_cache(maxsize=32)
def _transformer(source: pyproj.CRS, target: pyproj.CRS) -> pyproj.Transformer | None:
    """Return the transformer from one CRS to another, or None if they are the same."""
    if source.equals(target, ignore_axis_order=True):
        return None
    try:
        return pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"There is no way from the CRS {source.name!r} to {target.name!r}. Give all the "
            "inputs a CRS that is tied to the Earth, or the same one."
        ) from None


def same_crs(a: pyproj.CRS | None, b: pyproj.CRS | None) -> bool:
    """Return whether both are None, or are one CRS up to the order of its axes."""
    return a is b or (a is not None and b is not None and _transformer(a, b) is None)


def reproject(
    x: np.ndarray, y: np.ndarray, source: pyproj.CRS | None, target: pyproj.CRS | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return coordinates in another CRS, with NaN where it has no place for them."""
    if source is target or source is None or target is None:
        return x, y
    transformer = _transformer(source, target)
    if transformer is None:
        return x, y
    x, y = (np.array(a, float) for a in np.broadcast_arrays(x, y))
    x, y = transformer.transform(x, y)
    lost = ~(np.isfinite(x) & np.isfinite(y))
    return np.where(lost, np.nan, x), np.where(lost, np.nan, y)


def reproject_shapes(
    shapes: np.ndarray, source: pyproj.CRS | None, target: pyproj.CRS | None
) -> np.ndarray:
    """Return geometries in another CRS. Long edges gain vertices, since they bend."""
    if source is None or target is None or same_crs(source, target):
        return shapes
    low, high = np.split(shapely.bounds(shapes), 2, axis=-1)
    longest_edge = np.nan_to_num((high - low).max(axis=-1)) / 32
    floor = 0.01 if source.is_geographic else 1000.0
    dense = shapely.segmentize(shapes, np.maximum(longest_edge, floor))

    def move(xy: np.ndarray) -> np.ndarray:
        return np.column_stack(reproject(xy[:, 0], xy[:, 1], source, target))

    moved = shapely.transform(dense, move)
    if target.is_geographic:
        # A shape that the antimeridian tears apart is made whole in longitudes of 0 to 360.
        low, high = np.split(shapely.bounds(moved), 2, axis=-1)
        torn = high[..., 0] - low[..., 0] > 180
        moved[torn] = shapely.transform(moved[torn], _positive_longitudes)
    return moved


def _positive_longitudes(xy: np.ndarray) -> np.ndarray:
    """Return (longitude, latitude) rows with 360 added to each negative longitude."""
    is_west = xy < (0, -99)  # No latitude is below -99.
    return xy + np.where(is_west, 360.0, 0.0)


def check_both_have_crs(crs: pyproj.CRS | None, other: pyproj.CRS | None, what: str) -> None:
    """Raise `InputError` if only one of two inputs has a CRS. `what` has the CRS `other`."""
    if (crs is None) != (other is None):
        has = "has no CRS" if other is None else f"has the CRS {other.name!r}"
        rest = "the rest has none" if crs is None else f"the work is done in {crs.name!r}"
        raise InputError(
            f"{what} {has}, but {rest}. Declare the missing one, with set_crs() for geometries or "
            'rio.write_crs() for a grid; a NetCDF file\'s own needs decode_coords="all".'
        )


@dataclass(frozen=True)
class Space:
    """The working CRS, whether there is a third axis, and for degrees the middle of the frame."""

    crs: pyproj.CRS | None
    has_z: bool = False
    middle: tuple[float, float] | None = None
    #: Whether the samples cover so much of the globe that no plane stands for them.
    wide: bool = False
    #: The largest angle, in degrees, between north at a sample and the frame's north.
    twist: float = 0.0

    @classmethod
    def around(
        cls,
        crs: pyproj.CRS | None,
        has_z: bool,
        x: np.ndarray,
        y: np.ndarray,
        normal: np.ndarray | None = None,
    ) -> "Space":
        """Return the space of samples at (x, y), which are in `crs`.

        In degrees its middle lies along `normal`, by default the mean of the samples' `normals`.
        """
        if crs is None or not crs.is_geographic:
            space = cls(crs, has_z)
            space._warn_of_distortion(x, y)
            return space
        lon, lat = cls(crs)._radians(x, y)
        normals = cls(crs).normals(x, y)
        a, b, c = normals.mean(axis=1) if normal is None else normal
        middle = np.round(np.degrees([np.arctan2(b, a), np.arctan2(c, np.hypot(a, b))]), 7)
        _, north, up = _frame(*np.radians(middle))
        wide = bool((up @ normals).min() < np.cos(_WIDE))
        local_north = _frame(lon, lat)[1]
        least_cosine = min((north @ local_north).min(), 1)
        twist = round(float(np.degrees(np.arccos(least_cosine))), 3)
        return cls(crs, has_z, (float(middle[0]), float(middle[1])), wide, twist)

    @property
    def is_geographic(self) -> bool:
        return self.middle is not None

    @property
    def axes(self) -> int:
        """How many axes the user sees: x, y and perhaps z."""
        return 3 if self.has_z else 2

    @property
    def dimensions(self) -> int:
        """How many coordinates `embed` gives. Degrees need one more, for the curvature."""
        return self.axes + 1 if self.is_geographic else self.axes

    @property
    def drift_axes(self) -> int:
        """How many of the coordinates a polynomial drift is made of."""
        return self.axes + 1 if self.wide else self.axes

    @property
    def has_north(self) -> bool:
        """Whether one azimuth means about the same direction at all the samples."""
        return not self.wide and self.twist <= 45

    @cached_property
    def _ellipsoid(self) -> tuple[float, float, float]:
        """The semi-major axis, the squared eccentricity, and degrees in a unit of the CRS."""
        assert self.crs is not None and self.crs.ellipsoid is not None
        a, b = self.crs.ellipsoid.semi_major_metre, self.crs.ellipsoid.semi_minor_metre
        unit = np.degrees(self.crs.axis_info[0].unit_conversion_factor)
        return a, 1 - (b / a) ** 2, round(float(unit), 12)

    def _radians(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return longitude and latitude in radians; a latitude beyond a pole is NaN.

        They are rounded to 0.01 mm, so that one place is the same in every range of longitudes.
        """
        unit = self._ellipsoid[2]
        lon = np.round(x * unit - 360 * np.floor((x * unit + 180) / 360), 10)
        lat = np.round(y * unit, 10)
        return np.radians(lon), np.radians(np.where(np.abs(lat) <= 90, lat, np.nan))

    def normals(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return the Earth-centred unit vectors that point up at places in degrees."""
        lon, lat = self._radians(x, y)
        return np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])

    def _geocentric(self, lon: np.ndarray, lat: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the Earth-centred coordinates, in metres, of points on the ellipsoid."""
        a, e2, _ = self._ellipsoid
        sine = np.sin(lat)
        radius = a / np.sqrt(1 - e2 * sine * sine)
        ring = np.where(np.abs(lat) < np.pi / 2, radius * np.cos(lat), 0.0)
        return ring * np.cos(lon), ring * np.sin(lon), radius * (1 - e2) * sine

    def embed(self, x: np.ndarray, y: np.ndarray, z: np.ndarray | None = None) -> list[np.ndarray]:
        """Return the Euclidean coordinates of points in the working CRS.

        `x`, `y` and `z` broadcast together. `z` is ignored unless the space has a third axis.
        """
        level = []
        if self.has_z:
            assert z is not None
            level = [z]
        if self.middle is None:
            return [x, y, *level]
        middle = np.radians(self.middle)
        points = self._geocentric(*self._radians(x, y))
        origin = self._geocentric(*middle)
        a, b, c = (p - q for p, q in zip(points, origin, strict=True))
        east, north, up = (u * a + v * b + w * c for u, v, w in _frame(*middle))
        return [east, north, *level, up]

    def unembed(self, places: np.ndarray) -> np.ndarray:
        """Invert `embed`: return (axes, m) in the working CRS from (dimensions, m)."""
        if self.middle is None:
            return places
        middle = np.radians(self.middle)
        _, e2, unit = self._ellipsoid
        origin = np.array(self._geocentric(*middle))[:, None]
        a, b, c = origin + _frame(*middle).T @ places[[0, 1, -1]]
        lon_lat = np.degrees([np.arctan2(b, a), np.arctan2(c, (1 - e2) * np.hypot(a, b))])
        return np.concatenate([lon_lat / unit, places[2:-1]])

    def unit_lengths(self, y: Floats) -> tuple[Floats, Floats]:
        """Return the distance that one unit of x, and one of y, covers at the ordinate y."""
        if self.middle is None:
            return 1.0, 1.0
        a, e2, unit = self._ellipsoid
        lat = np.radians(np.clip(y * unit, -90 + 1e-7, 90 - 1e-7))
        w2 = 1 - e2 * np.sin(lat) ** 2
        radius = a / np.sqrt(w2) * np.radians(unit)
        return radius * np.cos(lat), radius * (1 - e2) / w2

    def tangents(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return the unit vectors east, north and up at each point: (axes, dimensions, m)."""
        vectors = np.repeat(np.eye(self.axes, self.dimensions)[..., None], len(x), axis=-1)
        if self.middle is not None:
            local = _frame(*self._radians(x, y))
            for axis in range(2):
                vectors[axis, [0, 1, -1]] = _frame(*np.radians(self.middle)) @ local[axis]
        return vectors

    def _warn_of_distortion(self, x: np.ndarray, y: np.ndarray) -> None:
        """Warn if a projection's scale varies much across the samples.

        Short steps along x and y are measured on the ellipsoid, at the outermost samples in eight
        directions and at their mean.
        """
        if self.crs is None or not self.crs.is_projected:
            return
        ends = [pick(axis) for axis in (x, y, x + y, x - y) for pick in (np.argmin, np.argmax)]
        x, y = (np.append(a[ends], a[ends].mean()) for a in (x, y))
        step = max(np.ptp(x), np.ptp(y)) * 1e-4
        step_in_metres = step * self.crs.axis_info[0].unit_conversion_factor
        if step_in_metres < 2:
            return
        moves = np.array([[0, 1, 0], [0, 0, 1]])[..., None] * step
        lon, lat = reproject(x + moves[0], y + moves[1], self.crs, self.crs.geodetic_crs)
        geod, angles = self.crs.get_geod(), self.crs.geodetic_crs
        assert geod is not None and angles is not None
        degrees = np.degrees(angles.axis_info[0].unit_conversion_factor)  # 0.9 for grads
        lon, lat = lon * degrees, lat * degrees
        lengths = np.array([geod.inv(lon[0], lat[0], lon[i], lat[i])[2] for i in (1, 2)])
        lengths = lengths[lengths > 0]
        if lengths.size and lengths.max() > _DISTORTED * lengths.min():
            warn(
                f"The CRS {self.crs.name!r} distorts distances across the samples: its scale "
                f"varies by {lengths.max() / lengths.min() - 1:.0%}. Work in true distances with "
                'crs="EPSG:4326", or in a projection made for the region.'
            )


def _frame(lon: Floats, lat: Floats) -> np.ndarray:
    """Return the geocentric unit vectors east, north and up, as rows."""
    sin_lon, cos_lon = np.sin(lon), np.cos(lon)
    sin_lat, cos_lat = np.sin(lat), np.cos(lat)
    return np.array(
        [
            [-sin_lon, cos_lon, 0 * lon],
            [-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat],
            [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat],
        ]
    )
