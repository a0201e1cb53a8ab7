"""Drawing the waves of one structure.

The frequencies' lengths are drawn on a logarithmic scale, one from each of many strata, and more
evenly than the spectrum itself would have them. Each wave's amplitude makes up for that, so the
covariance over all realisations is the model's, and each realisation has waves at every scale.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xkrige.model.spectra import Spectrum, spectrum
from xkrige.model.structures import Bounded, Structure

#: The density of the frequencies is that of the variance to this power.
_FLATTENING = 0.4
#: Waves are drawn up to this many times the frequency of the detail. The rest is white noise.
_FINEST = 1e5
_BINS_PER_DECADE = 12
#: So many of the longest waves of a `Power` structure carry the slope of all longer ones.
_SLOPE_WAVES = 4
_GOLDEN = (math.sqrt(5) - 1) / 2


class Lengths(NamedTuple):
    """The distances that matter in a field, in the working space."""

    #: The spacing of the samples. Conditioning leaves mostly what is finer. None without samples.
    detail: float | None
    extent: float


class Waves(NamedTuple):
    """The terms amplitude × cos(2π (frequency·place + phase))."""

    amplitudes: np.ndarray
    phases: np.ndarray
    frequencies: np.ndarray  #: (dimensions, waves)


@dataclass(frozen=True)
class Band:
    """The part of a structure's spectrum that is drawn as waves, for a sill or slope of 1."""

    structure: Structure
    #: Turns an offset into units of the structure's scale.
    stretch: np.ndarray
    #: The bins of log r, and the share of the waves below each edge.
    edges: np.ndarray
    shares: np.ndarray
    #: The variance above the band.
    white: float

    @classmethod
    def of(cls, structure: Structure, axes: int, dimensions: int, lengths: Lengths) -> "Band":
        stretch = structure._stretch(axes, dimensions)
        found = spectrum(structure, len(stretch))
        lowest, detail = _frequencies_of_note(structure, lengths)
        highest = _FINEST * detail
        bins = math.ceil(_BINS_PER_DECADE * math.log10(highest / lowest))
        edges = np.linspace(math.log(lowest), math.log(highest), bins + 1)
        # Several points to a bin smooth over the zeros of a spectrum that ripples.
        r = np.exp(edges[:-1, None] + (edges[1] - edges[0]) * (np.arange(8) + 0.5) / 8)
        density = np.exp(found.log_density(r))
        # A drift or near samples filter out what a low frequency has in common with a polynomial.
        order = structure.ORDER + 1
        overall = density * np.minimum(r * lengths.extent, 1) ** (2 * order)
        fine = density * np.minimum(r / detail, 1) ** (2 * max(order, 1))
        weights = [part.mean(axis=1) ** _FLATTENING for part in (overall, fine)]
        if lengths.detail is None and order:
            weights = [np.ones(bins)]  # with neither samples nor a range, all scales count alike
        shares = np.append(0, np.cumsum(sum(part / part.sum() for part in weights) + 1e-12))
        white = found.tail(highest)
        is_slight = white < 1e-4 * fine.mean(axis=1).sum() * (edges[1] - edges[0])
        return cls(structure, stretch, edges, shares / shares[-1], 0.0 if is_slight else white)

    def draw(self, count: int, rng: np.random.Generator) -> Waves:
        dimensions = len(self.stretch)
        found = spectrum(self.structure, dimensions)
        positions = (np.arange(count) + rng.random(count)) / count
        bins = np.searchsorted(self.shares, positions, "right") - 1
        proposal = (np.diff(self.shares) / np.diff(self.edges))[bins]
        r = np.exp(np.interp(positions, self.shares, self.edges))
        variances = np.exp(found.log_density(r)) / (proposal * count)
        if self.structure.ORDER == 0:
            variances[:_SLOPE_WAVES] += self._below(found) / r[:_SLOPE_WAVES] ** 2 / _SLOPE_WAVES
        headings = directions(count, found.dimensions, dimensions, rng)
        frequencies = self.stretch.T @ headings * (r / (2 * math.pi))
        return Waves(np.sqrt(2 * variances), rng.random(count), frequencies)

    def _below(self, found: Spectrum) -> float:
        """Return ∫ r² f(r) dr under the band of a `Power` structure, where a wave is a slope."""
        lowest = np.exp(self.edges[:1])
        exponent = getattr(self.structure, "exponent", 0)
        return (np.exp(found.log_density(lowest)) * lowest**2).item() / (2 - exponent)


def _frequencies_of_note(structure: Structure, lengths: Lengths) -> tuple[float, float]:
    """Return the lowest frequency to draw, and that of the detail, in units of the scale."""
    if isinstance(structure, Bounded):
        detail = structure.scale / (lengths.detail or structure.scale / 20)
        return 1e-5, max(detail, 1.0)
    # A spline's long waves are huge, and only cancel to within rounding, so it stops sooner.
    lowest = (1e-3 if structure.ORDER == 0 else 1e-2) / lengths.extent
    return lowest, 1 / (lengths.detail or 1.0)


def directions(count: int, own: int, dimensions: int, rng: np.random.Generator) -> np.ndarray:
    """Return directions that are uniform in `own` dimensions, as seen in the field's.

    On a plane, waves of similar length are spread around the compass, so that none prevails.
    """
    normals = rng.standard_normal((max(own, dimensions), count))
    found = (normals / np.linalg.norm(normals[:own], axis=0))[:dimensions]
    if dimensions == 2:
        angles = math.pi * (rng.random() + _GOLDEN * np.arange(count) + rng.random(count) / 8)
        found = np.linalg.norm(found, axis=0) * np.array([np.cos(angles), np.sin(angles)])
    return found
