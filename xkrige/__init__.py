"""Universal kriging as an xarray accessor."""

from ._version import __version__
from .errors import InputError, KrigingWarning

__all__ = ["InputError", "KrigingWarning", "__version__"]
