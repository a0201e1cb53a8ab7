"""The Dask tasks of a lazy result: their number, their names and when they run."""

import pickle

import dask
import numpy as np
import pandas as pd
import xarray as xr

import xkrige as xk
from tests.helpers import (
    CRS,
    EXTRAS,
    assert_matches,
    centres,
    coordinates,
    expected_at,
    no_compute,
    predict,
    scattered,
    solved_tiles,
    tile_keys,
    with_raster,
)
from tests.pytest_helpers import moving_and_unique


class TestTasks:
    @moving_and_unique
    def test_the_call_computes_nothing(self, samples, grid, neighbors):
        ds = with_raster(grid, c=np.hypot).chunk(8)
        data = samples.assign(c=np.hypot(*coordinates(samples).T))
        with no_compute():
            results = [
                predict(data, ds, covariates=["c"], mask=ds.c > 50, neighbors=neighbors),
                predict(data, data, extras=EXTRAS, neighbors=neighbors),
            ]
        assert all(dask.is_dask_collection(v) for r in results for v in r.data_vars.values())

    @moving_and_unique
    def test_one_task_solves_a_tile_for_all_variables(self, samples, grid, neighbors):
        result = predict(samples, grid, chunks=10, extras=EXTRAS, neighbors=neighbors)
        assert len(tile_keys(result)) == 4
        with solved_tiles() as solved:
            result.compute()
        assert sorted(solved) == sorted(tile_keys(result))

    def test_a_window_solves_only_its_own_tile(self, samples, grid):
        cells = []
        drift = [lambda x, y: cells.append(np.broadcast(x, y).size) or x]
        result = predict(samples, grid, chunks=8, drift=drift)
        cells.clear()
        result.isel(x=slice(9, 12), y=slice(2, 5)).compute()
        assert cells == [64]

    def test_a_huge_grid_is_described_and_a_window_of_it_computed(self, samples):
        grid = xk.grid((0, 0, 100, 100), 0.005, crs=CRS)
        window = predict(samples, grid, chunks=512).isel(x=slice(9000, 9003), y=slice(500, 502))
        assert_matches(window.compute(), expected_at(samples, centres(window)))

    @moving_and_unique
    def test_equal_calls_have_equal_task_names(self, neighbors):
        def keys(at):
            model = xk.Exponential(sill=1, scale=10) + xk.Nugget(0.1)
            result = predict(scattered(40), at, model=model, chunks=8, neighbors=neighbors)
            return set(result.__dask_graph__())

        for build in lambda: xk.grid((0, 0, 90, 90), 9, crs=CRS), lambda: scattered(20, seed=1):
            assert keys(build()) == keys(build())

    def test_calls_that_differ_share_no_tile(self, samples, grid):
        ds = with_raster(grid, c=np.hypot)
        data = samples.assign(c=samples.geometry.y, error=0.1)
        options = [
            {},
            {"model": xk.Exponential(sill=1, scale=11)},
            {"neighbors": 13},
            {"neighbors": xk.Search(12, radius=30)},
            {"neighbors": "all"},
            {"drift": "linear"},
            {"drift": [lambda x, y: x]},
            {"drift": [lambda x, y: y]},
            *({"drift": [lambda x, y, k=k: np.sin(x / k)]} for k in (5, 6)),
            {"mean": 0},
            {"mean": 1},
            {"noise": 0.2},
            {"noise": "error"},
            {"covariates": ["c"]},
            {"mask": ds.c > 50},
            {"mask": ds.c > 60},
            {"extras": EXTRAS},
            {"chunks": 8},
        ]
        results = [
            *(predict(data, ds, **option) for option in options),
            predict(data.assign(v=data.v + 1), ds),
            predict(data.set_geometry(data.translate(1)), ds),
            predict(data, xk.grid((1, 10, 101, 90), 5, crs=CRS)),
            predict(data, ds.assign(c=ds.c + 1), covariates=["c"]),
            predict(data, data[:5]),
            predict(data, data[5:10]),
        ]
        keys = [key for result in results for key in tile_keys(result)]
        assert len(set(keys)) == len(keys) >= len(results)

    @moving_and_unique
    def test_schedulers_and_pickling_change_nothing(self, samples, grid, neighbors):
        result = predict(samples, grid, chunks=6, extras=EXTRAS, neighbors=neighbors)
        expected = result.compute(scheduler="synchronous")
        xr.testing.assert_identical(result.compute(scheduler="threads", num_workers=4), expected)
        xr.testing.assert_identical(pickle.loads(pickle.dumps(result)).compute(), expected)

    def test_the_input_is_neither_changed_nor_followed(self, samples, grid):
        data, target = samples.copy(), grid.copy(deep=True)
        result = predict(data, target)
        pd.testing.assert_frame_equal(data, samples)
        xr.testing.assert_identical(target, grid)
        data.loc[:, "v"] = 0.0
        assert_matches(result.compute(), expected_at(samples, centres(grid)))
