"""The descent from a block of cells to ever smaller patches, with ever fewer near samples."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xkrige.kernels.covariance.matrices import point_matrix
from xkrige.kernels.covariance.packing import Packed
from xkrige.kriging.solvers.factor import Factor
from xkrige.kriging.solvers.patches import chebyshev
from xkrige.kriging.solvers.patches.costs import Costs
from xkrige.kriging.solvers.patches.expansion import Expansion
from xkrige.kriging.solvers.patches.lattice import Lattice, Patch
from xkrige.kriging.solvers.patches.nearness import Nearness

#: The share of the allowed error that one far sample may cause: at first, and if the checks fail.
_SHARES = (0.05, 0.002)
#: A patch keeps the expansion that it inherits if more than this share of the samples stay near.
_MOST_KEPT = 0.85
#: The share of a patch's near samples that one of its parts is expected to keep.
_USUALLY_KEPT = 0.4
#: The most covariances between near samples and cells to hold at once.
_ENTRIES = 2**21


@dataclass(frozen=True)
class Descent:
    """Finds the sums and y·y of `Expansion` across a lattice."""

    lattice: Lattice
    model: Packed
    nearness: Nearness
    samples: np.ndarray  #: (dimensions, samples)
    factor: Factor
    #: For a model with no sill: gives the smooth function that is added to k₀ at some places.
    shift: Callable[[np.ndarray], np.ndarray] | None
    #: The error that one patch may add to each sum, and then to y·y.
    allowed: np.ndarray

    @property
    def _costs(self) -> Costs:
        return Costs(self.samples.shape[1], self.model.structures + self.model.others)

    def run(self) -> np.ndarray:
        """Return the sums and then y·y at the targets. NaN marks those that patches miss."""
        out = np.full((len(self.allowed), *self.lattice.wanted.shape), np.nan)
        self._start(self.lattice.whole, out)
        return out.reshape(len(out), -1).take(self.lattice.cells, axis=1)

    def _count(self, patch: Patch) -> int:
        """Return the number of targets in a patch."""
        return int(np.count_nonzero(patch.of(self.lattice.wanted)))

    def _start(self, patch: Patch, out: np.ndarray) -> None:
        """Fill a patch that inherits no expansion. If it cannot have one, its parts try."""
        if not self._costs.worth_starting(self._count(patch)):
            return
        reduced = self._reduce(self._all_near(patch))
        if reduced is not None:
            self._fill(reduced, out)
            return
        for part in patch.parts():
            self._start(part, out)

    def _all_near(self, patch: Patch) -> Expansion:
        """Return the expansion in which every sample is near. Its sums are Qᵀy and then y·u."""
        factor = self.factor
        n = len(factor.inverse)
        directions = np.hstack([factor.span, factor.values]).T
        smooth = np.zeros((n + len(self.allowed), chebyshev.POINTS))
        if self.shift is not None:
            places = self.lattice.points(patch) + self.lattice.origin
            smooth[:n] = factor.whiten(self.shift(places))
            smooth[n:-1] = directions @ smooth[:n]
        return Expansion(patch, np.arange(n), factor.inverse, directions @ factor.inverse, smooth)

    def _fill(self, expansion: Expansion, out: np.ndarray) -> None:
        """Fill a patch by the cheapest way: through its parts, at once, or not at all."""
        patch = expansion.patch
        near = len(expansion.near)
        costs = self._costs
        parts = [part for part in patch.parts() if self._count(part)]
        plain = costs.plain(self._count(patch))
        direct = costs.direct(patch.area, near)
        fewer = near * _USUALLY_KEPT
        divided = sum(costs.reduction(near) + costs.direct(part.area, fewer) for part in parts)
        if plain < min(direct, divided):
            return
        if divided < direct or patch.area * len(expansion.smooth) > _ENTRIES:
            for part in parts:
                inherited = expansion.within(part)
                self._fill(self._reduce(inherited) or inherited, out)
            return
        places = patch.of(self.lattice.places).reshape(-1, patch.area)
        k = point_matrix(self.model, self.samples[:, expansion.near], places)
        patch.of(out)[:] = expansion.at_cells(k).reshape(-1, *patch.shape)

    def _reduce(self, expansion: Expansion) -> Expansion | None:
        """Return an expansion with fewer near samples that passes its checks, if there is one."""
        points = self.lattice.points(expansion.patch)
        samples = self.samples[:, expansion.near] - self.lattice.origin
        k = point_matrix(self.model, samples, points, nugget=False)
        # An error in a covariance reaches a sum through a dual weight. It reaches y·y through
        # twice a kriging weight, which for a far sample is taken to be 1/4.
        through_sums = (np.abs(expansion.duals) / self.allowed[:-1, None]).max(axis=0)
        influence = np.maximum(through_sums, 0.5 / self.allowed[-1])
        harm = influence * np.abs(chebyshev.misfit(k)).max(axis=1)
        close = self.nearness(samples, points)
        for share in _SHARES:
            kept = close | (harm > share)
            if np.count_nonzero(kept) >= _MOST_KEPT * len(kept):
                break
            reduced, errors = expansion.keeping(kept, k)
            if (errors <= self.allowed).all():
                return reduced
        return None
