"""Unconditional fields: waves for the structures, and white noise for the nugget."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from xkrige.kernels.simd import LANES
from xkrige.kriging.covariance import FieldCovariance
from xkrige.kriging.hashing import keys_of, normals
from xkrige.kriging.simulation.bands import AnyBand, shares_of
from xkrige.kriging.simulation.frequencies import Lengths, Waves
from xkrige.kriging.simulation.sums import summer
from xkrige.model.composite import Coregionalization
from xkrige.model.structures import Nugget
from xkrige.support.supports import POINT, Supports

#: The numbers that name one realisation of one field.
Key: TypeAlias = tuple[int, ...]

#: The waves of a realisation are shared among the structures, but each gets at least the fewest.
_WAVES, _FEWEST_WAVES = 1024, 512


class _Source(NamedTuple):
    """A field of unit sill, or white noise if it has no band, and its factor in each variable."""

    band: AnyBand | None
    loadings: np.ndarray


@dataclass(frozen=True)
class RandomField:
    """A model's Gaussian field with a mean of 0, as a function of a key and a place."""

    dimensions: int
    sources: tuple[_Source, ...]
    #: How many waves each band is drawn with.
    count: int

    @classmethod
    def of(cls, field: FieldCovariance, lengths: Lengths) -> "RandomField":
        model = field.model
        parts = model.parts if isinstance(model, Coregionalization) else None
        sources: list[_Source] = []
        white = np.zeros((field.variables, field.variables))
        for i, structure in enumerate(model.structures):
            matrix = np.array([[1.0]] if parts is None else parts[i][1])
            if isinstance(structure, Nugget):
                white += structure.sill * matrix
                continue
            for band, amount in shares_of(structure, field.axes, field.dimensions, lengths):
                if band is None:
                    white += amount * matrix
                else:
                    sources += [_Source(band, loadings) for loadings in _factors(amount * matrix)]
        bands = sum(source.loadings[0] != 0 for source in sources)
        count = max(_WAVES // max(bands, 1) // LANES * LANES, _FEWEST_WAVES)
        sources += [_Source(None, loadings) for loadings in _factors(white)]
        return cls(field.dimensions, tuple(sources), count)

    @property
    def nugget(self) -> float:
        """The variance of the first variable's white noise."""
        return sum(float(loadings[0]) ** 2 for band, loadings in self.sources if band is None)

    def draw(self, key: Key) -> list[Waves | int]:
        """Return a realisation: each source's waves, or the seed of its white noise."""
        rng = np.random.default_rng(key)
        return [
            int(rng.integers(2**63)) if band is None else band.draw(self.count, rng)
            for band, _ in self.sources
        ]

    def at(
        self,
        supports: Supports,
        realisations: Sequence[list[Waves | int]],
        with_nugget: bool = True,
    ) -> np.ndarray:
        """Return some realisations' values at some supports, as (realisations, supports)."""
        out = np.zeros((len(realisations), len(supports)))
        sum_waves = summer(supports, self.dimensions)
        has_nugget = with_nugget and supports.stencil is None
        is_point = (supports.kinds == POINT) & has_nugget
        keys = keys_of(supports.rows[: self.dimensions])
        variable = 0 if supports.variable is None else supports.variable
        for i, (band, loadings) in enumerate(self.sources):
            factors = loadings[variable] * (is_point if band is None else 1)
            if not np.any(factors):
                continue
            for row, realisation in zip(out, realisations, strict=True):
                drawn = realisation[i]
                row += factors * (
                    normals(keys, drawn) if isinstance(drawn, int) else sum_waves(drawn)
                )
        return out


def _factors(matrix: np.ndarray) -> list[np.ndarray]:
    """Return vectors whose outer products add up to a semi-definite matrix, by Cholesky's steps.

    Only the first of them loads on the first variable, so its targets need no other.
    """
    factors = []
    rest = matrix.copy()
    for i in range(len(matrix)):
        if rest[i, i] > 1e-12 * matrix[i, i]:
            factors.append(rest[i] / np.sqrt(rest[i, i]) * (np.arange(len(matrix)) >= i))
            rest -= np.outer(factors[-1], factors[-1])
    return factors
