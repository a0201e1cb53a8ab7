"""A job, and how a worker runs it."""

import uuid
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, Protocol

from dask.task_spec import GraphNode, Task
from dask.typing import Key as DaskKey

from xkrige.parallel.tile import TILE_PREFIX, Tile


@dataclass(frozen=True)
class BatchKey:
    """The key of the job that computes one batch of windows."""

    number: int


Key = DaskKey | BatchKey


class Outcome(NamedTuple):
    """What a job returns: its values, and the counts of flagged cells that it reports.

    A batch's job has an array for each lazy part. A shared job has one value, which is whatever
    its Dask task returns.
    """

    values: list[Any]
    flagged: Counter[int]


class JobFuture(Protocol):
    """An outcome to come: a future of `concurrent.futures` or of `distributed`."""

    def done(self) -> bool: ...
    def result(self) -> Outcome: ...
    def exception(self) -> BaseException | None: ...
    def add_done_callback(self, callback: Callable[["JobFuture"], object], /) -> None: ...


@dataclass
class Job:
    """Some tasks to run one after another, given the outcomes of the jobs in `inputs`."""

    key: Key
    tasks: dict[Key, GraphNode] = field(default_factory=dict)
    inputs: list[Key] = field(default_factory=list)
    #: The inputs whose flagged cells this job passes on; each job is in one such list.
    reports: list[Key] = field(default_factory=list)
    #: Values that a cluster holds already, as after `persist`.
    remote: list[DaskKey] = field(default_factory=list)


def is_tile(key: Key) -> bool:
    """Return whether a key names the task that kriges a tile."""
    return isinstance(key, tuple) and isinstance(key[0], str) and key[0].startswith(TILE_PREFIX)


def is_paced(job: Job) -> bool:
    """Return whether a job counts towards the limit on work under way."""
    return isinstance(job.key, BatchKey) or any(map(is_tile, job.tasks))


def run_job(job: Job, *given: Any) -> Outcome:
    """Run a job, given the outcomes of its inputs followed by its remote values."""
    outcomes: dict[Key, Outcome] = dict(zip(job.inputs, given, strict=False))
    flagged = sum((outcomes[key].flagged for key in job.reports), Counter[int]())
    values = {key: outcome.values[0] for key, outcome in outcomes.items()}
    values.update(zip(job.remote, given[len(job.inputs) :], strict=True))
    last_user = {needed: key for key, task in job.tasks.items() for needed in task.dependencies}
    for key, task in job.tasks.items():
        values[key] = task(values)
        if is_tile(key) and isinstance(values[key], Tile):
            flagged.update(values[key].flagged)
        for needed in task.dependencies:
            if last_user[needed] == key:
                del values[needed]
    value = values[job.key]
    return Outcome(value if isinstance(job.key, BatchKey) else [value], flagged)


def run_job_with(get: Callable[..., Sequence[Outcome]], job: Job, *given: object) -> Outcome:
    """Run a job as a graph of one task, on the Dask scheduler `get`."""
    key = f"krige-job-{uuid.uuid4().hex}"
    return get({key: Task(key, partial(run_job, job, *given))}, [key])[0]
