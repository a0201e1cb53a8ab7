"""A stream shares a cluster with other work, and keeps to Dask's own settings."""

import copy
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import cloudpickle
import dask
import numpy as np
import pytest
from dask.callbacks import Callback
from dask.sizeof import sizeof
from distributed import get_worker

import xkrige as xk
from tests.helpers import CRS, E, scattered
from tests.parallel.test_streaming import events, fail_at_one_tile, imitation, ramp, stream
from tests.parallel.threaded_cluster import Tasks, threaded_client
from xkrige.parallel.stream import compute_and_report, local_threads


@pytest.fixture
def log(tmp_path):
    return tmp_path / "log"


def test_a_failure_leaves_other_futures_alone(log):
    smooth = imitation(log, hook=fail_at_one_tile).rolling(x=3, y=3, center=True).mean()
    with threaded_client(2) as client:
        own = client.submit(sum, [1, 2])
        with pytest.raises(ZeroDivisionError):
            compute_and_report(smooth)
        assert client.submit(abs, own).result(timeout=30) == 3


def stream_in_a_task(log):
    return local_threads(), compute_and_report(imitation(log, chunks=20)).estimate.values


def test_a_task_can_stream_on_the_only_thread(log):
    with dask.config.set(num_workers=3), threaded_client(1) as client:
        threads, estimate = client.submit(stream_in_a_task, log).result(timeout=30)
        assert (threads, local_threads()) == (1, 3)
    np.testing.assert_array_equal(estimate, ramp((40, 60)) + 1)


@pytest.mark.parametrize("slow", ["cluster", "consumer"])
def test_an_adaptive_cluster_is_asked_to_grow_only_if_that_helps(log, slow):
    ds = imitation(log, hook=lambda *_: time.sleep(0.1 if slow == "cluster" else 0))
    targets, ahead = [], []
    setting = {"distributed.adaptive.target-duration": "600ms"}
    with dask.config.set(setting), threaded_client(1) as client, stream(ds) as blocks:
        for number, _ in enumerate(blocks):
            time.sleep(0.05 if slow == "consumer" else 0)
            targets.append(client.sync(client.scheduler.adaptive_target))
            ahead.append(events(log)["tile"] - number // 2)
    assert (max(targets[10:]) > 1) == (slow == "cluster")
    assert max(ahead) < 10


@pytest.mark.parametrize("around", ["making", "computing"])
@pytest.mark.parametrize("kind", ["workers", "resources"])
def test_annotations_choose_the_worker_and_the_priority(log, around, kind):
    with threaded_client(2) as client:
        chosen, tasks = client.cluster.workers[1], Tasks(client)
        client.sync(chosen.set_resources, large=1)
        value = {"workers": [chosen.address], "resources": {"large": 1}}[kind]
        annotated = dask.annotate(priority=lambda key: 7, **{kind: value})
        with annotated if around == "making" else nullcontext():
            ds = imitation(log, chunks=20)
        with annotated if around == "computing" else nullcontext():
            compute_and_report(ds)
    assert {(task.worker, task.priority) for task in tasks.started} == {(chosen.address, 7)}


def on_worker(values):
    return np.full_like(values, get_worker().name)


def test_each_step_keeps_its_own_annotations(log):
    with threaded_client(2) as client:
        first, second = (worker.address for worker in client.cluster.workers.values())
        with dask.annotate(workers=first):
            tiles = imitation(log, chunks=20, hook=note_the_worker).estimate
        with dask.annotate(workers=second):
            names = tiles.copy(data=tiles.data.map_blocks(on_worker, meta=np.empty((0, 0))))
            computed = compute_and_report(names.to_dataset().assign(tiles=tiles))
    assert (computed.tiles == 0).all()
    assert (computed.estimate == 1).all()


def note_the_worker(block, tile):
    tile.arrays["estimate"] = on_worker(tile.arrays["estimate"])


def test_annotated_retries_outlast_a_passing_failure(log, tmp_path):
    def fail_once(block, tile):
        if not (tmp_path / "failed").exists():
            (tmp_path / "failed").touch()
            raise ConnectionError

    with dask.annotate(retries=1):
        ds = imitation(log, chunks=20, hook=fail_once)
    with threaded_client(1):
        np.testing.assert_array_equal(compute_and_report(ds).estimate, ramp((40, 60)) + 1)


@pytest.mark.parametrize(
    "change", [lambda map_: map_ - map_.mean(), lambda map_: (map_ - map_.mean()).max()]
)
def test_no_task_gathers_the_map(log, change):
    estimate = imitation(log, (400, 400), chunks=80)[["estimate"]]
    with threaded_client(2) as client:
        tasks = Tasks(client)
        compute_and_report(change(estimate))
    largest = max(task.input_bytes for task in tasks.started)
    assert 80 * 80 * 8 <= largest < estimate.nbytes / 4


@pytest.mark.parametrize(("samples", "neighbors"), [(300, "all"), (5000, 8)])
def test_dask_sees_the_size_of_tiles_and_solvers(samples, neighbors):
    sizes = []

    def weigh(key, value, *_):
        sizes.append((sizeof(value), len(cloudpickle.dumps(value))))

    grid = xk.grid((0, 0, 100, 100), 1, crs=CRS)
    result = xk.predict(scattered(samples), "v", grid, model=E, neighbors=neighbors, chunks=100)
    with Callback(posttask=weigh):
        dask.get(dict(result.__dask_graph__()), result.__dask_keys__())
    ratios = [seen / pickled for seen, pickled in sizes if pickled > 50_000]
    assert len(ratios) >= 3
    assert min(ratios) > 0.5
    assert max(ratios) < 2


def test_overlapping_streams_leave_the_config_alone(tmp_path, monkeypatch):
    first_began, second_began, first_ended = (threading.Event() for _ in range(3))

    def second():
        first_began.wait(30)
        compute_and_report(imitation(tmp_path / "second", chunks=30))

    with threaded_client(1) as client, ThreadPoolExecutor(1) as pool:

        def submit(*args, real=client.submit, **options):
            is_first = threading.current_thread() is threading.main_thread()
            (first_began if is_first else second_began).set()
            (second_began if is_first else first_ended).wait(30)
            return real(*args, **options)

        monkeypatch.setattr(client, "submit", submit)
        before = copy.deepcopy(dask.config.config)
        other = pool.submit(second)
        compute_and_report(imitation(tmp_path / "first", chunks=30))
        first_ended.set()
        other.result()
        assert dask.config.config == before


def test_a_stream_on_processes_does_not_touch_the_config(log):
    setting = {"scheduler": "processes", "num_workers": 1, "multiprocessing.initializer": int}
    with dask.config.set(setting), stream(imitation(log, chunks=60)) as blocks:
        next(blocks)
        assert dask.config.get("multiprocessing.initializer") is int
