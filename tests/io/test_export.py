"""From samples to a file or a table, with one solve for each tile and one warning."""

import numpy as np
import rasterio
from numpy.testing import assert_allclose

import xkrige as xk
from tests import reference
from tests.helpers import (
    CRS,
    E,
    centres,
    coordinates,
    kriging_warnings,
    lattice,
    points,
)


class TestToFile:
    def test_samples_in_and_a_geotiff_out(self, samples, grid, tmp_path):
        result = grid.krige.predict(samples, "v", model=E, drift="linear", neighbors=12, chunks=7)
        with rasterio.open(result.krige.to_geotiff(tmp_path / "v.tif")) as file:
            assert file.descriptions == ("estimate", "variance")
            assert (file.crs, file.transform) == (CRS, grid.rio.transform())
            assert repr(E) in file.tags().values()
            bands = file.read().reshape(2, -1)
        expected = reference.krige(
            coordinates(samples), samples.v, centres(grid), E, search=xk.Search(12), degree=1
        )
        assert_allclose(bands, [expected.estimate, expected.variance], atol=1e-6)

    def test_four_tiles_take_four_solves(self, samples, tmp_path):
        evaluated = []

        def easting(x, y):
            evaluated.append(np.broadcast(x, y).size)
            return x

        grid = xk.grid((0, 0, 96, 96), 3, crs=CRS)
        result = xk.predict(samples, "v", grid, model=E, drift=[easting], chunks=16)
        evaluated.clear()
        result.krige.to_geotiff(tmp_path / "v.tif")
        assert evaluated == [16 * 16] * 4

    def test_a_file_reports_its_mended_cells_once_in_total(self, tmp_path):
        data, grid = points(lattice(2, 8, 10), v=np.arange(16)), xk.grid((0, 0, 10, 70), 2, crs=CRS)
        result = xk.predict(data, "v", grid, model=E, drift="quadratic", neighbors=8, chunks=10)
        with kriging_warnings() as messages:
            result.krige.to_geotiff(tmp_path / "v.tif")
        assert len(messages) == 1
        assert "175" in messages[0]

    def test_a_table_reports_its_mended_targets_once_in_total(self):
        data, at = points(lattice(2, 8, 10), v=np.arange(16)), points(lattice(3, 9, 2) + 1)
        result = xk.predict(data, "v", at, model=E, drift="quadratic", neighbors=8, chunks=10)
        with kriging_warnings() as messages:
            result.krige.to_geodataframe()
        assert len(messages) == 1
        assert "27" in messages[0]
