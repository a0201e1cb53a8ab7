"""What each tile reads besides the samples: its part of covariates, a mask and heights."""

from collections.abc import Callable, Iterable
from typing import TypeAlias

import dask.array as da
import numpy as np
import pyproj
import xarray as xr
from dask.task_spec import GraphNode, Task, TaskRef
from dask.typing import Key

from xkrige.geo.raster import Raster, Sampler, Window
from xkrige.parallel.chunks import Chunks

#: A chunk's number along each dimension.
Block: TypeAlias = tuple[int, ...]
Graph: TypeAlias = dict[Key, GraphNode]
#: The x and y of points that span what a tile reads, and their CRS.
Lattice: TypeAlias = tuple[np.ndarray, np.ndarray, pyproj.CRS | None]
#: Gives the lattice of a tile.
Probes: TypeAlias = Callable[[Block], Lattice]


class Aligned:
    """A source with a value for each target, or one that broadcasts to them."""

    def __init__(
        self, variable: xr.Variable, chunks: Chunks, sampler: Sampler | None = None
    ) -> None:
        if variable.chunks is None and variable.ndim:
            variable = variable.chunk({dim: chunks[dim] for dim in variable.dims})
        array = da.asarray(variable.set_dims(tuple(chunks)).data)
        wanted = [
            sizes if length > 1 else 1
            for sizes, length in zip(chunks.values(), array.shape, strict=True)
        ]
        self.array = array.rechunk(tuple(wanted))
        self.sampler = sampler

    def key(self, name: str, block: Block, probes: Probes, graph: Graph) -> Key:
        """Return the key of a tile's part, which is one of the array's own blocks."""
        counts = self.array.numblocks
        own_block = [i if count > 1 else 0 for i, count in zip(block, counts, strict=True)]
        return self.array.name, *own_block

    def whole(self, probes: Lattice) -> np.ndarray:
        """Read the values for all the targets."""
        return self.array.compute()


class Windowed:
    """A raster with cells of its own. Each tile cuts what it needs out of the raster's blocks."""

    def __init__(self, raster: Raster) -> None:
        self.array = raster.lazy()
        self.sampler = raster.sampler
        self._row_starts, self._column_starts = (
            np.cumsum([0, *sizes]) for sizes in self.array.chunks[-2:]
        )

    def key(self, name: str, block: Block, probes: Probes, graph: Graph) -> Key:
        """Add the task that cuts out a tile's window to `graph`, and return its key."""
        rows, columns = self.sampler.span(*probes(block))
        row_cuts = _cuts(rows, self._row_starts)
        column_cuts = _cuts(columns, self._column_starts)
        prefix = self.array.name, *[0] * (self.array.ndim - 2)
        blocks = [TaskRef((*prefix, i, j)) for i in row_cuts for j in column_cuts]
        key: Key = name, *block
        start = rows.start, columns.start
        graph[key] = Task(
            key, _join, start, tuple(row_cuts.values()), tuple(column_cuts.values()), *blocks
        )
        return key

    def whole(self, probes: Lattice) -> Window:
        """Read the window that spans all the targets."""
        rows, columns = self.sampler.span(*probes)
        return Window((rows.start, columns.start), self.array[..., rows, columns].compute())


def _cuts(span: slice, starts: np.ndarray) -> dict[int, slice]:
    """Return the part of each block that `span` covers, along an axis with blocks at `starts`."""
    first, last = np.searchsorted(starts, [span.start, span.stop - 1], "right") - 1
    cuts = {}
    for i in range(first, last + 1):
        offset = int(starts[i])
        cuts[i] = slice(max(span.start - offset, 0), span.stop - offset)
    return cuts


def _join(
    start: tuple[int, int], rows: tuple[slice, ...], columns: tuple[slice, ...], *blocks: np.ndarray
) -> Window:
    """Return one window from the cuts of some blocks, which are given row by row."""
    remaining = iter(blocks)
    parts = [[next(remaining)[..., row, column] for column in columns] for row in rows]
    return Window(start, np.block(parts))


class ByStep:
    """A source for each label of `by`."""

    def __init__(self, sources: list[Aligned | Windowed]) -> None:
        self.sources = sources
        self.sampler = sources[0].sampler


Source = Aligned | Windowed | ByStep


def arrays_of(sources: Iterable[Source]) -> list[da.Array]:
    """Return every array that some sources read."""
    each = (source.sources if isinstance(source, ByStep) else [source] for source in sources)
    return [source.array for some in each for source in some]
