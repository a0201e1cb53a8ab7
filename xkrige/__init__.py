"""Universal kriging as an xarray accessor."""

from . import accessor as _accessor  # noqa: F401
from ._version import __version__
from .errors import InputError, KrigingWarning
from .fitting.empirical import variogram
from .fitting.fit import fit
from .fitting.result import Fit, load_model
from .geo.grid import grid
from .io.points import read_points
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
from .planning import suggest_sites
from .predict import predict
from .validation import cross_validate
from .weights import weights

__all__ = [
    "Coregionalization",
    "Covariance",
    "CubicSpline",
    "Exponential",
    "Fit",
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
    "cross_validate",
    "fit",
    "grid",
    "load_model",
    "predict",
    "read_points",
    "suggest_sites",
    "variogram",
    "weights",
]
