"""Realisations that pass through the samples.

With U an unconditional field and λ the kriging weights, a realisation is the kriging estimate plus
U - Σ λᵢ Uᵢ, where Uᵢ is what sample i would have measured of U. That difference has the covariance
of the kriging errors. It needs U only at the targets and the samples that they use.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from xkrige.kriging.hashing import keys_of, normals
from xkrige.kriging.problem import Data, KrigingSpec, Request, Weights
from xkrige.kriging.simulation.field import Key, RandomField
from xkrige.kriging.simulation.frequencies import Lengths
from xkrige.kriging.threads import one_blas_thread
from xkrige.kriging.transformed import Solve, rule_of
from xkrige.kriging.unsampled import without_marks
from xkrige.support.supports import Supports

#: The most weights, and the most values at nodes, to hold at once.
_WEIGHTS_AT_ONCE = 2**22
_VALUES_AT_ONCE = 2**23
#: The last part of a key tells apart the things that one realisation draws.
_FIELD, _CORRELATED_NOISE, _NOISE, _CLASSES = range(4)


class Draws(NamedTuple):
    """Which realisations of which steps. Each pair of them is an independent field."""

    seed: int
    realisations: range
    steps: tuple[int, ...]

    def keys(self, purpose: int) -> list[Key]:
        return [(self.seed, r, step, purpose) for r in self.realisations for step in self.steps]


class Simulated(NamedTuple):
    """Values in the data's units, (realisations × steps, m), and their status, (steps or 1, m)."""

    values: np.ndarray
    status: np.ndarray


@dataclass(frozen=True)
class Simulator:
    """The unconditional fields of a spec, and how to condition them on some samples."""

    field: RandomField
    error: RandomField | None
    #: Waves take their phases from here, which keeps those exact at large coordinates.
    centre: np.ndarray
    #: Without samples, the field's mean. A model with no sill has a sample to hang from instead.
    mean: float | None

    @classmethod
    def of(cls, data: Data, spec: KrigingSpec, mean: float | None) -> "Simulator":
        """Prepare to simulate. With a `mean` the field is unconditional, and `data` its origin."""
        places = data.supports.rows[: spec.field.dimensions]
        extent = float(np.ptp(places, axis=1).max())
        lengths = Lengths(extent / len(data) ** 0.5, extent) if extent else Lengths(None, 1e7)
        error = None if spec.error is None else RandomField.of(spec.error, lengths)
        free_mean = mean if spec.field.order < 0 else None
        return cls(RandomField.of(spec.field, lengths), error, places[:, 0].copy(), free_mean)

    def simulate(
        self,
        solve: Solve,
        data: Data,
        spec: KrigingSpec,
        targets: Supports,
        columns: range,
        draws: Draws,
    ) -> Simulated:
        """Draw realisations at some targets. `solve` kriges `data`, and may scale the variance."""
        tile = _Tile(self, solve, data, spec, columns, draws)
        with one_blas_thread():
            if spec.transform.is_linear or (targets.nodes is None and targets.stencil is None):
                scores, status, _ = tile.scores(targets)
                return Simulated(spec.transform.inverse(scores), status)
            return tile.averages(targets)


class _Scores(NamedTuple):
    """Realisations of the scores, their status, and each row's local scale of the variance."""

    values: np.ndarray
    status: np.ndarray
    scale: np.ndarray | float


class _Tile:
    """The realisations of one tile, drawn once for all its batches of targets."""

    def __init__(
        self,
        simulator: Simulator,
        solve: Solve,
        data: Data,
        spec: KrigingSpec,
        columns: range,
        draws: Draws,
    ) -> None:
        self._simulator = simulator
        self._solve = solve
        self._data = data
        self._spec = spec
        self._request = Request(weights=True, columns=columns)
        self._draws = draws
        self._fields = [simulator.field.draw(key) for key in draws.keys(_FIELD)]

    def scores(self, targets: Supports, with_nugget: bool = True) -> _Scores:
        """Return the conditioned scores, with the weights solved once for all realisations."""
        simulator = self._simulator
        values = simulator.field.at(self._centred(targets), self._fields, with_nugget)
        status = np.zeros((len(self._draws.steps), len(targets)), np.uint16)
        if simulator.mean is not None:
            return _Scores(values + simulator.mean, status, 1.0)

        scale = np.ones(status.shape)
        by_step = values.reshape(-1, *status.shape)
        search = self._spec.search
        width = len(self._data) if search is None else search.n * (6 if search.blend else 1)
        size = max(_WEIGHTS_AT_ONCE // width, 256)
        at_all_samples = (
            None if search or self._spec.barriers else self._at_samples(np.arange(len(self._data)))
        )
        for start in range(0, len(targets), size):
            run = slice(start, start + size)
            some = targets.take(run)
            solution = self._solve(some, self._request)
            assert solution.weights is not None
            values[:, run] -= self._kriged(solution.weights[0], at_all_samples).T
            if solution.scale is not None:
                scale[:, run] = solution.scale
                by_step[..., run] *= np.sqrt(solution.scale)
            by_step[..., run] += solution.estimate[0]
            if self._spec.class_variances:
                by_step[..., run] += self._unsampled_classes(some)
            status[:, run] = solution.status
        return _Scores(values, status, scale)

    def averages(self, targets: Supports) -> Simulated:
        """Return averages in the data's units, from realisations at each target's nodes.

        The nugget varies between the nodes, so it is integrated over and not drawn. A cell has few
        nodes, and they are shifted to have its exact mean score.
        """
        rule = None if targets.stencil is None else rule_of(targets.stencil)
        per_target = len(rule) if rule is not None else targets.as_nodes(0).counts.max()
        size = max(_VALUES_AT_ONCE // (4 * len(self._fields) * int(per_target)), 1)
        parts = []
        for start in range(0, len(targets), size):
            some = targets.take(slice(start, start + size))
            nodes = (some if rule is None else some.expanded(rule)).nodes
            assert nodes is not None
            scores, status, scale = self.scores(Supports(nodes.places), with_nugget=False)
            if rule is not None:
                scores += (self.scores(some).values - scores @ nodes.matrix.T)[:, nodes.owner]
            nugget = np.broadcast_to(self._simulator.field.nugget * scale, status.shape)
            values, _ = self._spec.transform.moments(scores.reshape(-1, *status.shape), nugget)
            means = values.reshape(scores.shape) @ nodes.matrix.T
            parts.append((means, np.bitwise_or.reduceat(status, nodes.starts[:-1], axis=1)))
        means, status = (np.hstack(each) for each in zip(*parts, strict=True))
        return Simulated(np.clip(means, *self._spec.transform.ends), status)

    def _kriged(self, weights: Weights, at_all_samples: np.ndarray | None) -> np.ndarray:
        """Return the weighted sums of the unconditional fields, as (targets, fields)."""
        if at_all_samples is not None:
            return weights @ at_all_samples
        assert isinstance(weights, csr_array)
        is_used = np.zeros(len(self._data), bool)
        is_used[weights.indices] = True
        used = np.flatnonzero(is_used)
        numbers = np.empty(len(self._data), weights.indices.dtype)
        numbers[used] = np.arange(len(used))
        shape = weights.shape[0], len(used)
        narrow = csr_array((weights.data, numbers[weights.indices], weights.indptr), shape)
        return narrow @ self._at_samples(used)

    def _at_samples(self, index: np.ndarray) -> np.ndarray:
        """Return what some samples would have measured of the fields, as (samples, fields)."""
        simulator = self._simulator
        samples = self._data.take(index)
        supports = self._centred(samples.supports)
        values = simulator.field.at(supports, self._fields)
        if simulator.error is not None:
            errors = [simulator.error.draw(key) for key in self._draws.keys(_CORRELATED_NOISE)]
            is_primary = samples.groups == 0
            values += is_primary * simulator.error.at(replace(supports, variable=None), errors)
        if samples.noise.any():
            # Repeats at one place differ only in their position among the samples.
            keys = keys_of(index[None].astype(float))
            for row, key in zip(values, self._draws.keys(_NOISE), strict=True):
                salt = int(np.random.default_rng(key).integers(2**63))
                row += np.sqrt(samples.noise) * normals(keys, salt)
        return np.ascontiguousarray(values.T)

    def _unsampled_classes(self, targets: Supports) -> np.ndarray:
        """Return the effect that each realisation draws for the classes that no sample has."""
        spreads = np.sqrt(self._spec.class_variances)[self._request.columns]
        count = spreads.shape[1]
        _, shares = without_marks(targets, count)
        effects = [
            np.random.default_rng(key).normal(size=count) for key in self._draws.keys(_CLASSES)
        ]
        return np.reshape(effects, (-1, *spreads.shape)) * spreads @ shares

    def _centred(self, supports: Supports) -> Supports:
        centre = self._simulator.centre[:, None]
        nodes = supports.nodes
        if nodes is not None:
            nodes = replace(nodes, places=nodes.places[: len(centre)] - centre)
        return replace(supports, rows=supports.rows[: len(centre)] - centre, nodes=nodes)
