"""The huge numbers that file formats write where a value is missing."""

import numpy as np

#: Those of NetCDF, Surfer, float32 and float64, and the round ones of climate models and GDAL.
_FILLS = np.array([9.969209968386869e36, 1.70141e38, 3.4028235e38, 1.7976931e308, 1e20, 1e30, 1e38])


def without_fills(values: np.ndarray) -> np.ndarray:
    """Return floats with NaN for those marks, of either sign and rounded to as few as 3 digits."""
    is_huge = np.abs(values) >= 0.99 * _FILLS.min()
    if not is_huge.any():
        return values
    ratios = np.abs(values[is_huge])[:, None] / _FILLS
    tolerances = np.where(_FILLS > 1e30, 1e-3, 1e-6)
    is_huge[is_huge] = (np.abs(ratios - 1) < tolerances).any(axis=1)
    return np.where(is_huge, np.nan, values)
