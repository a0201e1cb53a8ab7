"""Tiles that hold every class, and that count a flagged target once for them all."""

from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import cast

import dask.array as da
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task

from xkrige.inputs.options import ChunkSize, ChunkSizes
from xkrige.inputs.target_inputs import TargetInputs
from xkrige.parallel.stream.jobs import is_tile
from xkrige.parallel.tile import TILE_PREFIX, Tile

#: By default, a tile of a stack holds at most about this many maps of indicators.
_MOST_MAPS = 256


def with_classes_together(target_inputs: TargetInputs) -> TargetInputs:
    """Return the inputs with a single chunk along ``class``, since each probability needs all."""
    sample_inputs = target_inputs.sample_inputs
    stack = sample_inputs.table.stack
    chunks = _by_dimension(sample_inputs.options.chunks, target_inputs.targets.dims)
    chunks["class"] = -1
    if stack.by is not None:
        steps = min(stack.labels, _MOST_MAPS) // len(stack.quantities)
        chunks.setdefault(stack.by, max(steps, 1))
    options = replace(sample_inputs.options, chunks=chunks)
    return replace(target_inputs, sample_inputs=replace(sample_inputs, options=options))


def _by_dimension(
    chunks: ChunkSizes | None, dims: tuple[Hashable, ...]
) -> dict[Hashable, ChunkSize]:
    """Return any form of the `chunks` option as a mapping. The layout checks the sizes."""
    if isinstance(chunks, Mapping):
        return dict(chunks)
    if isinstance(chunks, tuple | list) and len(chunks) == len(dims):
        return dict(zip(dims, chunks, strict=True))
    return dict.fromkeys(dims, cast(ChunkSize, chunks))


def counting_targets_once(variables: dict[str, xr.Variable]) -> dict[str, xr.Variable]:
    """Return the same variables, over tiles whose warnings count targets and not indicators."""
    layers = variables["status"].data.dask.layers
    name = next(name for name in layers if name.startswith(TILE_PREFIX))
    tiles = {
        key: Task(key, _recounted, task) if is_tile(key) else task
        for key, task in layers[name].items()
    }

    def rebuilt(array: da.Array) -> da.Array:
        graph = HighLevelGraph({**array.dask.layers, name: tiles}, array.dask.dependencies)
        return da.Array(graph, array.name, array.chunks, dtype=array.dtype)

    return {key: xr.Variable(v.dims, rebuilt(v.data), v.attrs) for key, v in variables.items()}


def _recounted(tile: Tile) -> Tile:
    """Divide each count of flags by the mean number of classes that share one at a target."""
    flagged = Counter[int]()
    for bit, count in tile.flagged.items():
        name, mask = ("status", bit) if bit < 256 else ("status_2", bit >> 8)
        has_flag = (tile.arrays[name] & mask) > 0
        flagged[bit] = count * int(has_flag.any(axis=0).sum()) // max(int(has_flag.sum()), 1)
    return Tile(tile.arrays, flagged)
