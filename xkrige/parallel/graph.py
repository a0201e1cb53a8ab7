"""The Dask graph of a call: the samples once, a solver for each group of steps, a task a tile."""

import itertools
import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import dask.array as da
import numpy as np
import shapely
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, GraphNode, Task, TaskRef
from dask.tokenize import tokenize

from xkrige.kriging.problem import Data, Group
from xkrige.kriging.solvers.solver import make_solver
from xkrige.parallel.layout import Layout
from xkrige.parallel.sources import Block
from xkrige.parallel.task import DTYPES, OWN_DIMS, Layers, Share, TileSpec, solve_tile
from xkrige.parallel.tile import STRIDE_KEY, TILE_PREFIX, WARN_KEY, pick


def lazy_variables(
    tile_spec: TileSpec, groups: Sequence[Group], layout: Layout
) -> dict[str, xr.Variable]:
    """Return the variables of a call, as Dask arrays over one graph of tiles."""
    targets = layout.targets
    chunks = layout.chunks
    inputs = layout.sources
    leading = {dim: sizes for dim, sizes in chunks.items() if dim not in targets.dims}
    windows = _windows([chunks[dim] for dim in targets.dims])
    graph: dict[Any, GraphNode] = {}
    loud, stride = _add(graph, DataNode(WARN_KEY, True)), _add(graph, DataNode(STRIDE_KEY, 1))
    solvers, samples = zip(*(_add_solver(graph, group) for group in groups), strict=True)
    arrays = [source.array for source in inputs.values()]
    whole = targets.tile_targets(tuple(slice(0, size) for size in targets.shape))
    outlines = None if whole.shapes is None else shapely.to_wkb(whole.shapes, hex=True)
    place = whole.x, whole.y, whole.edges, whole.thickness, outlines
    token = tokenize(
        tile_spec, solvers, [g.steps for g in groups], place, chunks, [a.name for a in arrays]
    )
    shared = _add(graph, DataNode(f"krige-recipe-{token}", tile_spec))
    density = None
    if whole.shapes is not None:
        largest = samples[np.argmax([len(group.data) for group in groups])]
        dimensions = tile_spec.terms.dimensions
        density = _add(
            graph, Task(f"krige-density-{token}", Data.density, TaskRef(largest), dimensions)
        )

    @cache
    def probes(block: Block) -> tuple[np.ndarray, np.ndarray, Any]:
        return layout.probes(windows[block])

    name, keys = TILE_PREFIX + token, tuple(inputs)
    stacks = _stacks(groups, list(leading.values()))
    for block, window in windows.items():
        tile_targets = targets.tile_targets(window)
        read = [
            TaskRef(source.key(f"krige-window-{i}-{token}", block, probes, graph))
            for i, source in enumerate(inputs.values())
        ]
        for lead, (layers, used) in stacks.items():
            given = *read, *(TaskRef(solvers[g]) for g in used)
            _add(
                graph,
                Task(
                    (name, *lead, *block),
                    solve_tile,
                    shared,
                    tile_targets,
                    layers,
                    keys,
                    density,
                    stride,
                    *given,
                ),
            )
    base = HighLevelGraph.from_collections(name, graph, arrays)

    variables = {}
    for variable in tile_spec.names:
        own, label = tile_spec.length(variable), f"krige-{variable}-{token}"
        layer: dict[Any, GraphNode] = {}
        for lead, block in itertools.product(stacks, windows):
            key, tile = (label, *lead, *[0] * len(own), *block), TaskRef((name, *lead, *block))
            layer[key] = Task(key, pick, tile, variable, loud)
        layers_ = HighLevelGraph(
            {**base.layers, label: layer}, {**base.dependencies, label: {name}}
        )
        sizes = *leading.values(), *((n,) for n in own), *(chunks[dim] for dim in targets.dims)
        meta = np.empty((0,) * len(sizes), DTYPES.get(variable, float))
        dims = *leading, *[OWN_DIMS.get(variable)] * len(own), *targets.dims
        variables[variable] = xr.Variable(dims, da.Array(layers_, label, sizes, meta=meta))
    return variables


def _add(graph: dict[Any, GraphNode], node: GraphNode) -> TaskRef:
    graph[node.key] = node
    return TaskRef(node.key)


def _add_solver(graph: dict[Any, GraphNode], group: Group) -> tuple[str, str]:
    """Returns the keys of the solver and of its samples."""
    samples = f"krige-samples-{tokenize(group.data)}"
    solver = f"krige-solver-{tokenize(samples, group.spec)}"
    _add(graph, Task(solver, make_solver, _add(graph, DataNode(samples, group.data)), group.spec))
    return solver, samples


def _windows(chunks: Sequence[tuple[int, ...]]) -> dict[Block, tuple[slice, ...]]:
    ends = [itertools.pairwise(itertools.accumulate(sizes, initial=0)) for sizes in chunks]
    blocks = itertools.product(*(range(len(sizes)) for sizes in chunks))
    cuts = itertools.product(*([slice(*pair) for pair in pairs] for pairs in ends))
    return dict(zip(blocks, cuts, strict=True))


def _stacks(
    groups: Sequence[Group], chunks: list[tuple[int, ...]]
) -> dict[Block, tuple[Layers, list[int]]]:
    """For each block of the leading dimensions: its layers, and the groups that serve them."""
    shape = [sum(sizes) for sizes in chunks]
    served = {step: (g, c) for g, group in enumerate(groups) for c, step in enumerate(group.steps)}
    stacks = {}
    for block, window in _windows(chunks).items():
        steps = np.arange(math.prod(shape)).reshape(shape)[window]
        runs: list[tuple[int, list[int], list[int]]] = []
        found = sorted(
            (*served[s], i) for i, s in enumerate(np.ravel(steps).tolist()) if s in served
        )
        for g, column, position in found:
            if not runs or runs[-1][0] != g or runs[-1][1][-1] != column - 1:
                runs.append((g, [], []))
            runs[-1][1].append(column)
            runs[-1][2].append(position)
        shares = tuple(Share(range(c[0], c[-1] + 1), tuple(p)) for _, c, p in runs)
        stacks[block] = Layers(steps.shape, shares), [g for g, _, _ in runs]
    return stacks
