"""Gather windows of any shape into the blocks of a tiled file."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from rasterio.io import DatasetWriter
from rasterio.windows import Window

from xkrige.io.files import raising_gdal_errors


@dataclass
class _OpenBlock:
    """A block of the file that is being filled, and how many values it still lacks."""

    values: np.ndarray
    missing: int


class BlockWriter:
    """Gathers windows into the file's blocks, and writes each block once, when it is full.

    A compressed block that is written twice takes up its space twice.
    """

    def __init__(self, file: DatasetWriter, path: Path) -> None:
        self._file = file
        self._path = path
        self._shape = file.shape
        self._block_shape = file.block_shapes[0]
        self._dtype = file.dtypes[0]
        interleaved = file.profile["interleave"] == "pixel"
        self._all_bands = tuple(range(file.count)) if interleaved else None
        #: The blocks that are not yet full, by their bands, top row and left column.
        self._open: dict[tuple[tuple[int, ...], int, int], _OpenBlock] = {}

    def add(self, bands: list[int], rows: slice, columns: slice, values: np.ndarray) -> None:
        """Take the values of some bands, counted from 0, in a window."""
        group = self._all_bands or tuple(bands)
        layers = bands if self._all_bands else slice(None)
        full = []
        cuts = itertools.product(
            _cuts(rows, self._block_shape[0]), _cuts(columns, self._block_shape[1])
        )
        for (top, to_rows, from_rows), (left, to_columns, from_columns) in cuts:
            key = group, top, left
            block = self._open.get(key) or self._start(*key)
            overlap = values[:, from_rows, from_columns]
            block.values[layers, to_rows, to_columns] = overlap
            block.missing -= overlap.size
            if not block.missing:
                full.append(key)
        if full:
            with raising_gdal_errors(self._path):
                for key in full:
                    self._write(*key)

    def _start(self, group: tuple[int, ...], top: int, left: int) -> _OpenBlock:
        """Open an empty block, which is smaller at the file's lower and right edges."""
        high = min(self._block_shape[0], self._shape[0] - top)
        wide = min(self._block_shape[1], self._shape[1] - left)
        values = np.empty((len(group), high, wide), self._dtype)
        block = _OpenBlock(values, missing=values.size)
        self._open[group, top, left] = block
        return block

    def _write(self, group: tuple[int, ...], top: int, left: int) -> None:
        """Write a full block, and let go of it."""
        values = self._open.pop((group, top, left)).values
        window = Window(left, top, values.shape[2], values.shape[1])
        self._file.write(values, [band + 1 for band in group], window=window)


def _cuts(span: slice, side: int) -> Iterator[tuple[int, slice, slice]]:
    """Cut a span of rows or columns at the edges of the blocks.

    For each block that it meets, yield the block's start, and then their overlap, counted first
    from the block's start and then from the span's.
    """
    for start in range(span.start - span.start % side, span.stop, side):
        low, high = max(start, span.start), min(start + side, span.stop)
        yield start, slice(low - start, high - start), slice(low - span.start, high - span.start)
