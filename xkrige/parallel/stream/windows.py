"""Variables into windows, and small windows into batches."""

import itertools
import math
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import xarray as xr

from xkrige.parallel.stream.jobs import Key

_CELLS_PER_JOB = 2**18
_WINDOWS_PER_JOB = 16
_EAGER_SIDE = 1024


class Part(NamedTuple):
    name: Hashable
    where: tuple[slice, ...]
    key: Key  # None if the variable is not backed by Dask


class Batch(NamedTuple):
    parts: list[Part]
    windows: int


def cut_windows(
    variables: Mapping[Hashable, xr.Variable], order: Sequence[Hashable]
) -> list[list[Part]]:
    """Group the blocks that start at the same corner, and so come from the same tile."""
    dims = dict.fromkeys([*order, *(dim for var in variables.values() for dim in var.dims)])
    chunks = {dim: sizes for var in variables.values() for dim, sizes in var.chunksizes.items()}
    windows = defaultdict(list)
    for name, var in variables.items():
        prefix = None if var.chunks is None else var.data.name
        slices = [_slices(sizes) for sizes in var.chunks or _eager_chunks(var, chunks, order)]
        for block in itertools.product(*slices):
            index = tuple(cut for _, cut in block)
            starts = {dim: cut.start for dim, cut in zip(var.dims, index, strict=True)}
            key = prefix and (prefix, *(number for number, _ in block))
            windows[tuple(starts.get(dim, 0) for dim in dims)].append(Part(name, index, key))
    return [windows[corner] for corner in sorted(windows)]


def _eager_chunks(
    var: xr.Variable, chunks: Mapping[Any, tuple[int, ...]], order: Sequence[Hashable]
) -> list[tuple[int, ...]]:
    """Cut a variable that has no chunks like those that do, else into windows of a fair size."""
    sizes = []
    for dim, size in var.sizes.items():
        side = _EAGER_SIDE if dim in order or not order else 1
        sizes.append(chunks.get(dim) or (side,) * (size // side) + (size % side,))
    return sizes


def _slices(sizes: Sequence[int]) -> list[tuple[int, slice]]:
    """Number and place the chunks along one dimension, leaving out empty ones."""
    edges = itertools.pairwise(itertools.accumulate(sizes, initial=0))
    return [(number, slice(*edge)) for number, edge in enumerate(edges) if edge[1] > edge[0]]


def join_windows(windows: list[list[Part]], threads: int) -> list[Batch]:
    """Join small windows to spread a job's overhead, while leaving plenty of jobs."""
    sizes = (math.prod(cut.stop - cut.start for cut in parts[0].where) for parts in windows)
    by_size = _CELLS_PER_JOB // max(sizes, default=1)
    step = max(1, min(by_size, _WINDOWS_PER_JOB, len(windows) // (32 * threads)))
    groups = (windows[start : start + step] for start in range(0, len(windows), step))
    return [Batch(list(itertools.chain(*group)), len(group)) for group in groups]
