"""A job, and how a worker runs it."""

import uuid
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from dask.task_spec import GraphNode, Task

from xkrige.parallel.tile import TILE_PREFIX, Tile

Key = Any


class Outcome(NamedTuple):
    values: list[Any]
    flagged: Counter[int]


@dataclass
class Job:
    """Some tasks to run one after another, given the outcomes of the jobs in `inputs`."""

    key: Key
    tasks: dict[Key, GraphNode] = field(default_factory=dict)
    inputs: list[Key] = field(default_factory=list)
    #: The inputs whose mended cells this job passes on; each job is in one such list.
    reports: list[Key] = field(default_factory=list)
    #: Values that a cluster holds already, as after `persist`.
    remote: list[Key] = field(default_factory=list)


@dataclass(frozen=True)
class BatchKey:
    number: int


def is_tile(key: Key) -> bool:
    return isinstance(key, tuple) and isinstance(key[0], str) and key[0].startswith(TILE_PREFIX)


def is_paced(job: Job) -> bool:
    """Whether a job counts towards the limit on work under way."""
    return isinstance(job.key, BatchKey) or any(map(is_tile, job.tasks))


def run_job(job: Job, *given: Any) -> Outcome:
    """Run a job, given the outcomes of its inputs followed by its remote values."""
    outcomes = dict(zip(job.inputs, given, strict=False))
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


def run_job_with(get: Callable[..., Any], job: Job, *given: Any) -> Outcome:
    """Run a job as a graph of one task."""
    key = f"krige-job-{uuid.uuid4().hex}"
    return get({key: Task(key, partial(run_job, job, *given))}, [key])[0]
