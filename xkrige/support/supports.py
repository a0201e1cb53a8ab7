"""Data and targets as linear functionals of the field: values, averages and slopes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from xkrige.support.nodes import Nodes, Selection
from xkrige.support.stencil import Stencil

POINT, AVERAGE, SLOPE = range(3)


@dataclass(frozen=True)
class Supports:
    """Linear functionals of the field, one to a column.

    A support with no nodes and no slope is the value at a point.
    """

    #: (variables, supports): the coordinates, then the external drift values, both averaged.
    rows: np.ndarray
    #: The nodes of the supports that are averages.
    nodes: Nodes | None = None
    #: Like `rows`: their derivatives along the direction of each support that is a slope.
    slopes: np.ndarray | None = None
    #: Which variable of a coregionalization each support is of; by default the first.
    variable: np.ndarray | None = None
    #: (axes, variables, supports): `slopes` along each axis, for targets whose gradient is wanted.
    tangents: np.ndarray | None = None
    #: Morton keys, if the supports are already in that order.
    keys: np.ndarray | None = None
    #: The stencil, if every support is an average by the same one.
    stencil: Stencil | None = None
    #: (edges, dimensions, supports): the vectors that the stencil spans at each support.
    edges: np.ndarray | None = None

    def __len__(self) -> int:
        return self.rows.shape[1]

    @property
    def are_points(self) -> bool:
        """Whether all are point values of the first variable."""
        return self.nodes is None and self.slopes is None and self.variable is None

    @property
    def kinds(self) -> np.ndarray:
        """For each support, `POINT`, `AVERAGE` or `SLOPE`."""
        kinds = np.full(len(self), POINT)
        if self.nodes is not None:
            kinds[self.nodes.counts > 0] = AVERAGE
        if self.slopes is not None:
            kinds[self.slopes.any(axis=0)] = SLOPE
        return kinds

    def take(self, index: Selection) -> "Supports":
        """Return some of the supports. Only a slice or a mask keeps them in Morton order."""
        keeps_order = isinstance(index, slice) or index.dtype == bool
        rows = self.rows[:, index]
        return Supports(
            rows=rows if isinstance(index, slice) else np.ascontiguousarray(rows),
            nodes=None if self.nodes is None else self.nodes.take(index),
            slopes=None if self.slopes is None else self.slopes[:, index],
            variable=None if self.variable is None else self.variable[index],
            tangents=None if self.tangents is None else self.tangents[..., index],
            keys=self.keys[index] if self.keys is not None and keeps_order else None,
            stencil=self.stencil,
            edges=None if self.edges is None else self.edges[..., index],
        )

    def as_nodes(self, dimensions: int) -> Nodes:
        """Return points and averages as nodes, a point being one node of weight 1."""
        if self.nodes is not None and self.nodes.counts.all():
            return self.nodes
        m = len(self)
        points = Nodes(np.arange(m + 1), self.rows[:dimensions], np.ones(m))
        if self.nodes is None:
            return points
        # Once joined, support i is at i as a point, and at m + i as an average.
        offset = np.where(self.nodes.counts > 0, m, 0)
        return Nodes.join([points, self.nodes]).take(np.arange(m) + offset)

    def stencil_nodes(self, rule: np.ndarray) -> Iterator[tuple[float, np.ndarray]]:
        """Yield each node of a stencil's rule: its weight, and its rows for every support."""
        assert self.edges is not None
        for weight, *position in rule:
            rows = self.rows.copy()
            rows[: self.edges.shape[1]] += np.tensordot(position, self.edges, 1)
            yield weight, rows

    def expanded(self, rule: np.ndarray) -> "Supports":
        """Return supports that have a stencil as averages over the nodes of `rule`."""
        assert self.edges is not None
        places = self.rows[..., None].repeat(len(rule), axis=-1)
        places[: self.edges.shape[1]] += np.einsum("edm,qe->dmq", self.edges, rule[:, 1:])
        counts = np.full(len(self), len(rule))
        weights = np.tile(rule[:, 0], len(self))
        nodes = Nodes.of(counts, places.reshape(len(places), -1), weights)
        return Supports(places @ rule[:, 0], nodes)

    def by_kind(self) -> Iterator[tuple[Selection, "Supports"]]:
        """Yield the positions and the supports of each kind that is present."""
        if self.nodes is None and self.slopes is None:
            yield slice(None), self
            return
        kinds = self.kinds
        for kind in np.unique(kinds):
            index = np.flatnonzero(kinds == kind)
            part = self if index.size == len(self) else self.take(index)
            nodes = part.nodes if kind == AVERAGE else None
            slopes = part.slopes if kind == SLOPE else None
            yield index, replace(part, nodes=nodes, slopes=slopes)
