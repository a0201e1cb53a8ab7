"""The error and the warning that xkrige raises."""

import sys
import warnings
from pathlib import Path

_PACKAGE = Path(__file__).parent


class InputError(ValueError):
    """Input that cannot be used. The message says what was received and what to do."""


class KrigingWarning(UserWarning):
    """Input that was repaired, cells that were flagged, or a result to read with care."""


def warn(message: str) -> None:
    """Issue a `KrigingWarning` that points at the first caller outside the package."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and Path(frame.f_code.co_filename).is_relative_to(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, KrigingWarning, stacklevel=level)
