"""How a result is cut into chunks."""

import pickle

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from rasterio.transform import Affine

import xkrige as xk
from tests.helpers import (
    CRS,
    EXTRAS,
    E,
    assert_matches,
    centres,
    expected_at,
    predict,
    scattered,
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


def test_too_many_tiles_are_refused():
    with pytest.raises(xk.InputError, match="900,000,000 tiles.*larger chunks"):
        xk.predict(scattered(9), "v", xk.grid((0, 0, 3e4, 3e4), 1, crs=CRS), model=E, chunks=1)


@pytest.mark.parametrize("turn", [0, 30])
def test_the_graph_does_not_grow_with_the_cells(turn):
    def graph_bytes(side):
        transform = Affine.rotation(turn) * Affine.scale(100 / side, -100 / side)
        blank = xr.Dataset({"blank": (("y", "x"), da.zeros((side, side)))})
        at = blank.rio.write_crs(CRS).rio.write_transform(transform)
        result = xk.predict(scattered(9), "v", at, model=E, chunks=side // 10, support="cell")
        return len(pickle.dumps(dict(result.__dask_graph__())))

    assert graph_bytes(1000) < graph_bytes(100) + 20_000
