"""Whether a model is a covariance in the space of a call."""

from xkrige.errors import InputError
from xkrige.model.spacetime import SpaceTime, has_spans
from xkrige.model.structures import Model, Structure


def check_validity(model: Model, has_z: bool, is_geographic: bool, is_wide: bool) -> None:
    """Refuse a model that needs an axis which the call lacks, or that fails in so many."""
    for structure in model.structures:
        if isinstance(structure, SpaceTime) and not has_z:
            raise InputError(f"{structure!r} is a model of space and time: name the time with z=.")
        if structure.axes == "vertical" and not has_z:
            raise InputError(f"{structure!r} varies along the third axis: name that with z=.")
    for structure in model._leaves:
        if has_spans(structure) and structure.axes != "vertical":
            raise InputError(
                f"{structure!r} has a span of time as its scale. Make it the time of an "
                'xk.ProductSum or xk.Separable, or give it axes="vertical".'
            )
        _check_dimensions(structure, has_z, is_geographic, is_wide)


def _check_dimensions(
    structure: Structure, has_z: bool, is_geographic: bool, is_wide: bool
) -> None:
    """Distances on the globe are chords, so its curvature is one more dimension."""
    if structure.axes == "vertical":
        return
    is_3d = has_z and structure.axes is None
    if structure.MOST_DIMENSIONS == 2 and is_geographic:
        raise InputError(
            f"{structure!r} is a covariance on a plane only, and on the globe can give negative "
            "variances. Use Spherical, or work in a projected CRS with crs=."
        )
    if structure.MOST_DIMENSIONS == 2 and is_3d:
        raise InputError(
            f"{structure!r} is a covariance on a plane only, and in three dimensions can give "
            'negative variances. Use Spherical, or give it axes="horizontal".'
        )
    if structure.MOST_DIMENSIONS == 3 and is_3d and is_wide:
        raise InputError(
            f"{structure!r} is a covariance in up to three dimensions, and the whole globe with a "
            'third axis has four. Use Matern or Cauchy, or give it axes="horizontal".'
        )
