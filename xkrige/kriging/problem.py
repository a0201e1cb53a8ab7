"""What a solver is given, what it is asked for, and what it returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.sparse import csr_array, vstack

from xkrige.kernels.index import Index
from xkrige.kriging.barriers import Barriers
from xkrige.kriging.covariance import FieldCovariance
from xkrige.model import status as flags
from xkrige.model.drift import Terms
from xkrige.model.search import Search
from xkrige.model.transforms import Identity, Transform
from xkrige.support.nodes import Nodes
from xkrige.support.supports import POINT, SLOPE, Supports

#: Kriging weights as (targets, samples). They are sparse for a moving neighbourhood.
Weights: TypeAlias = np.ndarray | csr_array
#: Gives the number of point samples in a unit of area around each of some places.
Density: TypeAlias = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Data:
    """Measurements, sorted by `groups` and then by coordinates. Columns share their weights."""

    supports: Supports
    values: np.ndarray  #: (samples, columns)
    noise: np.ndarray

    def __len__(self) -> int:
        return len(self.noise)

    @property
    def groups(self) -> np.ndarray:
        """Which neighbourhood each sample competes in: its variable's, or -1 for slopes."""
        variable = 0 if self.supports.variable is None else self.supports.variable
        return np.where(self.supports.kinds == SLOPE, -1, variable)

    @property
    def group_starts(self) -> list[int]:
        """The first sample of each of the `groups`."""
        if self.supports.are_points:
            return [0]
        return [0, *(np.flatnonzero(np.diff(self.groups)) + 1).tolist()]

    @property
    def primary(self) -> slice | np.ndarray:
        """An index of the samples that are values of the first variable."""
        return slice(None) if self.supports.are_points else np.flatnonzero(self.groups == 0)

    @cached_property
    def spreads(self) -> np.ndarray:
        """A scale for each row of the supports, too large for rounding to look like variation."""
        rows = self.supports.rows
        spreads = np.array([max(row.std(), 1e-6 * max(row.max(), -row.min())) for row in rows])
        return np.where(spreads > 0, spreads, 1.0)

    def density(self, dimensions: int) -> Density | None:
        """Return a function for the density of the first variable's points, if it has any."""
        points = self.supports.rows[:dimensions]
        if not self.supports.are_points:
            points = points[:, (self.groups == 0) & (self.supports.kinds == POINT)]
        return Index(points).density if points.size else None

    def take(self, index: slice | np.ndarray) -> "Data":
        return Data(self.supports.take(index), self.values[index], self.noise[index])

    def first_variable(self) -> "Data":
        """Return the values of the first variable, without secondary variables or slopes."""
        part = self.take(self.primary)
        return replace(part, supports=replace(part.supports, variable=None, slopes=None))

    def place_starts(self) -> np.ndarray:
        """Return the first sample of each run of repeated measurements."""
        if self.supports.nodes is not None or not self.noise.any():
            return np.arange(len(self))
        return np.flatnonzero(np.diff(self.supports.rows, prepend=np.nan).any(axis=0))

    def merged(self) -> "Data":
        """Replace repeated measurements at a point by their mean, weighted by 1 / noise.

        That mean says as much about the field as the measurements do.
        """
        starts = self.place_starts()
        if len(starts) == len(self):
            return self
        repeats = np.diff(starts, append=len(self))
        least_noise = np.minimum.reduceat(self.noise, starts)
        weights = np.ones(len(self))
        np.divide(least_noise.repeat(repeats), self.noise, out=weights, where=self.noise > 0)
        sums = np.add.reduceat(weights, starts)
        values = np.add.reduceat(self.values * weights[:, None], starts) / sums[:, None]
        return Data(self.supports.take(starts), values, least_noise / sums)

    def with_points(self, points: Supports, noise: float) -> "Data":
        """Return these samples and new ones of the first variable, whose values do not matter."""
        count = len(points)
        old = self.supports
        nodes = old.nodes
        if nodes is not None:
            counts = np.append(nodes.counts, [0] * count).astype(int)
            nodes = Nodes.of(counts, nodes.places, nodes.weights)
        supports = Supports(
            np.hstack([old.rows, points.rows]),
            nodes,
            None if old.slopes is None else np.pad(old.slopes, ((0, 0), (0, count))),
            None if old.variable is None else np.pad(old.variable, (0, count)),
        )
        typical = np.median(self.values[self.primary], axis=0)
        values = np.vstack([self.values, np.tile(typical, (count, 1))])
        joined = Data(supports, values, np.append(self.noise, np.full(count, noise)))
        return joined.take(np.lexsort([*supports.rows[::-1], joined.groups]))

    def centred(self, mean: float | None) -> tuple[np.ndarray, np.ndarray]:
        """Return each column's offset, and the values less it.

        The offset is the known mean, or else a typical value. Only the first variable has one.
        """
        primary = self.primary
        some = self.values[primary][:: 1 + len(self) // 4096]
        offset = np.median(some, axis=0) if mean is None else np.full(some.shape[1], mean)
        values = self.values.copy()
        values[primary] -= offset
        return offset, values


@dataclass(frozen=True)
class KrigingSpec:
    """How to krige. A `search` of None means that every target uses all samples."""

    field: FieldCovariance
    terms: Terms
    search: Search | None
    mean: float | None = None
    #: The part of the first variable's measurement error that is correlated in space.
    error: FieldCovariance | None = None
    #: Whether a map's variance is scaled by the cross-validation errors nearby.
    local_variance: bool = False
    #: What made the values scores.
    transform: Transform = Identity()
    #: For each column and each covariate of classes, the variance that an unsampled class adds.
    class_variances: tuple[tuple[float, ...], ...] = ()
    #: A target uses only the samples that these leave in its sight.
    barriers: Barriers | None = None

    def covariance(self, data: Data, rows: slice | None = None) -> np.ndarray:
        """Return K or some of its rows, without the independent noise."""
        some = data if rows is None else data.take(rows)
        matrix = self.field.between(some.supports, data.supports)
        if self.error is not None:
            primary_rows = np.arange(len(some))[some.primary]
            primary_columns = np.arange(len(data))[data.primary]
            matrix[np.ix_(primary_rows, primary_columns)] += self.error.between(
                some.supports.take(primary_rows), data.supports.take(primary_columns)
            )
        return matrix


@dataclass(frozen=True)
class Request:
    """The right-hand sides wanted beside the target itself, in the order of these fields."""

    drift: bool = False
    gradient: bool = False
    coefficients: bool = False
    #: A support's row: the drift is given as its increment from there.
    origin: tuple[float, ...] | None = None
    weights: bool = False
    #: Also return μ·f₀, which the lognormal back-transform needs.
    lagrange: bool = False
    #: Leave out the first variable's samples that lie exactly at the target.
    leave_out: bool = False
    #: With `leave_out`, also leave out the secondary variables' samples there.
    leave_out_secondary: bool = False
    #: The columns of the values to estimate.
    columns: range = range(1)

    def rhs_slices(self, terms: Terms) -> dict[str, slice]:
        """Return where each wanted kind of right-hand side lies along a solution's first axis."""
        counts = {
            "value": 1,
            "drift": 1 if self.drift else 0,
            "gradient": terms.axes if self.gradient else 0,
            "coefficients": len(terms) if self.coefficients else 0,
        }
        slices = {}
        start = 0
        for name, count in counts.items():
            if count:
                slices[name] = slice(start, start + count)
                start += count
        return slices

    def count(self, terms: Terms) -> int:
        """Return the number of right-hand sides."""
        return max(where.stop for where in self.rhs_slices(terms).values())

    def levels(self, terms: Terms) -> list[int]:
        """Return the right-hand sides whose estimates rise by 1 when the whole field does.

        They are the value, the constant's coefficient, and the drift unless it is an increment.
        """
        names = {"value", "coefficients"}
        if self.origin is None:
            names.add("drift")
        return [where.start for name, where in self.rhs_slices(terms).items() if name in names]


@dataclass
class Solution:
    """Results for m targets. The axis of columns has length 1 where they all agree."""

    estimate: np.ndarray  #: (right-hand sides, columns, m)
    variance: np.ndarray  #: (right-hand sides, columns or 1, m)
    status: np.ndarray  #: (columns or 1, m)
    count: np.ndarray  #: (m,): the number of neighbours
    lagrange: np.ndarray | None = None  #: (columns or 1, m)
    weights: list[Weights] | None = None  #: (m, samples) for each right-hand side
    scale: np.ndarray | None = None  #: (columns, m): the factor that the variance was scaled by

    @classmethod
    def blank(cls, sides: int, columns: int, m: int, varying: bool = False) -> "Solution":
        """Make room for results. With `varying`, each column has its own variance and status."""
        own = columns if varying else 1
        return cls(
            np.full((sides, columns, m), np.nan),
            np.full((sides, own, m), np.nan),
            np.zeros((own, m), np.uint8),
            np.zeros(m, np.int32),
            np.full((own, m), np.nan),
        )

    @classmethod
    def joined(cls, parts: Sequence[tuple[np.ndarray, "Solution"]]) -> "Solution":
        """Return one solution from parts, each given with the positions of its targets."""
        positions = np.concatenate([index for index, _ in parts])
        _, first = parts[0]
        n_rhs, columns, _ = first.estimate.shape
        result = cls.blank(n_rhs, columns, len(positions))
        for index, part in parts:
            result.put(index, part)
        if first.weights is not None:
            back = np.empty_like(positions)
            back[positions] = np.arange(len(positions))
            by_rhs = zip(*(part.weights or () for _, part in parts), strict=True)
            result.weights = [vstack(weights, "csr")[back] for weights in by_rhs]
        return result

    def put(
        self, index: slice | np.ndarray, part: "Solution", columns: slice = slice(None)
    ) -> None:
        """Copy in the results of some targets, other than their weights."""
        if len(part.status) > len(self.status):
            self.spread_columns()
        self.estimate[:, columns, index] = part.estimate
        self.variance[:, columns, index] = part.variance
        self.status[columns, index] = part.status
        self.count[index] = part.count
        if self.lagrange is not None and part.lagrange is not None:
            self.lagrange[columns, index] = part.lagrange

    def take(self, index: np.ndarray) -> "Solution":
        """Return the results of some targets, without their weights."""
        return Solution(
            self.estimate[..., index],
            self.variance[..., index],
            self.status[..., index],
            self.count[..., index],
            None if self.lagrange is None else self.lagrange[:, index],
        )

    def spread_columns(self) -> None:
        """Give each column its own variance and status."""
        repeats = self.estimate.shape[1] // len(self.status)
        self.variance = self.variance.repeat(repeats, axis=1)
        self.status = self.status.repeat(repeats, axis=0)
        if self.lagrange is not None:
            self.lagrange = self.lagrange.repeat(repeats, axis=0)

    def finish(self, offset: np.ndarray, levels: list[int]) -> "Solution":
        """Restore the values' offset, and blank the targets that have no result."""
        for rhs in levels:
            self.estimate[rhs] += offset[:, None]
        return self.blank_failures()

    def blank_failures(self) -> "Solution":
        """Set the estimates and variances of targets with no result to NaN, in place."""
        failed = (self.status & flags.NO_RESULT) != 0
        if failed.any():
            np.copyto(self.estimate, np.nan, where=failed)
            np.copyto(self.variance, np.nan, where=failed)
        return self


class Group(NamedTuple):
    """Steps that share their weights, in ascending order: one for each column of `data`."""

    steps: list[int]
    data: Data
    spec: KrigingSpec
