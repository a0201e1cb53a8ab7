"""Universal kriging as an xarray accessor."""

from . import accessor as _accessor  # noqa: F401
from ._version import __version__
from .errors import InputError, KrigingWarning
from .geo.grid import grid
from .model.composite import Coregionalization, Covariance
from .model.search import Search
from .model.structures import (
    CubicSpline,
    Exponential,
    Gaussian,
    Matern,
    Nugget,
    Power,
    QuinticSpline,
    Spherical,
    ThinPlate,
)
from .predict import predict

__all__ = [
    "Coregionalization",
    "Covariance",
    "CubicSpline",
    "Exponential",
    "Gaussian",
    "InputError",
    "KrigingWarning",
    "Matern",
    "Nugget",
    "Power",
    "QuinticSpline",
    "Search",
    "Spherical",
    "ThinPlate",
    "__version__",
    "grid",
    "predict",
]
