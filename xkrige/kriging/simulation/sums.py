"""Sums of waves over any supports: points, lattices, cells, polygons and slopes."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import TypeAlias

import numpy as np

from xkrige.kernels.waves import wave_sums, wave_table
from xkrige.kriging.simulation.frequencies import Waves
from xkrige.support.supports import Supports

#: Gives the sum of some waves at each of a fixed set of supports.
Summer: TypeAlias = Callable[[Waves], np.ndarray]

#: Places count as a lattice if they fill this share of one. Its sums are about six times as fast.
_LEAST_FILLED = 0.25


def summer(supports: Supports, dimensions: int) -> Summer:
    """Return the function that sums waves over these supports, prepared once for many sums."""
    places = supports.rows[:dimensions]
    if supports.stencil is not None:
        assert supports.edges is not None
        edges = supports.edges[..., 0]
        are_alike = np.ptp(supports.edges, axis=-1).max() <= 1e-6 * np.abs(edges).max()
        if supports.stencil.lags is not None and are_alike:
            return partial(_over_boxes, _at_places(places), edges)
        return summer(supports.expanded(supports.stencil.fine), dimensions)
    if supports.nodes is None and supports.slopes is None:
        return _at_places(places)

    nodes = supports.as_nodes(dimensions)
    at_nodes = _at_places(nodes.places[:dimensions])
    slopes = np.zeros((0, len(supports))) if supports.slopes is None else supports.slopes
    index = np.flatnonzero(slopes.any(axis=0))

    def over_supports(waves: Waves) -> np.ndarray:
        sums = nodes.matrix @ at_nodes(waves)
        if index.size:
            sums[index] = _slopes(places[:, index], slopes[:dimensions, index], waves)
        return sums

    return over_supports


def _over_boxes(at_centres: Summer, edges: np.ndarray, waves: Waves) -> np.ndarray:
    """A wave's mean over a box is its value at the centre, times a sinc for each edge."""
    damping = np.sinc(edges @ waves.frequencies).prod(axis=0)
    return at_centres(waves._replace(amplitudes=waves.amplitudes * damping))


def _slopes(places: np.ndarray, directions: np.ndarray, waves: Waves) -> np.ndarray:
    """A wave's derivative is a quarter of a turn ahead of it."""
    amplitudes, phases, frequencies = waves
    along_axes = [
        wave_sums(2 * np.pi * amplitudes * along, phases + 0.25, frequencies, places)
        for along in frequencies
    ]
    return np.sum(directions * along_axes, axis=0)


def _at_places(places: np.ndarray) -> Summer:
    count = places.shape[1]
    if count >= 1024:
        axes, positions = zip(*(np.unique(row, return_inverse=True) for row in places), strict=True)
        shape = [len(axis) for axis in axes]
        if count >= _LEAST_FILLED * np.prod(shape, dtype=float) and min(shape[:2]) >= 16:
            return partial(_on_lattice, axes, np.ravel_multi_index(positions[::-1], shape[::-1]))
    return lambda waves: wave_sums(*waves, places)


def _on_lattice(axes: tuple[np.ndarray, ...], cells: np.ndarray, waves: Waves) -> np.ndarray:
    """As cos(a + b) = cos a cos b - sin a sin b, the sums on a level are one matrix product."""
    # Each wave appears twice, as its cosines and then as its sines.
    quarter = np.repeat([0, 0.25], len(waves.phases))
    amplitudes, phases, frequencies = (np.tile(part, 2) for part in waves)
    along_x = wave_table(np.ones(len(quarter)), -quarter, frequencies[0], axes[0])
    levels = []
    for level in product(*axes[:1:-1]):
        shifted = phases + quarter + np.array(level[::-1]) @ frequencies[2:]
        levels.append(wave_table(amplitudes, shifted, frequencies[1], axes[1]) @ along_x.T)
    return np.ravel(levels).take(cells)
