"""Random numbers as functions of place, so that every task draws the same one for a place."""

import numpy as np
from scipy.special import ndtri


def keys_of(rows: np.ndarray) -> np.ndarray:
    """Return a key for each column of coordinates. Only equal columns share one."""
    keys = np.zeros(rows.shape[1], np.uint64)
    for row in rows:
        keys = _scrambled(keys ^ (row + 0.0).view(np.uint64))  # adding 0 turns -0 into 0
    return keys


def normals(keys: np.ndarray, salt: int) -> np.ndarray:
    """Return a standard normal for each key, which depends on that key and the salt alone."""
    bits = _scrambled(keys ^ np.uint64(salt)) >> np.uint64(12)
    return ndtri((bits.view(np.int64) + 0.5) * 2.0**-52)


def _scrambled(bits: np.ndarray) -> np.ndarray:
    """Return a hash of each number, by the mixing steps of SplitMix64."""
    bits = bits + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits ^= bits >> np.uint64(shift)
        bits *= np.uint64(factor)
    return bits ^ (bits >> np.uint64(31))
