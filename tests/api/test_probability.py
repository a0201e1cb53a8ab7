"""Probabilities of exceedance, and quantiles."""

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import xkrige as xk
from tests.helpers import (
    CRS,
    E,
    flat,
    krige_at,
    no_compute,
)


class TestProbabilities:
    def test_they_are_lazy_georeferenced_and_writable(self, samples, grid, tmp_path):
        result = xk.predict(samples, "v", grid, model=E)
        with no_compute():
            chance, bounds = result.krige.exceedance(0.5), result.krige.quantile([0.05, 0.95])
        normal = stats.norm(result.estimate, np.sqrt(result.variance))
        assert_allclose(chance, normal.sf(0.5))
        assert_allclose(bounds.sel(q=0.95), normal.ppf(0.95))
        with rasterio.open(bounds.krige.to_geotiff(tmp_path / "q.tif")) as file:
            assert (file.crs, file.transform) == (CRS, grid.rio.transform())
            assert file.descriptions == ("quantile 0.05", "quantile 0.95")

    def test_at_a_sample_and_where_there_is_no_estimate(self, square):
        result = krige_at(
            square,
            [(0, 0), (10, 0), (10, 10), (5, 5)],
            neighbors=xk.Search(radius=1),
            transform="log",
        )
        assert_array_equal(flat(result.krige.exceedance(3)), [0, 0, 1, np.nan])
        assert_array_equal(flat(result.krige.exceedance(-1)), [1, 1, 1, np.nan])

    def test_bad_arguments(self, square):
        result = krige_at(square, (5, 5))
        for call in (
            lambda: result.krige.quantile(95),
            lambda: result.estimate.krige.exceedance(1),
        ):
            with pytest.raises(xk.InputError):
                call()


def test_exceedance_of_a_raster_honours_its_nodata_and_dimensions(samples, grid):
    result = xk.predict(samples, "v", grid, model=E)
    limit = result.estimate.compute().where(grid.x > 10, -9999).rio.write_nodata(-9999.0)
    found = result.krige.exceedance(limit)
    assert_allclose(found, np.where(limit == -9999, np.nan, 0.5))
    with pytest.raises(xk.InputError, match="'lon', 'lat'"):
        result.krige.exceedance(limit.rename(x="lon", y="lat"))


@pytest.mark.parametrize("neighbors", [16, "all"])
def test_a_sample_does_not_exceed_its_own_value(samples, neighbors):
    data = samples.assign(v=np.arange(len(samples)) % 5 + 3.0)
    result = xk.predict(data, "v", data[data.v == 5], model=E, neighbors=neighbors)
    assert not result.krige.exceedance(5).any()
