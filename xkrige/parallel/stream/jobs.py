"""A job, and how a worker runs it."""

import uuid
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, Protocol

from dask.task_spec import GraphNode, Task
from dask.typing import Key as DaskKey

from xkrige.parallel.tile import STRIDE_KEY, TILE_PREFIX, WARN_KEY, Tile

JOBS_PER_THREAD = 3
#: The nodes that a stream replaces in its own copy of the graph.
SWITCHES = frozenset({WARN_KEY, STRIDE_KEY})
Annotations = dict[str, object]


@dataclass(frozen=True)
class BatchKey:
    """The key of the job that computes one batch of windows."""

    number: int


Key = DaskKey | BatchKey


class Outcome(NamedTuple):
    """The value of a job's last task, and the counts of flagged cells that the job reports.

    A batch's value is a list, with an array for each lazy part.
    """

    value: object
    flagged: Counter[int]


class JobFuture(Protocol):
    """What a job will return: a future of `concurrent.futures` or of `distributed`."""

    def done(self) -> bool: ...
    def result(self) -> object: ...
    def exception(self) -> BaseException | None: ...
    def add_done_callback(self, callback: Callable[["JobFuture"], object], /) -> None: ...


@dataclass
class Job:
    """Some tasks to run one after another, given the values of the jobs in `inputs`."""

    key: Key
    tasks: dict[Key, GraphNode] = field(default_factory=dict)
    inputs: list[Key] = field(default_factory=list)
    #: The inputs whose flagged cells this job passes on; each job is in one such list.
    reports: list[Key] = field(default_factory=list)
    #: Values that a cluster holds already, as after `persist`.
    remote: list[DaskKey] = field(default_factory=list)
    annotations: Annotations = field(default_factory=dict)
    #: Whether it comes before the tiles. It then returns a bare value, not an `Outcome`.
    is_early: bool = False


def is_tile(key: Key) -> bool:
    """Return whether a key names the task that kriges a tile."""
    return isinstance(key, tuple) and isinstance(key[0], str) and key[0].startswith(TILE_PREFIX)


def is_paced(job: Job) -> bool:
    """Return whether a job solves tiles or makes blocks, and so must wait for the consumer."""
    return isinstance(job.key, BatchKey) or any(map(is_tile, job.tasks))


def run_job(job: Job, *given: object) -> object:
    """Run a job, given what its inputs have returned followed by its remote values."""
    values: dict[Key, object] = dict(zip([*job.inputs, *job.remote], given, strict=True))
    outcomes = {key: value for key, value in values.items() if isinstance(value, Outcome)}
    values.update((key, outcome.value) for key, outcome in outcomes.items())
    flagged = sum((outcomes[key].flagged for key in job.reports), Counter[int]())
    last_user = {needed: key for key, task in job.tasks.items() for needed in task.dependencies}
    for key, task in job.tasks.items():
        value = values[key] = task(values)
        if is_tile(key) and isinstance(value, Tile):
            flagged.update(value.flagged)
        for needed in task.dependencies:
            if last_user[needed] == key:
                del values[needed]
    return values[job.key] if job.is_early else Outcome(values[job.key], flagged)


def run_job_with(get: Callable[..., Sequence[object]], job: Job, *given: object) -> object:
    """Run a job as a graph of one task, on the Dask scheduler `get`."""
    key = f"krige-job-{uuid.uuid4().hex}"
    return get({key: Task(key, partial(run_job, job, *given))}, [key])[0]
