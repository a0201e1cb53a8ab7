"""Averages as weighted sums over points, which are called nodes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

#: What `take` accepts: a slice, an array of indices or a boolean mask.
Selection = slice | np.ndarray


def run_indices(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return the ranges starts[i] .. starts[i] + counts[i], joined."""
    starts_in_result = np.cumsum(counts) - counts
    return np.arange(counts.sum()) + np.repeat(starts - starts_in_result, counts)


@dataclass(frozen=True)
class Nodes:
    """Weighted points. Support i is the weighted sum of nodes starts[i] .. starts[i + 1]."""

    starts: np.ndarray
    places: np.ndarray  #: (dimensions, nodes); a target's nodes also have their external values
    weights: np.ndarray

    @classmethod
    def of(cls, counts: np.ndarray, places: np.ndarray, weights: np.ndarray) -> "Nodes":
        """Return nodes of which support i has the next counts[i]."""
        starts = np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)
        return cls(starts, places, weights)

    @classmethod
    def join(cls, parts: Sequence["Nodes"]) -> "Nodes":
        """Return the supports of all the parts, one after another."""
        return cls.of(
            np.concatenate([part.counts for part in parts]),
            np.concatenate([part.places for part in parts], axis=1),
            np.concatenate([part.weights for part in parts]),
        )

    @property
    def counts(self) -> np.ndarray:
        """How many nodes each support has."""
        return np.diff(self.starts)

    @property
    def owner(self) -> np.ndarray:
        """Each node's support."""
        return np.repeat(np.arange(len(self.starts) - 1), self.counts)

    @cached_property
    def matrix(self) -> csr_array:
        """The (supports, nodes) matrix that turns values at the nodes into the supports' sums."""
        count = self.weights.size
        return csr_array((self.weights, np.arange(count), self.starts), (len(self.counts), count))

    def take(self, index: Selection) -> "Nodes":
        """Return the nodes of some of the supports."""
        counts = self.counts[index]
        chosen = run_indices(self.starts[:-1][index], counts)
        return Nodes.of(counts, self.places[:, chosen], self.weights[chosen])
