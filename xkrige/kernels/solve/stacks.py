"""One set of weights applied to many columns of values."""

import numpy as np

from xkrige.kernels.jit import entry, frozen
from xkrige.kernels.simd import LANES, buffer, load, splat, spread, store

#: How many targets are summed before their results are transposed into the output.
_BLOCK = 64


@entry
def _apply(
    lists: np.ndarray, weights: np.ndarray, values: np.ndarray, block: np.ndarray, out: np.ndarray
) -> None:
    """Write out[c, t] = Σᵢ weights[t, i] values[lists[t, i], c], with a column c in each lane."""
    (m, n) = lists.shape
    stride = values.shape[1]
    for start in range(0, m, _BLOCK):
        count = min(_BLOCK, m - start)
        for first in range(0, stride, LANES):
            for t in range(count):
                result = splat(0.0)
                for i in range(n):
                    sample = max(lists[start + t, i], 0)
                    row = load(values, sample * stride + first)
                    result += spread(weights, (start + t) * n + i) * row
                store(block, t * LANES, result)
            for lane in range(min(LANES, len(out) - first)):
                for t in range(count):
                    out[first + lane, start + t] = block[t * LANES + lane]


def apply_weights(lists: np.ndarray, weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return estimates (columns, m) from lists and weights (m, n) and values (samples, columns)."""
    padded = np.pad(values, ((0, 0), (0, -values.shape[1] % LANES)))
    out = np.empty((values.shape[1], len(lists)))
    _apply(frozen(lists, np.int32), frozen(weights), frozen(padded), buffer(_BLOCK), out)
    return out
