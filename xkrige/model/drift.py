"""The terms of the drift, and the order in which they are given up."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

DEGREES = {"constant": 0, "linear": 1, "quadratic": 2, "cubic": 3}
#: The `rank` of a covariate or drift function, which is dropped alone and not with a degree.
EXTERNAL = -1
#: The largest leverage f₀ᵀ(FᵀF)⁻¹f₀ at which the neighbours still determine the drift.
MAX_LEVERAGE = 1e4
#: A term whose part outside the earlier terms is smaller than this, relatively, adds nothing.
DEPENDENT = 1e-8


@dataclass(frozen=True)
class Terms:
    """The drift's terms: the constant, the external terms, then monomials by degree.

    Each is a product of columns of a support's row, which holds `dimensions` coordinates and then
    `externals` values. A `degree` of -1 means a known mean, and no terms.
    """

    degree: int
    axes: int
    dimensions: int
    externals: int = 0

    @cached_property
    def factors(self) -> list[tuple[int, ...]]:
        """For each term, the columns to multiply."""
        if self.degree < 0:
            return []
        monomials = [
            monomial
            for degree in range(1, self.degree + 1)
            for monomial in combinations_with_replacement(range(self.axes), degree)
        ]
        constant = ()
        externals = [(self.dimensions + e,) for e in range(self.externals)]
        return [constant, *externals, *monomials]

    @property
    def ranks(self) -> np.ndarray:
        """For each term, its degree or `EXTERNAL`."""
        ranks = [
            EXTERNAL if columns and columns[0] >= self.dimensions else len(columns)
            for columns in self.factors
        ]
        return np.array(ranks, dtype=np.int64)

    @property
    def listed(self) -> np.ndarray:
        """The terms in the order that users see: monomials, then external terms."""
        return np.argsort(self.ranks == EXTERNAL, kind="stable")

    def labels(self, axes: Sequence[str], externals: Sequence[str]) -> list[str]:
        """Return the terms' names in the `listed` order, such as "1", "x", "x*y" and "y^2"."""
        names = {**dict(enumerate(axes)), **dict(enumerate(externals, self.dimensions))}
        labels = []
        for term in self.listed:
            powers = Counter(self.factors[term])
            factors = [f"{names[c]}^{n}" if n > 1 else names[c] for c, n in powers.items()]
            labels.append("*".join(factors) or "1")
        return labels

    def __len__(self) -> int:
        return len(self.factors)

    def values(self, rows: np.ndarray) -> np.ndarray:
        """Return the terms, (terms, supports), at centred and scaled rows (columns, supports)."""
        result = np.ones((len(self), rows.shape[1]))
        for term, columns in zip(result, self.factors, strict=True):
            for column in columns:
                term *= rows[column]
        return result


def terms_through(ranks: np.ndarray, order: int) -> int:
    """Return how many leading terms it takes to include every monomial up to degree `order`."""
    needed = np.flatnonzero((ranks >= 0) & (ranks <= order))
    return int(needed[-1]) + 1 if needed.size else 0
