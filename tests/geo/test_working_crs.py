"""The CRS in which distances are measured, when samples and targets have their own."""

import pytest

import xkrige as xk
from tests.helpers import (
    CRS,
    OTHER_CRS,
    E,
    assert_matches,
    assert_same,
    centres,
    coordinates,
    expected_at,
    points,
    predict,
)


class TestWorkingCrs:
    @pytest.fixture
    def data(self, samples):
        return points(coordinates(samples) + (700_000, 5_000_000), v=samples.v)

    @pytest.mark.parametrize("crs", [OTHER_CRS, "EPSG:4326"])
    def test_data_are_brought_to_the_target(self, data, crs):
        for at in xk.grid(data, 10), data.set_geometry(data.translate(1, 2)):
            assert_same(predict(data.to_crs(crs), at), predict(data, at), atol=1e-6)

    def test_a_grid_is_solved_in_the_working_crs_and_stays_in_its_own(self, data):
        grid = xk.grid(data.to_crs(OTHER_CRS), 10)
        result = predict(data, grid, crs=CRS, chunks=6).compute()
        assert (result.rio.crs, result.rio.transform()) == (OTHER_CRS, grid.rio.transform())
        cells = points(centres(grid), OTHER_CRS).to_crs(CRS)
        assert_matches(result, expected_at(data, coordinates(cells)), atol=1e-6)

    def test_the_accessors_grid_sets_the_crs_for_geometries(self, data):
        at = data.set_geometry(data.translate(1, 2))
        ds = xk.grid(data, 10)
        result = ds.krige.predict(data, "v", at=at.to_crs(4326), model=E, neighbors=12).compute()
        assert result.xindexes["geometry"].crs == "EPSG:4326"
        assert_matches(result, expected_at(data, coordinates(at)), atol=1e-6)

    def test_distances_are_in_the_units_of_the_working_crs(self, data):
        at, model = xk.grid(data, 10), xk.Exponential(sill=1, scale=0.01)
        in_km = predict(data, at, model=model, crs="+proj=utm +zone=31 +datum=WGS84 +units=km")
        assert_same(in_km, predict(data, at), atol=1e-6)
