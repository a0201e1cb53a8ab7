"""Samples that never meet in one place: shuffled into regions, of which each tile takes a few.

Each partition is sorted by region. Each region joins its piece of every partition. Each tile then
selects what it can need from the regions that it meets, and builds a solver of its own.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from dask.delayed import Delayed
from dask.task_spec import DataNode, Task, TaskRef
from dask.tokenize import tokenize
from dask.utils import ensure_dict

from xkrige.inputs.partition_rows import PartitionReader
from xkrige.kernels.index import stretched
from xkrige.kriging.problem import Data, Density, Group, KrigingSpec
from xkrige.kriging.reach import Area, Reach
from xkrige.kriging.solvers.solver import Solver, make_solver
from xkrige.parallel.sources import Block, Graph
from xkrige.parallel.stored import Stored

#: A region aims at a sixteenth of the samples, within these limits.
_SMALLEST_REGION, _LARGEST_REGION = 2**12, 2**21
#: A tile aims to hold no more samples than this.
_TILE_SAMPLES = 2**21


class Regions(NamedTuple):
    """Slabs along the first axis, each cut along the second, with about equally many samples."""

    first: np.ndarray  #: (slabs + 1,): the edges, infinite at both ends
    second: np.ndarray  #: (slabs, cuts + 1)

    @classmethod
    def of(cls, places: np.ndarray, count: int) -> "Regions":
        """Cut the space of an even subsample into about `count` regions."""
        side = math.ceil(math.sqrt(count))

        def edges(values: np.ndarray) -> np.ndarray:
            inner = np.quantile(values if values.size else [0], np.arange(1, side) / side)
            return np.concatenate([[-np.inf], inner, [np.inf]])

        first = edges(places[0])
        slabs = np.searchsorted(first, places[0], "right") - 1
        return cls(first, np.array([edges(places[1, slabs == slab]) for slab in range(side)]))

    @property
    def size(self) -> int:
        return len(self.second) ** 2

    def numbers(self, places: np.ndarray) -> np.ndarray:
        """Return the region of each place."""
        side = len(self.second)
        slabs = np.searchsorted(self.first, places[0], "right") - 1
        numbers = slabs * side
        for edges in self.second.T[1:-1]:
            numbers += places[1] >= edges[slabs]
        return numbers.astype(np.uint16)

    def boxes(self, dimensions: int) -> tuple[np.ndarray, np.ndarray]:
        """Return each region's lower and upper corner."""
        side = len(self.second)
        low, high = np.full((2, self.size, dimensions), [[[-np.inf]], [[np.inf]]])
        low[:, 0], high[:, 0] = self.first[:-1].repeat(side), self.first[1:].repeat(side)
        low[:, 1], high[:, 1] = self.second[:, :-1].ravel(), self.second[:, 1:].ravel()
        return low, high


class _Sorted(NamedTuple):
    """A partition's records, and where each region's start."""

    records: Stored
    starts: np.ndarray


@dataclass(frozen=True)
class Partitioned:
    """A lazy table, how to read it, and how many rows each sample of its subsample stands for."""

    partitions: Sequence[Delayed]
    reader: PartitionReader
    rows: int
    thinning: float

    def widest_tile(self, groups: Sequence[Group]) -> float:
        """Return the side of a square that holds as many samples as a tile should, where dense."""
        data = max((group.data for group in groups), key=len).first_variable()
        density = data.density(self.reader.space.dimensions)
        assert density is not None
        dense = np.quantile(density(data.supports.rows[:, :: 1 + len(data) // 2000]), 0.5)
        return math.sqrt(_TILE_SAMPLES / (dense * self.thinning + 1e-300))


class Shuffle:
    """The tasks that bring each tile its samples. `groups` are single steps of a subsample."""

    def __init__(self, source: Partitioned, groups: Sequence[Group], graph: Graph) -> None:
        self._graph = graph
        self._groups = groups
        self._reaches = [Reach(group.data, group.spec) for group in groups]
        self.stretch = self._reaches[0].stretch
        places = np.hstack([stretched(self.stretch, group.data.supports.rows) for group in groups])
        size = np.clip(source.rows / 16, _SMALLEST_REGION, _LARGEST_REGION)
        regions = Regions.of(places, min(math.ceil(source.rows / size), 255**2))
        self._boxes = regions.boxes(len(places))
        keys = [partition.key for partition in source.partitions]
        self.token = tokenize(keys, source.reader, regions, [group.spec for group in groups])

        for layers in {id(p.dask): p.dask for p in source.partitions}.values():
            graph.update(ensure_dict(layers))
        self._reader = self._add(DataNode(f"krige-reader-{self.token}", source.reader))
        cuts = self._add(DataNode(f"krige-regions-{self.token}", (regions, self.stretch)))
        sorted_parts = [
            self._add(Task(self._key("sort", i), _sort, TaskRef(key), self._reader, cuts))
            for i, key in enumerate(keys)
        ]
        self._regions = []
        for region in range(regions.size):
            pieces = [
                self._add(Task(self._key("piece", region, i), _piece, part, region))
                for i, part in enumerate(sorted_parts)
            ]
            self._regions.append(self._add(Task(self._key("region", region), _join, *pieces)))

    def solver(
        self, group: int, name: str, block: Block, probes: np.ndarray, slack: np.ndarray | float
    ) -> TaskRef:
        """Add the solver of a group for the tile whose targets lie within `slack` of `probes`."""
        area = self._reaches[group].area(probes, slack)
        selections = [
            self._add(
                Task(
                    (f"krige-select-{name}", group, *block, i),
                    _select,
                    self._regions[i],
                    area,
                    self.stretch,
                )
            )
            for i in np.flatnonzero(area.meets(*self._boxes)).tolist()
        ]
        (step,), _, spec = self._groups[group]
        key = f"krige-solver-{name}", group, *block
        return self._add(Task(key, _solver, self._reader, step, spec, *selections))

    def _key(self, kind: str, *numbers: int) -> tuple[str, *tuple[int, ...]]:
        return f"krige-{kind}-{self.token}", *numbers

    def _add(self, node: Task | DataNode) -> TaskRef:
        self._graph[node.key] = node
        return TaskRef(node.key)


def _sort(
    partition: pd.DataFrame, reader: PartitionReader, cuts: tuple[Regions, np.ndarray]
) -> _Sorted:
    regions, stretch = cuts
    records = reader.records(partition)
    numbers = regions.numbers(stretched(stretch, records.T))
    starts = np.append(0, np.cumsum(np.bincount(numbers, minlength=regions.size)))
    return _Sorted(Stored(records.take(np.argsort(numbers, kind="stable"), axis=0)), starts)


def _piece(partition: _Sorted, region: int) -> Stored:
    return partition.records.cut(*partition.starts[region : region + 2])


def _join(*pieces: Stored) -> Stored:
    return Stored(np.concatenate([piece.load() for piece in pieces]))


def _select(region: Stored, area: Area, stretch: np.ndarray) -> Stored:
    records = region.load()
    return Stored(records.take(area.holds(stretched(stretch, records.T)), axis=0))


def _solver(reader: PartitionReader, step: int, spec: KrigingSpec, *selections: Stored) -> Solver:
    records = np.concatenate([selection.load() for selection in selections])
    return make_solver(reader.samples(records, step, spec.transform), spec)


def density_of(solver: Solver) -> Density | None:
    """Return the density of a tile's samples, which sets how finely its shapes are divided."""
    data: Data = solver.data
    return data.density(solver.spec.terms.dimensions)
