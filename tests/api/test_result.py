"""The variables and attributes of a result."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import xkrige as xk
from tests import reference
from tests.helpers import (
    CRS,
    EXTRAS,
    E,
    assert_same,
    centres,
    coordinates,
    flat,
    predict,
    scattered,
)
from tests.pytest_helpers import moving_and_unique


class TestVariables:
    @moving_and_unique
    def test_names_and_types(self, samples, grid, neighbors):
        assert list(predict(samples, grid).data_vars) == ["estimate", "variance"]
        lazy = predict(samples, grid, extras=EXTRAS, neighbors=neighbors)
        types = {"estimate": "f8", "variance": "f8", "status": "u1", "n_neighbors": "i4"}
        for variables in lazy.data_vars, lazy.compute().data_vars:
            assert {name: v.dtype for name, v in variables.items()} == types
        assert (lazy.status == 0).all()
        assert (lazy.n_neighbors == (60 if neighbors == "all" else neighbors)).all()

    def test_status_describes_its_flags_in_cf_terms(self, samples, grid):
        attrs = predict(samples, grid, extras=["status"]).status.attrs
        masks = np.asarray(attrs["flag_masks"])
        assert masks.dtype == np.uint8
        assert len(set(masks)) == len(set(attrs["flag_meanings"].split())) == len(masks)
        assert (np.bitwise_count(masks) == 1).all()

    def test_n_neighbors_counts_the_samples_in_reach(self, samples, grid):
        result = predict(samples, grid, neighbors=xk.Search(5, radius=13), extras=EXTRAS)
        squared = reference.squared_distances(centres(grid), coordinates(samples))
        assert_array_equal(flat(result.n_neighbors), (squared <= 13**2).sum(axis=1).clip(max=5))

    def test_attrs_say_how_the_map_was_made(self, samples, grid):
        attrs = predict(samples, grid.assign_attrs(title="DEM"), drift="linear").attrs
        assert all(name.startswith("krige_") for name in attrs)
        assert all(isinstance(value, str | int | float) for value in attrs.values())
        assert attrs["krige_value"] == "v"
        assert attrs["krige_model"] == repr(E)
        assert "linear" in attrs["krige_drift"]
        assert attrs["krige_search"] == repr(xk.Search(12))
        assert attrs["krige_version"] == xk.__version__

    @pytest.mark.parametrize("count", [30, 5000])
    def test_attrs_name_the_neighbourhood_that_was_chosen(self, grid, count):
        data = scattered(count)
        result = xk.predict(data, "v", grid, model=E)
        chosen = result.attrs["krige_search"]
        neighbors = chosen if chosen == "all" else eval(chosen, {"Search": xk.Search})
        assert_same(result, predict(data, grid, neighbors=neighbors))

    @pytest.mark.filterwarnings("ignore:Consolidated metadata")
    @pytest.mark.parametrize(("writer", "engine"), [("to_netcdf", "netcdf4"), ("to_zarr", "zarr")])
    def test_a_grid_goes_straight_to_disk(self, samples, grid, tmp_path, writer, engine):
        result = predict(samples, grid, chunks=8, extras=EXTRAS, neighbors=xk.Search(8, radius=12))
        getattr(result, writer)(tmp_path / "map")
        with xr.open_dataset(tmp_path / "map", engine=engine, decode_coords="all") as stored:
            xr.testing.assert_equal(stored, result)
            assert stored.attrs == result.attrs
            assert (stored.rio.crs, stored.rio.transform()) == (CRS, grid.rio.transform())
            assert stored.status.dtype == np.uint8
