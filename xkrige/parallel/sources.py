"""What each tile reads besides the samples: its part of covariates, a mask and heights."""

from collections.abc import Callable
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.task_spec import GraphNode, Task, TaskRef

from xkrige.geo.raster import Raster, Sampler, Window
from xkrige.parallel.chunks import Chunks

Block = tuple[int, ...]
#: Gives a lattice of points that spans what a tile needs, and their CRS.
Probes = Callable[[Block], tuple[np.ndarray, np.ndarray, Any]]


class Aligned:
    """An input with a value for each target, or one that broadcasts to them."""

    def __init__(
        self, variable: xr.Variable, chunks: Chunks, sampler: Sampler | None = None
    ) -> None:
        if variable.chunks is None and variable.ndim:
            variable = variable.chunk({dim: chunks[dim] for dim in variable.dims})
        array = da.asarray(variable.set_dims(tuple(chunks)).data)
        wanted = [c if n > 1 else 1 for c, n in zip(chunks.values(), array.shape, strict=True)]
        self.array, self.sampler = array.rechunk(tuple(wanted)), sampler

    def key(self, name: str, block: Block, probes: Probes, graph: dict[Any, GraphNode]) -> Any:
        counts = self.array.numblocks
        return self.array.name, *(i if n > 1 else 0 for i, n in zip(block, counts, strict=True))

    def whole(self, probes: Any) -> np.ndarray:
        return self.array.compute()


class Windowed:
    """A raster with cells of its own. Each tile cuts what it needs out of the raster's blocks."""

    def __init__(self, raster: Raster) -> None:
        self.array, self.sampler = raster.lazy(), raster.sampler
        self._starts = [np.cumsum([0, *sizes]) for sizes in self.array.chunks[-2:]]

    def key(self, name: str, block: Block, probes: Probes, graph: dict[Any, GraphNode]) -> Any:
        spans, cuts = self.sampler.span(*probes(block)), []
        for span, starts in zip(spans, self._starts, strict=True):
            first, last = np.searchsorted(starts, [span.start, span.stop - 1], "right") - 1
            cuts.append(
                {
                    i: slice(max(span.start - int(starts[i]), 0), span.stop - int(starts[i]))
                    for i in range(first, last + 1)
                }
            )
        prefix = self.array.name, *[0] * (self.array.ndim - 2)
        blocks = [TaskRef((*prefix, i, j)) for i in cuts[0] for j in cuts[1]]
        key, start = (name, *block), (spans[0].start, spans[1].start)
        graph[key] = Task(key, _join, start, *(tuple(cut.values()) for cut in cuts), *blocks)
        return key

    def whole(self, probes: Any) -> Window:
        rows, columns = self.sampler.span(*probes)
        return Window((rows.start, columns.start), self.array[..., rows, columns].compute())


def _join(
    start: tuple[int, int], rows: tuple[slice, ...], columns: tuple[slice, ...], *blocks: np.ndarray
) -> Window:
    left = iter(blocks)
    return Window(start, np.block([[next(left)[..., r, c] for c in columns] for r in rows]))


Source = Aligned | Windowed
