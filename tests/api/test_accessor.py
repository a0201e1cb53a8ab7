"""The `krige` accessor, which equals the function and keeps no state."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from tests.helpers import (
    E,
    assert_matches,
    centres,
    expected_at,
    predict,
    with_raster,
)


class TestAccessor:
    def test_it_equals_the_function(self, samples, grid):
        ds = with_raster(grid, c=np.hypot)
        for owner in ds, ds.c:
            result = owner.krige.predict(samples, "v", model=E, neighbors=12)
            xr.testing.assert_identical(result.compute(), predict(samples, ds).compute())

    def test_it_follows_slices_and_copies(self, samples, grid):
        grid.krige.predict(samples, "v", model=E)
        for ds in grid.isel(x=slice(3, 9)), grid.copy().assign_coords(x=grid.x + 2):
            result = ds.krige.predict(samples, "v", model=E, neighbors=12).compute()
            assert_array_equal(result.x, ds.x)
            assert_matches(result, expected_at(samples, centres(ds)))

    @pytest.mark.filterwarnings("ignore:.*the two disagree")
    def test_it_follows_changes_in_place(self, samples, grid):
        ds = with_raster(grid, c=np.hypot)
        data = samples.assign(c=samples.v)
        ds.krige.predict(data, "v", model=E, covariates=["c"])
        ds["c"] = -ds.c / 100
        ds.coords["x"] = ds.x + 1
        result = ds.krige.predict(data, "v", model=E, covariates=["c"])
        assert_array_equal(result.x, ds.x)
        assert_allclose(result.estimate, ds.c, atol=1e-9)
