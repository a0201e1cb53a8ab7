"""Noticing when a file's floats are too coarse for what varies in a map."""

from collections.abc import Hashable, Iterable

import numpy as np

from xkrige.errors import warn

#: A map needs at least this many levels between its least and its greatest value.
_FEWEST_LEVELS = 1000
#: Like variances, these level off at a limit, and lose nothing by being nearly constant.
_FLAT_BY_NATURE = "exceedance", "probability", "entropy"


class Precision:
    """Follows the range of each variable's values, as they are written in float32."""

    def __init__(self, names: Iterable[Hashable]) -> None:
        self._ranges = {name: np.full(2, np.nan, np.float32) for name in names}

    def note(self, name: Hashable, values: np.ndarray, nodata: float | None) -> None:
        if name not in self._ranges or values.dtype != np.float32:
            return
        known = values if nodata is None or np.isnan(nodata) else values[values != nodata]
        low, high = self._ranges[name]
        self._ranges[name][:] = (
            np.fmin.reduce(known, None, initial=low),
            np.fmax.reduce(known, None, initial=high),
        )

    def warn_if_lost(self) -> None:
        """Warn of the first variable whose variation fits in few of its type's steps."""
        for name, (low, high) in self._ranges.items():
            if "variance" in str(name) or name in _FLAT_BY_NATURE:
                continue
            step = float(np.spacing(max(abs(low), abs(high))))
            span = float(high) - float(low)
            if not span and name == "estimate" and "variance" in self._ranges:
                # All cells may have rounded to one value, and then only the variance tells.
                spread = np.sqrt(float(self._ranges["variance"][1]))
                span = spread if spread > 1e-3 * step else 0
            if 0 < span < _FEWEST_LEVELS * step:
                return warn(
                    f"{name!r} varies by about {span:.2g} around {high:.7g}, and float32 has steps "
                    f'of {step:.2g} there. To keep its detail, write it with dtype="float64".'
                )
