"""The orientation and shape of an anisotropy or search ellipsoid, in gstat's conventions."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from xkrige.model.checks import number


class Ellipse(NamedTuple):
    """Angles in degrees, and the two short axes as fractions of the long one."""

    azimuth: float = 0.0
    ratio: float = 1.0
    dip: float = 0.0
    vertical_ratio: float = 1.0
    rake: float = 0.0

    def checked(self) -> "Ellipse":
        """Return the ellipse with plain floats, or raise `InputError`."""
        return Ellipse(
            number("azimuth", self.azimuth),
            number(
                "ratio",
                self.ratio,
                above=0,
                at_most=1,
                hint="It is the short axis over the long one; turn azimuth by 90 to swap them.",
            ),
            number("dip", self.dip, at_least=-90, at_most=90),
            number("vertical_ratio", self.vertical_ratio, above=0),
            number("rake", self.rake),
        )

    @property
    def is_3d(self) -> bool:
        """Whether it says anything about a third axis."""
        return self.dip != 0 or self.rake != 0 or self.vertical_ratio != 1

    @property
    def needs_north(self) -> bool:
        """Whether distances depend on the horizontal direction."""
        is_tilted = self.dip != 0 or self.rake != 0
        return self.ratio != 1 or (is_tilted and self.vertical_ratio != 1)

    def matrix(self, axes: int, dimensions: int) -> np.ndarray:
        """Return the matrix that turns an offset into one whose length is the anisotropic distance.

        The first `axes` coordinates are east, north and (if 3) up. Any further one holds the
        curvature of the Earth, and is left alone.
        """
        return _matrix(self, axes, dimensions)

    def stretch(self, axes: int, dimensions: int) -> np.ndarray:
        """Return `matrix` without any needless rotation, so that equal distances stay equal."""
        ellipse = self if self.needs_north else Ellipse(vertical_ratio=self.vertical_ratio)
        return ellipse.matrix(axes, dimensions)


@lru_cache(maxsize=256)
def _matrix(ellipse: Ellipse, axes: int, dimensions: int) -> np.ndarray:
    """Return `Ellipse.matrix`, read-only. A fit asks for the same few thousands of times."""
    azimuth, dip = math.radians(ellipse.azimuth), math.radians(ellipse.dip)
    east, north = math.sin(azimuth), math.cos(azimuth)
    up, level = math.sin(dip), math.cos(dip)
    across = np.array([north, -east, 0.0])
    long = np.array([east * level, north * level, up])
    third = np.array([-east * up, -north * up, level])
    if ellipse.rake:  # turn the two short axes about the long one
        sine, cosine = math.sin(math.radians(ellipse.rake)), math.cos(math.radians(ellipse.rake))
        across, third = cosine * across - sine * third, sine * across + cosine * third
    rows = np.array([across / ellipse.ratio, long, third / ellipse.vertical_ratio])
    matrix = np.eye(dimensions)
    matrix[:axes, :axes] = rows[:axes, :axes]
    matrix.flags.writeable = False
    return matrix
