"""Cut variables into windows, and join small windows into batches."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import NamedTuple

import xarray as xr
from dask.typing import Key as DaskKey

_CELLS_PER_JOB = 2**18
_WINDOWS_PER_JOB = 16
_EAGER_SIDE = 1024


class Part(NamedTuple):
    """One block of one variable: where it lies, and the key of the task that computes it."""

    name: Hashable
    where: tuple[slice, ...]
    key: DaskKey | None  # None if the variable is not backed by Dask


class Batch(NamedTuple):
    """The parts that one job computes, and the number of windows that they come from."""

    parts: list[Part]
    windows: int


def cut_windows(
    variables: Mapping[Hashable, xr.Variable],
    order: Sequence[Hashable],
    skip: Callable[[Hashable, tuple[slice, ...]], bool] | None,
) -> list[list[Part]]:
    """Group the blocks that start at the same corner, and so come from the same tile."""
    dims = dict.fromkeys([*order, *(dim for var in variables.values() for dim in var.dims)])
    chunks = {dim: sizes for var in variables.values() for dim, sizes in var.chunksizes.items()}
    windows = defaultdict(list)
    for name, var in variables.items():
        var_chunks = var.chunks or _eager_chunks(var, chunks, order)
        prefix = None if var.chunks is None else var.data.name
        for block in itertools.product(*map(_slices, var_chunks)):
            index = tuple(cut for _, cut in block)
            if skip is not None and skip(name, index):
                continue
            starts = {dim: cut.start for dim, cut in zip(var.dims, index, strict=True)}
            corner = tuple(starts.get(dim, 0) for dim in dims)
            key = None if prefix is None else (prefix, *(number for number, _ in block))
            windows[corner].append(Part(name, index, key))
    return [windows[corner] for corner in sorted(windows)]


def _eager_chunks(
    var: xr.Variable, chunks: Mapping[Hashable, tuple[int, ...]], order: Sequence[Hashable]
) -> list[tuple[int, ...]]:
    """Cut a variable that has no chunks like those that do, else into windows of a fair size."""
    sizes = []
    for dim, size in var.sizes.items():
        side = _EAGER_SIDE if dim in order or not order else 1
        count, rest = divmod(size, side)
        regular = (side,) * count + (rest,)
        sizes.append(chunks.get(dim) or regular)
    return sizes


def _slices(sizes: Sequence[int]) -> list[tuple[int, slice]]:
    """Number and place the chunks along one dimension, leaving out empty ones."""
    edges = itertools.pairwise(itertools.accumulate(sizes, initial=0))
    return [
        (number, slice(start, stop)) for number, (start, stop) in enumerate(edges) if stop > start
    ]


def join_windows(windows: list[list[Part]], threads: int) -> list[Batch]:
    """Join small windows to spread a job's overhead, while leaving plenty of jobs."""
    sizes = (math.prod(cut.stop - cut.start for cut in parts[0].where) for parts in windows)
    by_size = _CELLS_PER_JOB // max(sizes, default=1)
    by_threads = len(windows) // (32 * threads)
    step = max(1, min(by_size, _WINDOWS_PER_JOB, by_threads))
    groups = (windows[start : start + step] for start in range(0, len(windows), step))
    return [Batch(list(itertools.chain(*group)), len(group)) for group in groups]
