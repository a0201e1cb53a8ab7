"""Averages as weighted sums over points, which are called nodes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array


def run_indices(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The ranges starts[i] .. starts[i] + counts[i], joined."""
    return np.arange(counts.sum()) + np.repeat(starts - (np.cumsum(counts) - counts), counts)


@dataclass(frozen=True)
class Nodes:
    """Weighted points. Site i is the weighted sum of nodes starts[i] .. starts[i + 1]."""

    starts: np.ndarray
    places: np.ndarray  #: (dimensions, nodes); a target's nodes also have their external values
    weights: np.ndarray

    @classmethod
    def of(cls, counts: np.ndarray, places: np.ndarray, weights: np.ndarray) -> "Nodes":
        return cls(np.concatenate([[0], np.cumsum(counts)]).astype(np.int64), places, weights)

    @classmethod
    def join(cls, parts: Sequence["Nodes"]) -> "Nodes":
        return cls.of(
            np.concatenate([part.counts for part in parts]),
            np.concatenate([part.places for part in parts], axis=1),
            np.concatenate([part.weights for part in parts]),
        )

    @property
    def counts(self) -> np.ndarray:
        return np.diff(self.starts)

    @property
    def owner(self) -> np.ndarray:
        """Each node's site."""
        return np.repeat(np.arange(len(self.starts) - 1), self.counts)

    @cached_property
    def matrix(self) -> csr_array:
        """(sites, nodes): multiplies values at the nodes into the sites' sums."""
        count = self.weights.size
        return csr_array((self.weights, np.arange(count), self.starts), (len(self.counts), count))

    def take(self, index: Any) -> "Nodes":
        counts = self.counts[index]
        chosen = run_indices(self.starts[:-1][index], counts)
        return Nodes.of(counts, self.places[:, chosen], self.weights[chosen])
