"""Plane waves at many places. Angles are in turns, so that reducing them is exact."""

import math

import numpy as np

from xkrige.kernels.jit import entry, frozen, inline
from xkrige.kernels.simd import LANES, Lanes, absolute, floor, load, splat, spread, store

# sin(2πs) / s in powers of s², highest first. For |s| ≤ 1/4 the first term left out is 1e-18.
_SINE_SERIES = tuple(
    (-1) ** k * (2 * math.pi) ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(10, -1, -1)
)


@inline
def _cosine(turns: Lanes) -> Lanes:
    """Return cos(2πt) = sin(2π (1/4 - |t|)), once t is reduced to within half a turn of 0."""
    s = 0.25 - absolute(turns - floor(turns + 0.5))
    series = splat(_SINE_SERIES[0])
    for coefficient in _SINE_SERIES[1:]:
        series = series * (s * s) + coefficient
    return series * s


@entry
def _sums(waves: np.ndarray, places: np.ndarray, out: np.ndarray) -> None:
    """Write Σ amplitude cos(frequency·place + phase), with a place in each lane."""
    width = waves.shape[1]
    count = places.shape[1]
    for first in range(0, count, LANES):
        x, y = load(places, first), load(places, count + first)
        result = splat(0.0)
        for at in range(0, waves.size, width):
            turns = spread(waves, at + 1) + spread(waves, at + 2) * x + spread(waves, at + 3) * y
            for axis in range(2, width - 2):
                turns += spread(waves, at + 2 + axis) * load(places, axis * count + first)
            result += spread(waves, at) * _cosine(turns)
        store(out, first, result)


@entry
def _table(waves: np.ndarray, positions: np.ndarray, out: np.ndarray) -> None:
    """Write amplitude cos(frequency position + phase), with a wave in each lane."""
    count = waves.shape[1]
    for i in range(len(positions)):
        position = spread(positions, i)
        for first in range(0, count, LANES):
            turns = load(waves, count + first) + load(waves, 2 * count + first) * position
            store(out, i * count + first, load(waves, first) * _cosine(turns))


def wave_sums(
    amplitudes: np.ndarray, phases: np.ndarray, frequencies: np.ndarray, places: np.ndarray
) -> np.ndarray:
    """Return the sum of the waves at each place. Each array has its dimensions first."""
    count = places.shape[1]
    padded = np.zeros((len(places), count + -count % LANES))
    padded[:, :count] = places
    out = np.empty(padded.shape[1])
    _sums(frozen(np.column_stack([amplitudes, phases, *frequencies])), frozen(padded), out)
    return out[:count]


def wave_table(
    amplitudes: np.ndarray, phases: np.ndarray, frequencies: np.ndarray, positions: np.ndarray
) -> np.ndarray:
    """Return each wave at each position on one axis, as (positions, waves).

    The number of waves must be a multiple of `LANES`.
    """
    assert len(amplitudes) % LANES == 0
    out = np.empty((len(positions), len(amplitudes)))
    _table(frozen([amplitudes, phases, frequencies]), frozen(positions), out)
    return out
