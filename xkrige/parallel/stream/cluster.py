"""Run jobs on a `distributed` cluster."""

from __future__ import annotations

import itertools
import math
import time
import uuid
from collections import Counter
from contextlib import suppress
from typing import TYPE_CHECKING

import dask
from dask.task_spec import TaskRef

from xkrige.parallel.stream.jobs import BatchKey, Job, JobFuture, Key, is_paced, run_job

if TYPE_CHECKING:
    from distributed import Client, Worker

_POLL_SECONDS = 2.0
_DRAIN_SECONDS = 30.0


class ClusterRunner:
    """Submits each job as one task. The cluster runs it again if a worker is lost."""

    def __init__(self, client: Client) -> None:
        self._client = client
        #: Part of every task's key, to tell this runner's tasks from others on the cluster.
        self._token = uuid.uuid4().hex
        #: The number of threads of each worker.
        self._workers: dict[str, int] = {}
        self._polled = -math.inf
        #: The worker of each job under way.
        self._unfinished: dict[Key, str | None] = {}
        self._numbers = itertools.count()

    def threads(self) -> int:
        """Return the cluster's number of threads, asking it again only every few seconds."""
        if time.monotonic() - self._polled > _POLL_SECONDS:
            self._workers = self._client.nthreads()
            self._polled = time.monotonic()
        return sum(self._workers.values()) or 1

    def submit(self, job: Job, inputs: list[JobFuture]) -> JobFuture:
        """Submit a job, preferably to the worker with the fewest jobs for each thread."""
        # Left to itself the scheduler keeps short tasks next to a large solver, on one worker.
        load = Counter(self._unfinished.values())
        worker = min(self._workers, key=lambda w: load[w] / self._workers[w], default=None)
        where = {"workers": [worker], "allow_other_workers": True} if worker else {}
        number = next(self._numbers)
        kind = "window" if isinstance(job.key, BatchKey) else "shared"
        key = f"krige-{kind}-{self._token}-{number}"
        if is_paced(job):  # noted first, since Ctrl-C may come in the middle of submitting
            self._unfinished[job.key] = worker
        # The samples travel inside one job, so that they outlive any worker.
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 PB"}):
            remote = map(TaskRef, job.remote)
            return self._client.submit(
                run_job, job, *inputs, *remote, key=key, priority=-number, **where
            )

    def finished(self, key: Key) -> None:
        """Note that a job's outcome has been collected."""
        del self._unfinished[key]

    def close(self) -> None:
        """Cancel what is queued, and wait for what is running, which cannot be interrupted."""
        if not self._unfinished or self._client.status != "running":
            return
        from distributed import Future

        deadline = time.monotonic() + _DRAIN_SECONDS
        with suppress(OSError):
            # Cancel by key, as a traceback may hold futures that were never handed back.
            keys = [key for key in list(self._client.futures) if self._token in str(key)]
            self._client.cancel([Future(key, self._client) for key in keys])
            while time.monotonic() < deadline:
                busy = self._client.run(_holds_jobs, self._token, on_error="ignore")
                if not any(busy.values()):
                    break
                time.sleep(0.05)


def _holds_jobs(token: str, dask_worker: Worker) -> bool:
    """Return whether a worker still has any of a runner's tasks. It runs on that worker."""
    return any(token in key for key in list(dask_worker.state.tasks) if isinstance(key, str))
