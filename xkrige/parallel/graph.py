"""The Dask graph of a call: the samples once, a solver for each group of steps, a task a tile."""

import itertools
import math
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import shapely
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, GraphNode, Task, TaskRef
from dask.tokenize import tokenize
from dask.typing import Key

from xkrige.kriging.problem import Data, Group
from xkrige.kriging.solvers.solver import make_solver
from xkrige.kriging.variance_scale import Scaled, VarianceScale
from xkrige.parallel.chunks import Chunks
from xkrige.parallel.layout import Layout
from xkrige.parallel.partition import Shuffle, density_of
from xkrige.parallel.sources import Block, ByStep, Graph, Lattice, arrays_of
from xkrige.parallel.stream import local_threads
from xkrige.parallel.target_nodes import TargetNodes
from xkrige.parallel.task import DTYPES, OWN_DIMS, Layers, Share, TileSpec, solve_tile
from xkrige.parallel.tile import STRIDE_KEY, TILE_PREFIX, WARN_KEY, pick


class _Stack(NamedTuple):
    """One block of the leading dimensions: its layers, and the group behind each of its shares."""

    layers: Layers
    groups: list[int]


class _Run(NamedTuple):
    """Consecutive columns of one group, and their positions among a tile's steps."""

    group: int
    columns: list[int]
    positions: list[int]


class _Whole:
    """Samples in memory: one solver for each group, which all the tiles share."""

    def __init__(self, groups: Sequence[Group], graph: Graph) -> None:
        self._graph = graph
        self._solvers, samples = zip(*(_add_solver(graph, group) for group in groups), strict=True)
        self._largest = samples[np.argmax([len(group.data) for group in groups])]
        self._dimensions = groups[0].spec.terms.dimensions
        self.token = tokenize(self._solvers)

    def solver(self, group: int, token: str, block: Block, window: tuple[slice, ...]) -> TaskRef:
        return TaskRef(self._solvers[group])

    def density(self, token: str, block: Block, solver: TaskRef) -> TaskRef:
        """Add the task for the density of the samples, which sets how finely shapes are divided."""
        arguments = TaskRef(self._largest), self._dimensions
        return _add(self._graph, Task(f"krige-density-{token}", Data.density, *arguments))


class _Apart:
    """Samples in partitions: each tile has solvers of its own."""

    def __init__(self, groups: Sequence[Group], layout: Layout, graph: Graph) -> None:
        assert layout.partitioned is not None
        self._graph = graph
        self._layout = layout
        self._shuffle = Shuffle(layout.partitioned, groups, graph)
        self.token = self._shuffle.token

    def solver(self, group: int, token: str, block: Block, window: tuple[slice, ...]) -> TaskRef:
        stretch = self._shuffle.stretch
        # A tile with no place to krige still takes a solver, from wherever.
        probes, slack = self._layout.cover(window, stretch) or (np.zeros((len(stretch), 1)), 0.0)
        return self._shuffle.solver(group, token, block, probes, slack)

    def density(self, token: str, block: Block, solver: TaskRef) -> TaskRef:
        return _add(self._graph, Task((f"krige-density-{token}", *block), density_of, solver))


def lazy_variables(
    tile_spec: TileSpec, groups: Sequence[Group], layout: Layout
) -> dict[str, xr.Variable]:
    """Return the variables of a call, as Dask arrays over one graph of tiles."""
    graph: Graph = {}
    loud = _add(graph, DataNode(WARN_KEY, True))
    samples = _Whole(groups, graph) if layout.partitioned is None else _Apart(groups, layout, graph)
    token = _token(tile_spec, groups, layout, samples.token)
    _add_tiles(graph, token, tile_spec, groups, layout, samples)

    # Dask's arrays do not satisfy its own type for a collection.
    source_arrays: list[Any] = arrays_of(layout.sources.values())
    tiles = HighLevelGraph.from_collections(TILE_PREFIX + token, graph, source_arrays)
    return {
        name: _variable(name, tile_spec, layout, tiles, token, loud) for name in tile_spec.names
    }


def _token(tile_spec: TileSpec, groups: Sequence[Group], layout: Layout, samples: str) -> str:
    """Return a hash of all that the result depends on, to make the call's keys its own."""
    steps = [group.steps for group in groups]
    whole = layout.targets.tile_targets(tuple(slice(0, size) for size in layout.targets.shape))
    outlines = None if whole.shapes is None else shapely.to_wkb(whole.shapes, hex=True)
    place = whole.x, whole.y, whole.edges, whole.thickness, outlines
    source_names = [array.name for array in arrays_of(layout.sources.values())]
    return tokenize(tile_spec, samples, steps, place, layout.chunks, source_names)


def _add(graph: Graph, node: GraphNode) -> TaskRef:
    """Add a node to the graph, and return a reference to it."""
    graph[node.key] = node
    return TaskRef(node.key)


def _add_solver(graph: Graph, group: Group) -> tuple[str, str]:
    """Add a group's solver and its samples, and return their keys."""
    samples = f"krige-samples-{tokenize(group.data)}"
    token = tokenize(samples, group.spec)
    solver = f"krige-solver-{token}"
    data = _add(graph, DataNode(samples, group.data))
    plain = _add(graph, Task(solver, make_solver, data, group.spec))
    if not group.spec.local_variance:
        return solver, samples
    arguments = data, group.spec, local_threads()
    scale = _add(graph, Task(f"krige-scale-{token}", VarianceScale.of, *arguments))
    _add(graph, Task(f"krige-scaled-{token}", Scaled, plain, scale))
    return f"krige-scaled-{token}", samples


def _add_tiles(
    graph: Graph,
    token: str,
    tile_spec: TileSpec,
    groups: Sequence[Group],
    layout: Layout,
    samples: _Whole | _Apart,
) -> None:
    """Add a task for each tile, and those that read its sources."""
    windows = _windows([layout.chunks[dim] for dim in layout.targets.dims])
    stacks = _stacks(groups, _leading_chunks(layout), layout.is_simulation)
    spec_node = _add(graph, DataNode(f"krige-spec-{token}", tile_spec))
    stride = _add(graph, DataNode(STRIDE_KEY, 1))
    source_keys = tuple(layout.sources)
    add_targets = TargetNodes(layout.targets, token, graph)

    @cache
    def probes(block: Block) -> Lattice:
        return layout.probes(windows[block])

    @cache
    def read(i: int, step: int | None, block: Block) -> TaskRef:
        source = layout.sources[source_keys[i]]
        name = f"krige-window-{i}-{token}"
        if isinstance(source, ByStep):
            assert step is not None
            return TaskRef(source.sources[step].key(f"{name}-{step}", block, probes, graph))
        return TaskRef(source.key(name, block, probes, graph))

    for block, window in windows.items():
        tile_targets = add_targets(window)
        for lead, stack in stacks.items():
            sources = [
                read(i, lead[-1] if isinstance(source, ByStep) else None, block)
                for i, source in enumerate(layout.sources.values())
            ]
            solvers = [samples.solver(group, token, block, window) for group in stack.groups]
            density = None
            if solvers and getattr(layout.targets, "shapes", None) is not None:
                density = samples.density(token, (*lead, *block), solvers[0])
            task = Task(
                (TILE_PREFIX + token, *lead, *block),
                solve_tile,
                spec_node,
                tile_targets,
                stack.layers,
                source_keys,
                density,
                stride,
                *sources,
                *solvers,
            )
            _add(graph, task)


def _variable(
    name: str, tile_spec: TileSpec, layout: Layout, tiles: HighLevelGraph, token: str, loud: TaskRef
) -> xr.Variable:
    """Return one variable, as a layer of tasks that each pick it out of a tile."""
    tile_name = TILE_PREFIX + token
    label = f"krige-{name}-{token}"
    leading = _leading_chunks(layout)
    target_chunks = [layout.chunks[dim] for dim in layout.targets.dims]
    # A variable's own dimension is a single chunk, between the leading ones and the targets'.
    own_chunks = [(length,) for length in tile_spec.length(name)]
    own_dims = [OWN_DIMS[name]] if own_chunks else []
    own_block = [0] if own_chunks else []

    layer: Graph = {}
    for lead, block in itertools.product(_blocks(list(leading.values())), _blocks(target_chunks)):
        key: Key = label, *lead, *own_block, *block
        layer[key] = Task(key, pick, TaskRef((tile_name, *lead, *block)), name, loud)
    graph = HighLevelGraph(
        {**tiles.layers, label: layer}, {**tiles.dependencies, label: {tile_name}}
    )
    chunks = *leading.values(), *own_chunks, *target_chunks
    dims = *leading, *own_dims, *layout.targets.dims
    meta = np.empty((0,) * len(chunks), DTYPES.get(name, float))
    return xr.Variable(dims, da.Array(graph, label, chunks, meta=meta))


def _leading_chunks(layout: Layout) -> Chunks:
    """Return the chunks of the dimensions that are not the targets' own."""
    return {dim: sizes for dim, sizes in layout.chunks.items() if dim not in layout.targets.dims}


def _blocks(chunks: Sequence[tuple[int, ...]]) -> list[Block]:
    """Return every block of an array with these chunks, in C order."""
    return list(itertools.product(*(range(len(sizes)) for sizes in chunks)))


def _windows(chunks: Sequence[tuple[int, ...]]) -> dict[Block, tuple[slice, ...]]:
    """Return the slices that each block covers."""
    cuts = []
    for sizes in chunks:
        bounds = itertools.accumulate(sizes, initial=0)
        cuts.append([slice(start, stop) for start, stop in itertools.pairwise(bounds)])
    return dict(zip(_blocks(chunks), itertools.product(*cuts), strict=True))


def _stacks(groups: Sequence[Group], leading: Chunks, is_simulation: bool) -> dict[Block, _Stack]:
    """Return each block of the leading dimensions, with the groups that serve its steps."""
    if not is_simulation:
        return _steps(groups, list(leading.values()))
    realisations, *chunks = leading.values()
    stacks = _steps(groups, chunks)
    return {
        (*first, *block): stack._replace(layers=stack.layers.repeated(range(cut.start, cut.stop)))
        for first, (cut,) in _windows([realisations]).items()
        for block, stack in stacks.items()
    }


def _steps(groups: Sequence[Group], chunks: list[tuple[int, ...]]) -> dict[Block, _Stack]:
    """Return `_stacks` for the dimensions of the steps alone."""
    shape = [sum(sizes) for sizes in chunks]
    all_steps = np.arange(math.prod(shape)).reshape(shape)
    served = {
        step: (number, column)
        for number, group in enumerate(groups)
        for column, step in enumerate(group.steps)
    }
    stacks = {}
    for block, window in _windows(chunks).items():
        steps = all_steps[window]
        runs = _runs(np.ravel(steps).tolist(), served)
        shares = tuple(
            Share(
                range(run.columns[0], run.columns[-1] + 1),
                tuple(run.positions),
                tuple(np.ravel(steps)[run.positions].tolist()),
            )
            for run in runs
        )
        stacks[block] = _Stack(Layers(steps.shape, shares), [run.group for run in runs])
    return stacks


def _runs(steps: list[int], served: dict[int, tuple[int, int]]) -> list[_Run]:
    """Split a tile's steps into runs. `served` has the group and column of each step with data."""
    found = sorted(
        (*served[step], position) for position, step in enumerate(steps) if step in served
    )
    runs: list[_Run] = []
    for group, column, position in found:
        if not runs or runs[-1].group != group or runs[-1].columns[-1] != column - 1:
            runs.append(_Run(group, [], []))
        runs[-1].columns.append(column)
        runs[-1].positions.append(position)
    return runs
