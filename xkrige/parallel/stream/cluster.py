"""Run jobs on a `distributed` cluster."""

from __future__ import annotations

import itertools
import math
import threading
import time
import uuid
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING, cast

import dask
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import GraphNode, TaskRef
from dask.typing import Key as DaskKey
from dask.utils import parse_timedelta

from xkrige.parallel.stream.jobs import (
    JOBS_PER_THREAD,
    Annotations,
    BatchKey,
    Job,
    JobFuture,
    Key,
    is_tile,
    run_job,
)

if TYPE_CHECKING:
    from distributed import Client, Future, Worker

_POLL_SECONDS = 2.0
_DRAIN_SECONDS = 30.0


class ClusterRunner:
    """Submits each job as one task, and the tasks before the tiles as ordinary Dask graphs."""

    def __init__(self, client: Client) -> None:
        self._client = client
        #: Part of every job's key, to tell this runner's tasks from others on the cluster.
        self._token = uuid.uuid4().hex
        self._numbers = itertools.count()
        #: The number of threads of each worker.
        self._workers: dict[str, int] = {}
        self._polled = -math.inf
        self._futures: dict[Key, Future] = {}
        #: The worker that was proposed for each job under way.
        self._placed: dict[Key, str] = {}
        #: The times at which a job was collected that the consumer had to wait for.
        self._waits: deque[float] = deque()
        self._stage = _Stage()
        #: The key of the job that is being submitted.
        self._submitting: str | None = None

    def threads(self) -> int:
        """Return the cluster's number of threads, asking it again only every few seconds."""
        if time.monotonic() - self._polled > _POLL_SECONDS:
            self._workers = self._client.nthreads()
            self._polled = time.monotonic()
        return sum(self._workers.values()) or 1

    def limit(self) -> int:
        """Return how many jobs may be under way.

        An adaptive cluster grows if it has more work in sight than its target duration. So add the
        jobs that were waited for in twice that time, which are none if the consumer is the limit.
        """
        target = parse_timedelta(dask.config.get("distributed.adaptive.target-duration"))
        while self._waits and self._waits[0] < time.monotonic() - 2 * target:
            self._waits.popleft()
        return JOBS_PER_THREAD * self.threads() + len(self._waits)

    def submit(self, job: Job) -> JobFuture | None:
        """Submit a job. One before the tiles has no future, as the scheduler paces those."""
        if not job.is_early or job.annotations != self._stage.annotations:
            self._submit_stage()
        if job.is_early:
            self._stage.add(job)
            return None
        kind = "window" if isinstance(job.key, BatchKey) else "shared"
        key = self._submitting = f"krige-{kind}-{self._token}-{next(self._numbers)}"
        inputs = [self._futures[needed] for needed in job.inputs]
        remote = map(TaskRef, job.remote)
        with dask.annotate(**self._placement(job), **job.annotations), _large_graphs_allowed():
            # With no timeout, jobs of equal priority run in the order of their submission.
            future = self._client.submit(run_job, job, *inputs, *remote, key=key, fifo_timeout=0)
        self._futures[job.key] = future
        self._submitting = None
        return future

    def _placement(self, job: Job) -> Annotations:
        """Propose the least busy worker for a job that solves tiles, unless the user has chosen.

        Left to itself the scheduler keeps short tasks next to a large solver, on one worker.
        """
        chosen = {"workers", "resources", "allow_other_workers"}.intersection(job.annotations)
        if chosen or not self._workers or not any(map(is_tile, job.tasks)):
            return {}
        load = Counter(self._placed.values())
        worker = min(self._workers, key=lambda name: load[name] / self._workers[name])
        self._placed[job.key] = worker
        return {"workers": [worker], "allow_other_workers": True}

    def _submit_stage(self) -> None:
        """Hand over the gathered tasks, keeping futures only of those that later jobs need."""
        stage, self._stage = self._stage, _Stage()
        if stage.tasks:
            keys = list(stage.wanted)
            with dask.annotate(**stage.annotations), _large_graphs_allowed():
                # Dask would pickle a plain dict twice more, samples and all, only to hash it.
                graph = HighLevelGraph.from_collections(self._token, stage.tasks)
                futures = self._client.get(graph, keys, sync=False, fifo_timeout=0)
            self._futures.update(zip(keys, futures, strict=True))
        for key in stage.spent:
            self._futures.pop(key).release()

    def forget(self, key: Key) -> None:
        """Let a job's value go, as all that need it have been submitted."""
        if key in self._stage.wanted:
            self._stage.wanted.remove(key)
        elif self._stage.tasks:
            self._stage.spent.append(key)
        else:
            self._futures.pop(key).release()

    def finished(self, key: Key, waited: bool) -> None:
        """Note that a job is done, and whether the consumer had to wait for it."""
        self._placed.pop(key, None)
        if waited:
            self._waits.append(time.monotonic())

    def close(self) -> None:
        """Give up what is queued, and wait for what is running, which cannot be interrupted."""
        if not (self._futures or self._submitting) or self._client.status != "running":
            return
        from distributed import Future

        with suppress(OSError):
            # A traceback may hold a future that was never handed back. Cancel no other: when that
            # reaches a dependent task without a future, the scheduler drops the whole client.
            if self._submitting and self._submitting in self._client.futures:
                self._client.cancel([Future(self._submitting, self._client)])
            for future in self._futures.values():
                future.release()
            deadline = time.monotonic() + _DRAIN_SECONDS
            is_busy = True
            while is_busy and time.monotonic() < deadline:
                time.sleep(0.05)
                held = self._client.run(_holds_jobs, self._token, on_error="ignore")
                is_busy = any(held.values())


class _Stage:
    """Tasks before the tiles, gathered to be submitted as one graph under their own keys."""

    def __init__(self) -> None:
        self.tasks: dict[DaskKey, GraphNode] = {}
        self.annotations: Annotations = {}
        #: Those of the tasks that later jobs need.
        self.wanted: set[Key] = set()
        #: Earlier values, which can go once these tasks are submitted.
        self.spent: list[Key] = []

    def add(self, job: Job) -> None:
        self.tasks.update(cast(dict[DaskKey, GraphNode], job.tasks))  # it holds no batch
        self.annotations = job.annotations
        self.wanted.add(job.key)


def _holds_jobs(token: str, dask_worker: Worker) -> bool:
    """Return whether a worker still has any of a runner's jobs. It runs on that worker."""
    return any(token in key for key in list(dask_worker.state.tasks) if isinstance(key, str))


_lock = threading.Lock()
_submitters: set[int] = set()
_raised_threshold = ExitStack()


@contextmanager
def _large_graphs_allowed() -> Iterator[None]:
    """Silence Dask's warning: the samples travel in the graph so that they outlive any worker.

    The setting is the whole process's, so the first to enter makes it and the last undoes it.
    """
    try:
        with _lock:
            if not _submitters:
                setting = {"distributed.admin.large-graph-warning-threshold": "1 PB"}
                _raised_threshold.enter_context(dask.config.set(setting))
            _submitters.add(threading.get_ident())
        yield
    finally:
        with _lock:
            _submitters.discard(threading.get_ident())
            if not _submitters:
                _raised_threshold.close()
