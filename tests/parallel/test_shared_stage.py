"""Which tasks a stream runs, and how: skipped blocks, and a shuffle before the tiles."""

import threading
import uuid
import weakref
from collections import Counter
from contextlib import closing

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from dask.task_spec import Task, TaskRef

from tests.parallel.test_streaming import events, imitation, ramp
from tests.parallel.threaded_cluster import Tasks, threaded_client
from xkrige.parallel.stream import compute_and_report, stream_blocks
from xkrige.parallel.tile import TILE_PREFIX, Tile, pick

FILES = 40
#: Weak references to each stage's values, the most of them alive at once, and how many were made.
alive, most, made = {}, Counter(), Counter()
meetings = []


@pytest.fixture(autouse=True)
def _fresh_records():
    for records in (alive, most, made, meetings):
        records.clear()


def noted(stage, values):
    alive.setdefault(stage, []).append(weakref.ref(values))
    made[stage] = len(alive[stage])
    most[stage] = max(most[stage], sum(ref() is not None for ref in list(alive[stage])))
    return values


def read(number):
    if number < 2 and meetings:
        meetings[0].wait()
    return noted("raw", np.full(1000, float(number)))


def split(raw, count):
    return noted("split", np.tile(raw[:1], (count, 1000)))


def piece(pieces, number):
    return pieces[number, :1].copy()


def join(*pieces):
    return noted("partition", np.concatenate(pieces))


def solve(*partitions):
    return Tile({"estimate": np.full(2, sum(map(np.sum, partitions)) / len(partitions))}, Counter())


def shuffled(count):
    """A result of `count` tiles, each from two partitions that take a piece of every file."""
    token, graph = uuid.uuid4().hex, {}

    def add(name, index, function, *arguments):
        key = (f"{name}-{token}", *index)
        graph[key] = Task(key, function, *arguments)
        return TaskRef(key)

    edges = add("edges", [], int, count)
    splits = [add("split", [i], split, add("read", [i], read, i), edges) for i in range(FILES)]
    partitions = [
        add("join", [j], join, *(add("piece", [i, j], piece, s, j) for i, s in enumerate(splits)))
        for j in range(count)
    ]
    for j in range(count):
        tile = add(TILE_PREFIX + "of", [j], solve, *partitions[j : j + 2])
        add("estimate", [j], pick, tile, "estimate", False)
    array = da.Array(graph, f"estimate-{token}", ((2,) * count,), dtype=float)
    return xr.Dataset({"estimate": ("x", array)})


@pytest.mark.parametrize("count", [1, 40])
def test_a_shuffle_on_threads_is_parallel_and_holds_little(count):
    meetings.append(threading.Barrier(2, timeout=10))
    with dask.config.set(num_workers=2):
        computed = compute_and_report(shuffled(count))
    assert (computed.estimate == sum(range(FILES))).all()
    assert made == {"raw": FILES, "split": FILES, "partition": count}
    assert most["raw"] < FILES / 4
    assert most["partition"] < 15


def test_a_shuffle_on_a_cluster_is_left_to_dask():
    with threaded_client(2) as client:
        tasks = Tasks(client)
        computed = compute_and_report(shuffled(8))
    assert (computed.estimate == sum(range(FILES))).all()
    assert made == {"raw": FILES, "split": FILES, "partition": 8}
    assert len({task.worker for task in tasks.named("read")}) == 2
    assert tasks.most_in_memory["read"] < FILES / 4
    assert tasks.graphs < 40


def test_skipped_blocks_are_not_computed(tmp_path):
    def skip(name, where):
        return where[0].start > 0 or name == "variance"

    ds = imitation(tmp_path / "log")
    with closing(stream_blocks({name: ds[name].variable for name in ds}, skip=skip)) as stream:
        blocks = list(stream)
    assert len(blocks) == 6
    assert events(tmp_path / "log") == {"solver": 1, "tile": 6}
    for _, where, values in blocks:
        np.testing.assert_array_equal(values, ramp((40, 60))[where] + 1)


def test_nothing_runs_if_every_block_is_skipped(tmp_path):
    variables = {"estimate": imitation(tmp_path / "log").estimate.variable}
    assert list(stream_blocks(variables, skip=lambda *_: True)) == []
    assert not events(tmp_path / "log")
