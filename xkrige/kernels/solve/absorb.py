"""Eliminating the drift from a patch's table once, where the patch's core alone determines it.

After the core, the drift's block of the table is -G, with G = FᵀK⁻¹F = MMᵀ, and B is its block with
the later rows. With H = M⁻¹B, those rows gain HᵀH. They then hold the covariances of the errors of
universal kriging from the core, so the rest of each target's system is simple kriging.

The `loadings` hold a row for each drift term, over the table's columns: H, and Mᵀ in the drift's
own columns, with reciprocals on its diagonal.
"""

import numpy as np

from xkrige.kernels.jit import inline, step, unsigned
from xkrige.kernels.simd import LANES, Lanes, load, splat, spread, store
from xkrige.kernels.solve.leverage import SOUND
from xkrige.kernels.solve.schur import load_pair, reduce_pair, store_pair


@step
def absorb_drift(table: np.ndarray, core: int, used: int, loadings: np.ndarray) -> bool:
    """Eliminate the drift's rows, which follow the `used` samples and precede the data's row.

    Returns False, and leaves the table as it was, if a pivot is not sound.
    """
    p = len(loadings)
    stride = len(table)
    size = used + p + 1
    for t in range(p):
        row = used + t
        for i in range(core, used):
            loadings[t, i] = table[i, row]
        for i in range(row, size):
            loadings[t, i] = table[row, i] if i == size - 1 else -table[row, i]
        whole = loadings[t, row]
        for s in range(t):
            for i in range(core, size):
                loadings[t, i] -= loadings[s, row] * loadings[s, i]
        if not loadings[t, row] > SOUND * whole:
            return False
        root = 1 / np.sqrt(loadings[t, row])
        for i in range(core, size):
            loadings[t, i] = 0.0 if used <= i < row else loadings[t, i] * root
        loadings[t, row] = root
    for j in range(core, size):
        for i in range(j // LANES * LANES, size, LANES):
            entries = load(table, j * stride + i)
            for t in range(0, p * stride, stride):
                entries += spread(loadings, t + j) * load(loadings, t + i)
            store(table, j * stride + i, entries)
    return True


@inline
def carry_drift(
    loadings: np.ndarray, rows: np.ndarray, core: int, used: int, right: np.ndarray
) -> Lanes:
    """Take right-hand sides through the drift's elimination, and return the variance that it adds.

    `right` is over the table's `rows`, and has been through the core's elimination. The `used`
    samples come first, then the data, and then the drift terms.
    """
    p = len(loadings)
    stride = loadings.shape[1]
    drift = (used + 1) * LANES
    added = splat(0.0)
    for t in range(p):
        column = int(rows[unsigned(used + 1 + t)])
        # The sign is turned, so that `reduce_pair` adds the loadings' multiples.
        w = 0.0 - load(right, drift + t * LANES)
        for s in range(t):
            w -= spread(loadings, s * stride + column) * load(right, drift + s * LANES)
        w *= spread(loadings, t * stride + column)
        store(right, drift + t * LANES, w)
        added += w * w
    for j in range(core, used + 1, 2):
        columns = rows[unsigned(j)], rows[unsigned(j + 1)]
        sums = reduce_pair(
            load_pair(right, j * LANES, LANES), loadings, columns, p, right, drift, LANES
        )
        store_pair(right, j * LANES, LANES, sums)
    return added
