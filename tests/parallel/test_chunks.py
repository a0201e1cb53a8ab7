"""How a result is cut into chunks."""

import numpy as np
import pytest

import xkrige as xk
from tests.helpers import (
    CRS,
    EXTRAS,
    assert_matches,
    centres,
    expected_at,
    predict,
    with_raster,
)


class TestChunks:
    @pytest.mark.parametrize(
        ("chunks", "rows", "columns"),
        [(8, (8, 8), (8, 8, 4)), ({"y": 10, "x": 15}, (10, 6), (15, 5)), (-1, (16,), (20,))],
    )
    def test_chunks_as_asked(self, samples, grid, chunks, rows, columns):
        result = predict(samples, grid, chunks=chunks, extras=EXTRAS)
        assert dict(result.chunks) == {"y": rows, "x": columns}
        assert_matches(result.compute(), expected_at(samples, centres(grid)))

    def test_the_targets_own_chunks_are_the_default(self, samples, grid):
        ds = with_raster(grid, c=np.hypot).chunk(y=(3, 13), x=(1, 9, 10))
        assert dict(predict(samples, ds).chunks) == dict(ds.chunks)
        assert predict(samples, ds.c).estimate.chunks == ds.c.chunks
        assert predict(samples, ds, chunks=20).estimate.chunks == ((16,), (20,))

    def test_a_large_grid_is_split_by_default(self, samples):
        result = predict(samples, xk.grid((0, 0, 100, 100), 0.01, crs=CRS))
        assert 256**2 <= np.prod(result.estimate.data.chunksize) <= 4096**2
