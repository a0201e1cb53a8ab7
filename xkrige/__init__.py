"""Universal kriging as an xarray accessor."""

from xkrige._version import __version__
from xkrige.api import accessor as _accessor  # noqa: F401
from xkrige.api.class_validation import cross_validate_classes
from xkrige.api.classes import predict_classes
from xkrige.api.fit import fit
from xkrige.api.predict import predict
from xkrige.api.report.write import report
from xkrige.api.sampling import suggest_sites
from xkrige.api.simulate import simulate
from xkrige.api.validation import cross_validate
from xkrige.api.variogram import variogram
from xkrige.api.weights import weights
from xkrige.errors import InputError, KrigingWarning
from xkrige.fitting.result import Fit, load_model
from xkrige.geo.grid import grid
from xkrige.io.read.points import read_points
from xkrige.model.composite import Coregionalization, Covariance
from xkrige.model.families import Cauchy, Circular, Cubic, HoleEffect, Stable
from xkrige.model.search import Search
from xkrige.model.spacetime import ProductSum, Separable
from xkrige.model.structures import (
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

__all__ = [
    "Cauchy",
    "Circular",
    "Coregionalization",
    "Covariance",
    "Cubic",
    "CubicSpline",
    "Exponential",
    "Fit",
    "Gaussian",
    "HoleEffect",
    "InputError",
    "KrigingWarning",
    "Matern",
    "Nugget",
    "Power",
    "ProductSum",
    "QuinticSpline",
    "Search",
    "Separable",
    "Spherical",
    "Stable",
    "ThinPlate",
    "__version__",
    "cross_validate",
    "cross_validate_classes",
    "fit",
    "grid",
    "load_model",
    "predict",
    "predict_classes",
    "read_points",
    "report",
    "simulate",
    "suggest_sites",
    "variogram",
    "weights",
]
