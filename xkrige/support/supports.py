"""Data and targets as linear functionals of the field: values, averages and slopes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xkrige.support.nodes import Nodes
from xkrige.support.stencil import Stencil

POINT, AVERAGE, SLOPE = range(3)


@dataclass(frozen=True)
class Supports:
    """Functionals, each a column. A site with no nodes and no slope is the value at a point."""

    #: (variables, sites): the coordinates, then the external drift values, both averaged.
    rows: np.ndarray
    #: The nodes of the sites that are averages.
    nodes: Nodes | None = None
    #: Like `rows`: their derivatives along the direction of each site that is a slope.
    slopes: np.ndarray | None = None
    #: Which variable of a coregionalization each site is of; by default the first.
    variable: np.ndarray | None = None
    #: (axes, variables, sites): `slopes` along each axis, for targets whose gradient is wanted.
    tangents: np.ndarray | None = None
    #: Morton keys, if the sites are already in that order.
    keys: np.ndarray | None = None
    #: If every site is an average by one stencil: it, and the (edges, dimensions, sites) it spans.
    stencil: Stencil | None = None
    edges: np.ndarray | None = None

    def __len__(self) -> int:
        return self.rows.shape[1]

    @property
    def are_points(self) -> bool:
        """Whether all are point values of the first variable."""
        return self.nodes is None and self.slopes is None and self.variable is None

    @property
    def kinds(self) -> np.ndarray:
        kinds = np.full(len(self), POINT)
        if self.nodes is not None:
            kinds[self.nodes.counts > 0] = AVERAGE
        if self.slopes is not None:
            kinds[self.slopes.any(axis=0)] = SLOPE
        return kinds

    def take(self, index: Any) -> "Supports":
        """Some of the sites; only a slice or a mask keeps them in Morton order."""
        keeps_order = isinstance(index, slice) or index.dtype == bool
        return Supports(
            self.rows[:, index]
            if isinstance(index, slice)
            else np.ascontiguousarray(self.rows[:, index]),
            None if self.nodes is None else self.nodes.take(index),
            None if self.slopes is None else self.slopes[:, index],
            None if self.variable is None else self.variable[index],
            None if self.tangents is None else self.tangents[..., index],
            self.keys[index] if self.keys is not None and keeps_order else None,
            self.stencil,
            None if self.edges is None else self.edges[..., index],
        )

    def as_nodes(self, dimensions: int) -> Nodes:
        """Points and averages as nodes, a point being one node of weight 1."""
        if self.nodes is not None and self.nodes.counts.all():
            return self.nodes
        m = len(self)
        points = Nodes(np.arange(m + 1), self.rows[:dimensions], np.ones(m))
        if self.nodes is None:
            return points
        return Nodes.join([points, self.nodes]).take(np.arange(m) + m * (self.nodes.counts > 0))

    def stencil_nodes(self, rule: np.ndarray) -> Iterator[tuple[float, np.ndarray]]:
        """Each node of a stencil's rule: its weight, and its rows for every site."""
        assert self.edges is not None
        for weight, *position in rule:
            rows = self.rows.copy()
            rows[: self.edges.shape[1]] += np.tensordot(position, self.edges, 1)
            yield weight, rows

    def expanded(self, rule: np.ndarray) -> "Supports":
        """Sites with a stencil as sites with the nodes of `rule`."""
        assert self.edges is not None
        places = self.rows[..., None].repeat(len(rule), axis=-1)
        places[: self.edges.shape[1]] += np.einsum("edm,qe->dmq", self.edges, rule[:, 1:])
        counts, weights = np.full(len(self), len(rule)), np.tile(rule[:, 0], len(self))
        return Supports(
            places @ rule[:, 0], Nodes.of(counts, places.reshape(len(places), -1), weights)
        )

    def by_kind(self) -> Iterator[tuple[Any, "Supports"]]:
        """Split into sets of one kind each: their positions, and the sites."""
        if self.nodes is None and self.slopes is None:
            yield slice(None), self
            return
        kinds = self.kinds
        for kind in np.unique(kinds):
            index = np.flatnonzero(kinds == kind)
            part = self if index.size == len(self) else self.take(index)
            yield (
                index,
                replace(
                    part,
                    nodes=part.nodes if kind == AVERAGE else None,
                    slopes=part.slopes if kind == SLOPE else None,
                ),
            )
