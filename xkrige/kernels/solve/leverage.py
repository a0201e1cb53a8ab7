"""Whether neighbours determine the drift at a target: the leverage f₀ᵀ(FᵀF)⁻¹f₀, in lanes.

More neighbours can only lower it, so a bound that holds for some of them holds for all.
"""

import numpy as np

from xkrige.kernels.jit import inline, step
from xkrige.kernels.simd import LANES, Lanes, less, load, splat, sqrt, store, where
from xkrige.kernels.solve.system import entry_at
from xkrige.model.drift import MAX_LEVERAGE

#: A pivot under this share of its diagonal entry is not trusted.
SOUND = 1e-6


@step
def factor_gram(
    terms: np.ndarray, rows: np.ndarray, count: int, users: np.ndarray, gram: np.ndarray
) -> None:
    """Factorise FᵀF over the columns rows[:count] of `terms`, each for the lanes in its `users`.

    The diagonal keeps the reciprocals of the pivots' roots, and NaN where they are too small.
    """
    for t in range(len(terms)):
        for s in range(t + 1):
            whole = splat(0.0)
            for j in range(count):
                whole += where(users[rows[j]], terms[t, rows[j]] * terms[s, rows[j]], 0.0)
            rest = whole
            for k in range(s):
                rest -= load(gram, entry_at(t, k)) * load(gram, entry_at(s, k))
            if s < t:
                store(gram, entry_at(t, s), rest * load(gram, entry_at(s, s)))
            else:
                pivot = where(less(whole * SOUND + 1e-12, rest), rest, np.nan)
                store(gram, entry_at(t, t), 1.0 / sqrt(pivot))


@inline
def leverages(
    gram: np.ndarray, p: int, terms: np.ndarray, at: int, stride: int, scratch: np.ndarray
) -> Lanes:
    """Return xᵀx, with FᵀF = LLᵀ and Lx = f₀. Term t of f₀ is at flat position at + t stride."""
    leverage = splat(0.0)
    for t in range(p):
        x = load(terms, at + t * stride)
        for k in range(t):
            x -= load(scratch, k * LANES) * load(gram, entry_at(t, k))
        x *= load(gram, entry_at(t, t))
        store(scratch, t * LANES, x)
        leverage += x * x
    return leverage


@inline
def determined(gram: np.ndarray, p: int, f0: np.ndarray, scratch: np.ndarray) -> int:
    """Return the mask of targets whose neighbours determine the drift."""
    return less(leverages(gram, p, f0, 0, LANES, scratch), 0.99 * MAX_LEVERAGE)
