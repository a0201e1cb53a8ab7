"""Real kriging on a cluster of separate processes."""

import os
import signal
import sys
import time

import cloudpickle
import numpy as np
import pytest
import rasterio
import shapely
import threadpoolctl
import xarray as xr
from distributed import Client, LocalCluster

import xkrige as xk
from tests.helpers import CRS, E, scattered, shapes, with_raster
from tests.pytest_helpers import room_for

GRID = xk.grid((0, 0, 100, 100), 0.25, crs=CRS)


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster) as client:
        client.wait_for_workers(2)
        yield client


@pytest.fixture
def path(tmp_path):
    """A file from an earlier run, alone in its folder."""
    (tmp_path / "maps").mkdir()
    (tmp_path / "maps" / "v.tif").write_bytes(b"earlier")
    return tmp_path / "maps" / "v.tif"


def lazy(hook=None, samples=300):
    """25 tiles; `hook` is called while the middle one is solved."""

    def easting(x, y):
        if hook and x.size == 80 * 80 and 49 < x.mean() < 51 and 49 < y.mean() < 51:
            hook()
        return x

    return xk.predict(
        scattered(samples), "v", GRID, model=E, drift=[easting], neighbors=16, chunks=80
    )


def assert_nothing_left(client, path):
    assert path.read_bytes() == b"earlier"
    assert list(path.parent.iterdir()) == [path]
    assert not any(client.run(lambda dask_worker: len(dask_worker.state.tasks)).values())


@pytest.mark.parametrize("neighbors", [12, "all"])
def test_results_equal_those_of_threads(client, neighbors):
    cover = with_raster(xk.grid((-5, -5, 105, 105), 3, crs=CRS), c=np.hypot).chunk(9)
    for at in (
        GRID.isel(x=slice(60), y=slice(90)),
        shapes(shapely.box(0, 0, 30, 40), shapely.Point(5, 5)),
    ):
        result = xk.predict(
            scattered(80), "v", at, model=E, covariates=cover, neighbors=neighbors, chunks=40
        )
        xr.testing.assert_allclose(
            result.compute(), result.compute(scheduler="threads"), atol=1e-12
        )


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_the_workers_write_zarr(client, tmp_path):
    lazy().to_zarr(tmp_path / "v.zarr")
    stored = xr.open_zarr(tmp_path / "v.zarr", decode_coords="all").compute()
    xr.testing.assert_equal(stored, lazy().compute(scheduler="threads"))


def test_the_samples_are_in_the_graph_once():
    small, large = (
        len(cloudpickle.dumps(dict(lazy(samples=n).__dask_graph__()))) for n in (300, 20_300)
    )
    assert large - small < 20_000 * 8 * 6


def test_a_killed_worker_still_gives_an_equal_file(client, path, tmp_path):
    marker = tmp_path / "killed"

    def die_once():
        if not marker.exists():
            marker.touch()
            os._exit(1)

    lazy(die_once).krige.to_geotiff(path, dtype="float64")
    assert marker.exists()
    with rasterio.open(path) as file:
        np.testing.assert_array_equal(
            file.read(), lazy().compute(scheduler="threads").to_dataarray()
        )


def test_a_failed_task_leaves_nothing(client, path):
    with pytest.raises(ZeroDivisionError):
        lazy(lambda: 1 / 0).krige.to_geotiff(path)
    assert_nothing_left(client, path)


def test_a_full_disk_leaves_nothing(client, path):
    with pytest.raises(OSError, match="full"), room_for(50_000):
        lazy().krige.to_geotiff(path)
    assert_nothing_left(client, path)


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
def test_ctrl_c_leaves_nothing(client, path):
    pid, before = os.getpid(), signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            lazy(lambda: (os.kill(pid, signal.SIGINT), time.sleep(0.5))).krige.to_geotiff(path)
    finally:
        signal.signal(signal.SIGINT, before)
    assert_nothing_left(client, path)


def test_ctrl_c_in_the_middle_of_submitting_leaves_nothing(client, path, monkeypatch):
    futures = []

    def submit(*args, real=client.submit, **options):
        future = real(*args, **options)
        if "window" in future.key:
            futures.append(future)  # as the traceback would hold it
            future.result()
            raise KeyboardInterrupt
        return future

    monkeypatch.setattr(client, "submit", submit)
    with pytest.raises(KeyboardInterrupt):
        lazy().krige.to_geotiff(path)
    assert_nothing_left(client, path)


def test_blas_has_one_thread_inside_a_tile_and_gets_the_rest_back():
    def threads():
        return {
            p["num_threads"] for p in threadpoolctl.threadpool_info() if p["user_api"] == "blas"
        }

    seen, before = [], threads()
    model = xk.Covariance(
        lambda a, b: seen.append(threads()) or np.exp(-abs(a[:, None] - b).sum(-1))
    )
    result = xk.predict(scattered(20), "v", GRID.isel(x=[0], y=[0]), model=model, neighbors="all")
    result.compute(scheduler="threads")
    assert (seen[-1], threads()) == ({1}, before)


def test_processes_simulate_the_same_values_as_threads(client):
    fields = xk.simulate(scattered(700), "v", GRID.thin(5), n=3, seed=2, model=E, chunks=40)
    assert fields.compute().equals(fields.compute(scheduler="threads"))
