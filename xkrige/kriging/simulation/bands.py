"""The bands of waves that make up any structure: zonal ones, and products of space and time."""

import math
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from xkrige.kriging.simulation.frequencies import Band, Lengths, Waves, directions
from xkrige.model.families import HoleEffect
from xkrige.model.spacetime import SpaceTime, ZonalNugget
from xkrige.model.structures import Bounded, Model, Structure

#: Noise along some axes only is drawn as waves this many times as short as the finest structure.
_GRAIN = 1e6


@dataclass(frozen=True)
class Ring:
    """Waves of one length in all directions of space, whose correlation is sin(u) / u."""

    stretch: np.ndarray

    def draw(self, count: int, rng: np.random.Generator) -> Waves:
        frequencies = self.stretch.T @ directions(count, 3, len(self.stretch), rng) / (2 * math.pi)
        return Waves(np.full(count, math.sqrt(2 / count)), rng.random(count), frequencies)


@dataclass(frozen=True)
class Product:
    """Waves whose covariance is the product of two bands'. Their frequencies add, in pairs."""

    space: "AnyBand"
    time: "AnyBand"

    def draw(self, count: int, rng: np.random.Generator) -> Waves:
        space, time = self.space.draw(count, rng), self.time.draw(count, rng)
        partners = rng.permutation(count)
        amplitudes = space.amplitudes * time.amplitudes[partners] * math.sqrt(count / 2)
        return Waves(amplitudes, space.phases, space.frequencies + time.frequencies[:, partners])


AnyBand: TypeAlias = Band | Ring | Product


class Share(NamedTuple):
    """A band, or white noise if it is None, and the sill or slope that it has."""

    band: AnyBand | None
    amount: float


def shares_of(structure: Structure, axes: int, dimensions: int, lengths: Lengths) -> list[Share]:
    """Return the independent parts of a structure other than a nugget."""
    if isinstance(structure, SpaceTime):
        lengths = lengths._replace(detail=None)  # a spacing across space and time has no unit
        space, time = (_zonal(factor, axes, dimensions, lengths) for factor in structure._factors)
        margins = [Share(band, structure.MARGINS * sill) for band, sill in space + time]
        products = [Share(Product(s, t), structure.k * a * b) for s, a in space for t, b in time]
        return margins + products
    if structure.axes is not None:
        return [Share(*pair) for pair in _zonal(structure, axes, dimensions, lengths)]
    band, white = _band(structure, axes, dimensions, lengths)
    return [Share(band, structure._amount), Share(None, white * structure._amount)]


def _band(
    structure: Structure, axes: int, dimensions: int, lengths: Lengths
) -> tuple[AnyBand, float]:
    """Return a structure's band, and the variance above it."""
    if isinstance(structure, HoleEffect):
        return Ring(structure._stretch(axes, dimensions)), 0.0
    band = Band.of(structure, axes, dimensions, lengths)
    return band, band.white


def _zonal(
    model: Model, axes: int, dimensions: int, lengths: Lengths
) -> list[tuple[AnyBand, float]]:
    """Return the bands of structures that share a zone. Their noise is confined to it too."""
    found = []
    noise = 0.0
    for structure in model.structures:
        if isinstance(structure, ZonalNugget):
            noise += structure.sill
            continue
        band, white = _band(structure, axes, dimensions, lengths)
        found.append((band, structure._amount))
        noise += white * structure._amount
    scales = [s.scale for s in model.structures if isinstance(s, Bounded)]
    grain = HoleEffect(1, scale=min(scales, default=1.0) / _GRAIN, axes=model.structures[0].axes)
    return [*found, (Ring(grain._stretch(axes, dimensions)), noise)]
