"""The result as a lazy, labelled Dataset: its tasks, chunks, coordinates and CRS."""

import pickle

import dask
import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rioxarray
import shapely
import xarray as xr
import xvec
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.transform import Affine

import xkrige as xk
from tests import reference
from tests.helpers import (
    CRS,
    E,
    assert_matches,
    assert_same,
    centres,
    coordinates,
    flagged,
    flat,
    no_compute,
    points,
    scattered,
    solved_tiles,
    tile_keys,
    with_raster,
)

EXTRAS = ["status", "n_neighbors"]
#: The next UTM zone to the east of `CRS`.
OTHER_CRS = "EPSG:32632"

moving_and_unique = pytest.mark.parametrize("neighbors", [12, "all"])


def predict(data, at, **options):
    return xk.predict(data, "v", at, **{"model": E, "neighbors": 12, **options})


def expected_at(data, xy):
    return reference.krige(coordinates(data), data.v, xy, E, search=xk.Search(12))


class TestGrid:
    def test_centres_crs_and_transform(self):
        grid = xk.grid((0, 0, 30, 20), 10, crs=CRS)
        assert (list(grid.x), list(grid.y)) == ([5, 15, 25], [15, 5])
        assert (grid.rio.crs, grid.rio.transform()) == (CRS, Affine(10, 0, 0, 0, -10, 20))
        assert not grid.data_vars

    def test_oblong_cells_in_a_single_row(self):
        grid = xk.grid((0, 0, 30, 25), (10, 25))
        assert (grid.rio.crs, grid.rio.transform()) == (None, Affine(10, 0, 0, 0, -25, 25))

    def test_rounding_adds_no_cell(self):
        assert dict(xk.grid((0.1, 0, 0.4, 2.1), (0.1, 0.3)).sizes) == {"y": 7, "x": 3}

    def test_a_grid_covers_geometries_and_takes_their_crs(self, samples):
        for extent in samples, samples.geometry:
            grid = xk.grid(extent, 7)
            margins = (samples.total_bounds - grid.rio.bounds()) * (1, 1, -1, -1)
            assert ((margins > -1e-9) & (margins <= 7)).all()
            assert grid.rio.crs == CRS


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


class TestMask:
    @moving_and_unique
    @pytest.mark.parametrize("kind", ["raster", "lazy", "flipped", "frame", "series", "projected"])
    def test_cells_outside_are_nan_and_flagged(self, samples, grid, neighbors, kind):
        shape = shapely.box(10, 20, 70, 80).difference(shapely.box(30, 40, 50, 55))
        inside = with_raster(grid, c=lambda x, y: shapely.contains_xy(shape, x, y)).c
        series = gpd.GeoSeries([shape], crs=CRS)
        mask = {
            "raster": inside,
            "lazy": inside.chunk(5),
            "flipped": inside[::-1].T,
            "frame": gpd.GeoDataFrame(geometry=series),
            "series": series,
            "projected": series.to_crs(OTHER_CRS),
        }[kind]
        result = predict(samples, grid, mask=mask, chunks=8, extras=EXTRAS, neighbors=neighbors)
        result = result.compute()
        assert_same(result, predict(samples, grid, neighbors=neighbors).where(inside))
        assert_array_equal(flagged(result, "masked"), ~flat(inside))
        assert_array_equal(result.n_neighbors > 0, inside)

    def test_cells_outside_cost_nothing(self, samples, grid):
        cells = []
        drift = [lambda x, y: cells.append(np.broadcast(x, y).size) or x]
        mask = gpd.GeoSeries([shapely.box(0, 80, 15, 90)], crs=CRS)
        result = predict(samples, grid, mask=mask, chunks=8, drift=drift)
        cells.clear()
        assert result.estimate.count() == 6
        assert sum(cells) <= 64

    def test_polygons_mask_points_too(self, samples):
        mask = gpd.GeoSeries([shapely.box(0, 0, 50, 100)], crs=CRS)
        result = predict(samples, samples, mask=mask)
        assert_allclose(result.estimate, samples.v.where(samples.geometry.x < 50), atol=1e-9)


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


class TestRasterTargets:
    @pytest.mark.parametrize(
        "arrange",
        [
            lambda c: c,
            lambda c: c[::-1],
            lambda c: c[:, ::-1],
            lambda c: c.T,
            lambda c: c[::-1].T.chunk(7),
            lambda c: c[3:9:2, 4:],
            lambda c: c[2:3],
            lambda c: c[2:3, 5:6],
        ],
        ids=["north-up", "south-up", "mirrored", "x-y", "chunked", "strided", "row", "cell"],
    )
    def test_the_result_is_laid_out_like_the_target(self, samples, grid, arrange):
        raster = arrange(with_raster(grid, c=np.hypot).c)
        for target in raster, raster.to_dataset():
            result = predict(samples, target).compute()
            assert result.estimate.dims == result.variance.dims == raster.dims
            xr.testing.assert_equal(result.coords.to_dataset(), raster.coords.to_dataset())
            assert result.estimate.rio.crs == CRS
            assert result.rio.transform() == raster.rio.transform()
            assert_matches(result, expected_at(samples, centres(raster)))

    @pytest.mark.parametrize("chunks", [None, 8])
    def test_a_raster_file_with_its_one_band(self, samples, grid, tmp_path, chunks):
        with_raster(grid, c=np.hypot).c.rio.to_raster(tmp_path / "c.tif")
        data = samples.assign(c=np.hypot(*coordinates(samples).T))
        with rioxarray.open_rasterio(tmp_path / "c.tif", chunks=chunks) as raster:
            result = raster.krige.predict(samples, "v", model=E, neighbors=12).compute()
            ds = raster.to_dataset(name="c")
            drifted = ds.krige.predict(data.assign(v=data.c), "v", model=E, covariates=["c"])
            assert_allclose(flat(drifted.estimate), flat(raster))
        assert (result.rio.crs, result.rio.transform()) == (CRS, grid.rio.transform())
        assert_matches(result, expected_at(samples, centres(grid)))

    def test_no_crs_on_either_side_is_a_plane(self):
        data, grid = scattered(40, crs=None), xk.grid((0, 0, 100, 100), 20)
        result = predict(data, grid).compute()
        assert result.rio.crs is None
        assert_matches(result, expected_at(data, centres(grid)))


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


class TestGeometryTargets:
    @pytest.fixture
    def sites(self):
        xy = [(80, 20), (10, 90), (50, 50), (10, 90), (11, 12)]
        frame = points(xy, name=list("abcde"), depth=[1.5, 2, 3, 4, 5])
        return frame.set_index(pd.Index([50, 30, 30, 10, 20], name="well"))

    def test_order_index_and_columns_are_kept(self, samples, sites):
        result = predict(samples, sites).compute()
        assert result.estimate.dims == ("geometry",)
        assert isinstance(result.xindexes["geometry"], xvec.GeometryIndex)
        assert result.xindexes["geometry"].crs == CRS
        assert list(result.geometry.values) == list(sites.geometry)
        for name, column in sites.reset_index().drop(columns="geometry").items():
            assert list(result.coords[name].values) == list(column)
        assert_matches(result, expected_at(samples, coordinates(sites)))

    def test_many_chunks_keep_the_order(self, samples):
        at = scattered(100, seed=1)
        result = predict(samples, at, chunks=16)
        assert len(tile_keys(result)) == 7
        assert_matches(result.compute(), expected_at(samples, coordinates(at)))

    def test_a_column_that_clashes_gains_a_suffix(self, samples, sites):
        result = predict(samples, sites.assign(estimate=-1.0, status="dry"), extras=["status"])
        assert (result.coords["estimate_target"] == -1).all()
        assert list(result.coords["status_target"].values) == ["dry"] * 5
        assert list(result.data_vars) == ["estimate", "variance", "status"]

    def test_a_missing_geometry_keeps_its_row(self, samples):
        at = gpd.GeoDataFrame(geometry=[None, shapely.Point(50, 50), shapely.Point()], crs=CRS)
        result = predict(samples, at, extras=["status"]).compute()
        assert_array_equal(shapely.is_empty(result.geometry.values), [True, False, True])
        assert_array_equal(flagged(result, "no_geometry"), [True, False, True])
        assert_array_equal(result.variance.isnull(), [True, False, True])
        assert_matches(result.isel(geometry=[1]), expected_at(samples, [(50, 50)]))

    def test_any_name_of_the_geometry_column_works(self, samples, sites):
        result = predict(samples.rename_geometry("geom"), sites.rename_geometry("place"))
        assert_same(result, predict(samples, sites))

    def test_back_to_a_table(self, samples, sites):
        table = predict(samples, sites).krige.to_geodataframe()
        pd.testing.assert_frame_equal(table[sites.columns], sites)
        assert table.crs == CRS
        assert_allclose(table.estimate, expected_at(samples, coordinates(sites)).estimate)

    def test_awkward_columns_survive_a_file_and_a_table(self, samples, sites, tmp_path):
        sites = sites.assign(
            x=1.0,
            y=2.0,
            seen=pd.date_range("2020", periods=5, tz="Europe/Oslo"),
            dry=pd.array([True, None, False, True, True], "boolean"),
            grade=pd.Categorical(list("lhlhl"), ["l", "h"], ordered=True),
            **{"mg/l": 3.0},
        )
        result = predict(samples, sites)
        pd.testing.assert_frame_equal(result.krige.to_geodataframe()[sites.columns], sites)
        result.xvec.encode_cf().to_netcdf(tmp_path / "sites.nc")
        with xr.open_dataset(tmp_path / "sites.nc") as stored:
            assert list(stored.xvec.decode_cf().geometry.values) == list(sites.geometry)
        large = sites.assign(code=pd.array([2**60 + 1, None, 1, 2, 3], "Int64"))
        assert predict(samples, large).krige.to_geodataframe().code.iloc[0] == 2**60 + 1

    def test_chunks_stay_even_after_sorting_by_location(self, samples):
        assert predict(samples, scattered(1003), chunks=300).estimate.chunks == (
            (300, 300, 300, 103),
        )

    def test_to_netcdf_after_encoding(self, samples, sites, tmp_path):
        result = predict(samples, sites)
        result.xvec.encode_cf().to_netcdf(tmp_path / "sites.nc")
        with xr.open_dataset(tmp_path / "sites.nc") as stored:
            decoded = stored.xvec.decode_cf()
            assert list(decoded.geometry.values) == list(sites.geometry)
            assert_array_equal(decoded.estimate, result.estimate)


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
