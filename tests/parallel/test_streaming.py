"""Streaming, on imitation results that record every solve in a folder."""

import os
import threading
import time
import uuid
import warnings
import weakref
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import dask
import dask.array as da
import numpy as np
import pytest
import rasterio
import xarray as xr
from dask.task_spec import DataNode, Task, TaskRef

from xkrige import KrigingWarning
from xkrige.io.write.geotiff import to_geotiff
from xkrige.model.status import DRIFT_REDUCED
from xkrige.parallel.stream import compute_and_report, stream_blocks
from xkrige.parallel.tile import TILE_PREFIX, WARN_KEY, Tile, pick


def record(log, event):
    with open(log, "a") as file:
        file.write(f"{event} {os.getpid()}\n")


def events(log):
    return Counter(line.split()[0] for line in log.read_text().splitlines())


class Samples:
    """Records each time that it is pickled in the process that made it."""

    def __init__(self, log, size):
        self.log, self.home, self.ballast = log, os.getpid(), np.ones(size)

    def __getstate__(self):
        if os.getpid() == self.home and threading.current_thread() is threading.main_thread():
            record(self.log, "sent")
        return self.__dict__


def build_solver(samples):
    record(samples.log, "solver")
    return samples.log, samples.ballast


def solve(solver, covariate, block, flagged, hook):
    record(solver[0], "tile")
    tile = Tile({"estimate": covariate + 1, "variance": covariate * 2}, Counter(flagged))
    if hook:
        hook(block, tile)
    return tile


def ramp(shape):
    return np.arange(np.prod(shape), dtype=float).reshape(shape)


def imitation(log, shape=(40, 60), chunks=10, flagged=None, hook=None, tuples=False, ballast=1):
    """A result whose estimate is `ramp(shape) + 1`."""

    def task(key, function, *needs, **fixed):
        if tuples:
            return (lambda *values: function(*values, **fixed), *needs)
        return Task(key, function, *map(TaskRef, needs), **fixed)

    log.touch()
    token = uuid.uuid4().hex
    covariate = da.from_array(ramp(shape), chunks=chunks)
    samples, solver = f"samples-{token}", f"solver-{token}"
    graph = dict(covariate.dask) | {
        WARN_KEY: DataNode(WARN_KEY, True),
        samples: DataNode(samples, Samples(log, ballast)),
        solver: task(solver, build_solver, samples),
    }
    for block in np.ndindex(covariate.numblocks):
        tile, chunk = (TILE_PREFIX + token, *block), (covariate.name, *block)
        graph[tile] = task(tile, solve, solver, chunk, block=block, flagged=flagged, hook=hook)
        for name in ("estimate", "variance"):
            key = (f"{name}-{token}", *block)
            graph[key] = Task(key, pick, TaskRef(tile), name, TaskRef(WARN_KEY))
    dims = ("date", "y", "x")[-len(shape) :]
    arrays = {
        name: (dims, da.Array(graph, f"{name}-{token}", covariate.chunks, dtype=float))
        for name in ("estimate", "variance")
    }
    return xr.Dataset(arrays, {"y": 9.5 - np.arange(shape[-2]), "x": 0.5 + np.arange(shape[-1])})


def stream(ds):
    return closing(stream_blocks({name: ds[name].variable for name in ds}, order=("y", "x")))


def fail_at_one_tile(block, tile):
    if block == (0, 3):
        raise ZeroDivisionError("this tile")


def custom_get(graph, keys, **options):
    return dask.get(graph, keys)


@pytest.fixture
def log(tmp_path):
    return tmp_path / "log"


@pytest.mark.parametrize("tuples", [False, True])
@pytest.mark.parametrize("scheduler", ["threads", "synchronous", custom_get])
def test_everything_runs_once_with_one_warning(log, scheduler, tuples):
    ds = imitation(log, flagged={DRIFT_REDUCED: 2}, tuples=tuples)
    with dask.config.set(scheduler=scheduler), pytest.warns(KrigingWarning) as caught:
        computed = compute_and_report(ds)
    assert [str(w.message)[:12] for w in caught] == ["48 target(s)"]
    assert caught[0].filename == __file__
    assert events(log) == {"solver": 1, "tile": 24}
    assert not computed.chunks and ds.chunks
    np.testing.assert_array_equal(computed.estimate, ramp((40, 60)) + 1)
    np.testing.assert_array_equal(computed.variance, ramp((40, 60)) * 2)


def test_processes(log):
    ds = imitation(log, chunks=20, flagged={DRIFT_REDUCED: 2})
    with (
        dask.config.set(scheduler="processes", num_workers=1),
        pytest.warns(KrigingWarning, match="^12 target"),
    ):
        np.testing.assert_array_equal(compute_and_report(ds).estimate, ramp((40, 60)) + 1)
    assert (events(log)["solver"], events(log)["tile"]) == (1, 6)
    (worker,) = {line.split()[1] for line in log.read_text().splitlines() if "tile" in line}
    assert int(worker) != os.getpid()


@pytest.mark.parametrize("setting", ["scheduler", "pool"])
def test_the_users_executor_does_the_work(log, setting):
    names = set()
    ds = imitation(log, hook=lambda *_: names.add(threading.current_thread().name))
    with ThreadPoolExecutor(1, "mine") as pool, dask.config.set({setting: pool}):
        compute_and_report(ds)
    assert names == {"mine_0"}


@pytest.mark.parametrize(
    ("change", "tiles"),
    [
        (lambda ds: ds.isel(y=slice(5, 15), x=slice(None, 25, 2)), 6),
        (lambda ds: ds.isel(x=slice(0, 0)), 0),
        (lambda ds: ds.assign(ratio=ds.estimate / (1 + ds.variance)).transpose(), 24),
        (lambda ds: ds.chunk(x=7, y=25), 24),
        (lambda ds: ds.chunk(-1), 24),
        (lambda ds: ds.assign(variance=ds.variance.chunk(x=13), flat=ds.x * ds.y), 24),
        (lambda ds: ds - ds.mean(), 24),
        (lambda ds: ds.mean(), 24),
        (lambda ds: ds.rolling(x=3).max(), 24),
        (lambda ds: ds.assign_coords(other=ds.estimate), 24),
    ],
)
def test_changed_results(log, tmp_path, change, tiles):
    expected = change(imitation(tmp_path / "other").compute()).compute()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", KrigingWarning)
        computed = compute_and_report(change(imitation(log, flagged={DRIFT_REDUCED: 1})))
    xr.testing.assert_allclose(computed, expected)
    assert events(log)["tile"] == tiles
    said = [str(w.message).split()[0] for w in caught if w.category is KrigingWarning]
    assert said == ([str(tiles)] if tiles else [])


def test_a_computed_result_counts_from_its_status():
    ds = xr.Dataset({"status": ("geometry", np.array([0, 2, 2, 8], "uint8"))})
    with pytest.warns(KrigingWarning, match="^2 target"):
        xr.testing.assert_identical(compute_and_report(ds), ds)
    compute_and_report(ds.isel(geometry=[0, 3]))


@pytest.mark.parametrize(
    ("shape", "chunks", "change"),
    [
        ((200, 200), 10, lambda ds: ds),
        ((400, 4, 4), (1, 4, 4), lambda ds: ds),
        ((400, 4, 4), (1, 4, 4), lambda ds: ds.sum("date")),
        ((1000, 40), 10, lambda ds: ds.chunk(y=7, x=7)),
    ],
)
def test_few_tiles_are_held(log, shape, chunks, change):
    tiles, held = [], []

    def watch(block, tile):
        tiles.append(weakref.ref(tile.arrays["estimate"]))
        held.append(sum(ref() is not None for ref in tiles))

    ds = change(imitation(log, shape, chunks, hook=watch))
    with dask.config.set(num_workers=2), stream(ds) as blocks:
        next(blocks)
        time.sleep(0.05)  # a slow consumer, which the workers must wait for
        for _ in blocks:
            pass
    assert len(tiles) == 400
    assert max(held) < 70


@pytest.mark.parametrize("change", [lambda ds: ds, lambda ds: ds.chunk(-1), lambda ds: ds.chunk(7)])
def test_tiles_are_solved_side_by_side(log, change):
    both, arrivals = threading.Barrier(2, timeout=10), iter([True, True])
    ds = imitation(log, (20, 40), hook=lambda *_: next(arrivals, False) and both.wait())
    with dask.config.set(num_workers=2):
        compute_and_report(change(ds))


def test_a_failed_task_stops_the_rest(log):
    before = set(threading.enumerate())
    ds = imitation(log, (200, 200), hook=fail_at_one_tile)
    with dask.config.set(num_workers=2), pytest.raises(ZeroDivisionError, match="this tile"):
        compute_and_report(ds)
    assert events(log)["tile"] < 400
    assert set(threading.enumerate()) <= before


def test_an_interrupted_consumer_stops_the_rest(log):
    before = set(threading.enumerate())
    ds = imitation(log, (200, 200))
    with dask.config.set(num_workers=2), pytest.raises(KeyboardInterrupt), stream(ds) as blocks:
        next(blocks)
        raise KeyboardInterrupt
    assert events(log)["tile"] < 70
    assert set(threading.enumerate()) <= before


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        client.run(os.chdir, tmp_path_factory.mktemp("elsewhere"))
        yield client


@pytest.fixture
def client(cluster):
    # Not the client itself: a worker that restarts is sent the configuration, pickled.
    with cluster.as_current(), dask.config.set(scheduler="distributed"):
        yield cluster


def tasks_on_workers(client):
    return sum(client.run(lambda dask_worker: len(dask_worker.state.tasks)).values())


def test_cluster_writes_without_a_shared_folder(client, log, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ds = imitation(log, flagged={DRIFT_REDUCED: 1}, ballast=3_000_000)
    with pytest.warns(KrigingWarning, match="^24 target") as caught:
        to_geotiff(ds, "map.tif")
    assert len(caught) == 1
    with rasterio.open(tmp_path / "map.tif") as file:
        np.testing.assert_array_equal(file.read(1), ramp((40, 60)) + 1)
    assert events(log) == {"sent": 1, "solver": 1, "tile": 24}
    assert len({line for line in log.read_text().splitlines() if "tile" in line}) == 2


def test_cluster_stops_after_a_failure(client, log):
    with pytest.raises(ZeroDivisionError, match="this tile"):
        compute_and_report(imitation(log, (200, 200), hook=fail_at_one_tile))
    assert tasks_on_workers(client) == 0
    assert events(log)["tile"] < 400


def test_cluster_stops_after_an_interrupt(client, log):
    ds = imitation(log, hook=lambda *_: time.sleep(0.1))
    with pytest.raises(KeyboardInterrupt), stream(ds) as blocks:
        next(blocks)
        raise KeyboardInterrupt
    assert tasks_on_workers(client) == 0
    assert events(log)["tile"] < 24


def test_cluster_uses_persisted_values(client, log):
    ds = imitation(log, chunks=20).persist()
    np.testing.assert_array_equal(compute_and_report(ds).estimate, ramp((40, 60)) + 1)
    np.testing.assert_array_equal(compute_and_report(ds - 1).estimate, ramp((40, 60)))
    assert events(log)["tile"] == 6


def test_cluster_survives_a_lost_worker(client, log, tmp_path):
    marker = tmp_path / "died"

    def die_once(block, tile):
        if block == (2, 0) and not marker.exists():
            marker.touch()
            os._exit(1)

    ds = imitation(log, flagged={DRIFT_REDUCED: 1}, hook=die_once)
    with pytest.warns(KrigingWarning, match="^24 target"):
        path = to_geotiff(ds, tmp_path / "map.tif")
    assert marker.exists()
    client.wait_for_workers(2, timeout=60)
    with rasterio.open(path) as file:
        np.testing.assert_array_equal(file.read(), [ramp((40, 60)) + 1, ramp((40, 60)) * 2])


def test_four_tiles_are_four_solves(log, tmp_path):
    to_geotiff(imitation(log, chunks=(20, 30)).isel(y=slice(None, None, -1)), tmp_path / "map.tif")
    assert events(log) == {"solver": 1, "tile": 4}


@pytest.mark.parametrize("lazy", [False, True])
def test_stored_flags_are_counted_without_their_fill(lazy):
    status = np.array([[0, DRIFT_REDUCED], [255, DRIFT_REDUCED]], np.uint8)
    ds = xr.Dataset({"status": (("y", "x"), status)})
    with pytest.warns(KrigingWarning, match=r"^2 target\(s\) used fewer[^;]*$"):
        compute_and_report(ds.chunk(1) if lazy else ds)


def test_no_tile_is_solved_only_to_count_its_flags(log, tmp_path):
    ds = imitation(log)
    ds = ds.assign(estimate=ds.estimate.compute(), status=(0 * ds.estimate).astype(np.uint8))
    before = events(log)
    to_geotiff(ds, tmp_path / "map.tif", variables="estimate")
    assert events(log) == before
