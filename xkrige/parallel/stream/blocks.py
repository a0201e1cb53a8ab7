"""The blocks of a result as they finish, and one warning for its flagged cells."""

from collections import Counter
from collections.abc import Callable, Generator, Hashable, Mapping, Sequence
from contextlib import closing
from typing import NamedTuple, cast

import dask
import numpy as np
import xarray as xr
from dask.task_spec import DataNode

from xkrige.errors import warn
from xkrige.model.status import count_flagged, describe_flagged
from xkrige.parallel.stream.annotated import annotations_by_task
from xkrige.parallel.stream.jobs import is_tile
from xkrige.parallel.stream.pacing import run_paced
from xkrige.parallel.stream.runners import open_runner
from xkrige.parallel.stream.split import Convert, merged_graph, plan_jobs
from xkrige.parallel.stream.windows import cut_windows, join_windows
from xkrige.parallel.tile import STRIDE_KEY, WARN_KEY


class Block(NamedTuple):
    """The values of ``variables[name][where]``."""

    name: Hashable
    where: tuple[slice, ...]
    values: np.ndarray


def _unchanged(name: Hashable, values: np.ndarray) -> np.ndarray:
    return values


def stream_blocks(
    variables: Mapping[Hashable, xr.Variable],
    *,
    order: Sequence[Hashable] = (),
    convert: Convert = _unchanged,
    status: xr.Variable | None = None,
    stride: int = 1,
    skip: Callable[[Hashable, tuple[slice, ...]], bool] | None = None,
) -> Generator[Block, None, None]:
    """Yield every block of some variables once, then warn of the flagged cells.

    Close the generator (`contextlib.closing`) so that an early exit stops the work at once.

    Parameters
    ----------
    variables : mapping of xarray.Variable
        Backed by Dask or not, in any chunks.
    order : sequence of dimension names
        The dimensions to advance along most slowly, outermost first. Blocks arrive as they
        finish, so only roughly in this order.
    convert : callable, optional
        ``convert(name, values)`` is applied to each block where it is computed.
    status : xarray.Variable, optional
        Where to count flagged cells if no tile is left to solve.
    stride : int, optional
        For a preview: solve only every n-th row and column of each tile, and repeat them.
    skip : callable, optional
        A block for which ``skip(name, where)`` is true is not yielded. It is not computed, nor is
        any task that only such blocks need, and the warning counts only the tiles that are solved.

    Yields
    ------
    Block
    """
    windows = cut_windows(variables, order, skip)
    graph = merged_graph(variables)
    has_tiles = any(map(is_tile, graph))
    flagged = Counter[int]() if has_tiles else _count_status(status)
    if has_tiles:
        # The tiles stay silent, as one warning for them all comes at the end.
        graph[WARN_KEY] = DataNode(WARN_KEY, False)
        graph[STRIDE_KEY] = DataNode(STRIDE_KEY, stride)
    with open_runner(lazy=bool(graph)) as runner:
        batches = join_windows(windows, runner.threads())
        jobs = plan_jobs(graph, batches, convert, annotations_by_task(variables))
        with closing(run_paced(jobs, runner)) as outcomes:
            for number, outcome in outcomes:
                flagged.update(outcome.flagged)
                computed = iter(cast(list[np.ndarray], outcome.value))
                for name, index, key in batches[number].parts:
                    if key is None:
                        values = convert(name, variables[name][index].values)
                    else:
                        values = next(computed)
                    yield Block(name, index, values)
    if flagged:
        warn(describe_flagged(flagged))


def compute_and_report(ds: xr.Dataset, stride: int = 1) -> xr.Dataset:
    """Compute a result, with one warning for all its flagged cells.

    Parameters
    ----------
    ds : xarray.Dataset
        A result. If it is computed already, its ``status`` variable gives the count.
    stride : int, optional
        See `stream_blocks`.

    Returns
    -------
    xarray.Dataset
        The same result in memory; `ds` is left as it was.
    """
    lazy = {name: var for name, var in ds.variables.items() if var.chunks is not None}
    arrays = {name: np.empty(var.shape, var.dtype) for name, var in lazy.items()}
    with closing(stream_blocks(lazy, status=status_of(ds), stride=stride)) as blocks:
        for name, index, values in blocks:
            arrays[name][index] = values
    computed = ds.copy()
    for name, array in arrays.items():
        computed.variables[name].data = array
    return computed.load()


def status_of(ds: xr.Dataset) -> xr.Variable | None:
    """Return the status flags of a result, if it has them."""
    if "status" in ds.data_vars and ds["status"].dtype.kind in "iu":
        return ds["status"].variable
    return None


def _count_status(status: xr.Variable | None) -> Counter[int]:
    """Count the flagged cells in a status variable, unless that would solve tiles."""
    if status is None:
        return Counter()
    if status.chunks is None:
        return _count_block(status.values)
    if any(map(is_tile, status.data.__dask_graph__())):
        return Counter()  # a count is not worth solving the map again
    counts = map(dask.delayed(_count_block), status.data.to_delayed().ravel())
    return sum(dask.compute(*counts), Counter())


def _count_block(status: np.ndarray) -> Counter[int]:
    """Count the flagged cells in one block, leaving out those that are 255.

    No target has every flag: 255 is the fill which reprojection leaves around a map.
    """
    flags = status.astype(np.uint8, copy=False)
    return count_flagged(flags[flags != 255])
