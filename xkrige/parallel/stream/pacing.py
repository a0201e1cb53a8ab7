"""Choose a runner for the active scheduler, and keep only a few jobs under way on it."""

from collections import Counter
from collections.abc import Generator, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from queue import Empty, SimpleQueue

import dask
import dask.multiprocessing
import dask.threaded
from dask.base import get_scheduler
from dask.local import get_sync
from dask.system import CPU_COUNT

from xkrige.parallel.stream.cluster import ClusterRunner
from xkrige.parallel.stream.jobs import (
    BatchKey,
    Job,
    JobFuture,
    Key,
    Outcome,
    is_paced,
    run_job,
    run_job_with,
)
from xkrige.parallel.stream.local import LocalRunner

Runner = LocalRunner | ClusterRunner

_JOBS_PER_THREAD = 3


def local_threads() -> int:
    """Return how many threads or processes Dask's local schedulers would use."""
    return dask.config.get("num_workers", None) or CPU_COUNT


@contextmanager
def open_runner(lazy: bool) -> Iterator[Runner]:
    """Yield the runner for Dask's active scheduler. If nothing is lazy, jobs run in this thread."""
    get = (get_scheduler() or dask.threaded.get) if lazy else get_sync
    client = getattr(get, "__self__", None)
    threads = local_threads()
    own_pool = dask.config.get("pool", None) is None
    with ExitStack() as stack:
        runner: Runner
        if client is not None and hasattr(client, "nthreads") and hasattr(client, "submit"):
            runner = ClusterRunner(client)
        elif get is get_sync:
            runner = LocalRunner(run_job, None)
        elif get is dask.threaded.get and own_pool:
            runner = LocalRunner(run_job, threads)
        else:
            if get is dask.multiprocessing.get and own_pool:
                get = partial(get, pool=stack.enter_context(_process_pool(threads)))
                # The pool runs the initializer; Dask would warn with each job that it ignores it.
                stack.enter_context(dask.config.set({"multiprocessing.initializer": None}))
            runner = LocalRunner(partial(run_job_with, get), threads)
        yield stack.enter_context(closing(runner))


def _process_pool(size: int) -> ProcessPoolExecutor:
    """Start the processes once, where Dask would start them for every job."""
    initializer = dask.config.get("multiprocessing.initializer", None)
    return ProcessPoolExecutor(size, dask.multiprocessing.get_context(), initializer)


def _next_done(done: SimpleQueue[Key]) -> Key:
    """Return the key of the next job to finish.

    The wait is in short spells, because on Windows Ctrl-C cannot end an open-ended one.
    """
    while True:
        with suppress(Empty):
            return done.get(timeout=0.1)


def run_paced(jobs: list[Job], runner: Runner) -> Generator[tuple[int, Outcome], None, None]:
    """Keep the runner supplied, and yield each batch's number and outcome as it finishes."""
    users = Counter(key for job in jobs for key in job.inputs)
    shared: dict[Key, JobFuture] = {}  # kept until the last of their users is submitted
    under_way: dict[Key, JobFuture] = {}
    done: SimpleQueue[Key] = SimpleQueue()

    def submit(job: Job) -> None:
        future = runner.submit(job, [shared[key] for key in job.inputs])
        users.subtract(job.inputs)
        for key in job.inputs:
            if not users[key]:
                del shared[key]
        if users[job.key]:
            shared[job.key] = future
        if is_paced(job):
            under_way[job.key] = future
            future.add_done_callback(lambda _: done.put(job.key))

    def collect() -> Iterator[tuple[int, Outcome]]:
        """Wait for one job, and yield its outcome if it is a batch."""
        key = _next_done(done)
        future = under_way.pop(key)
        if isinstance(key, BatchKey):
            yield key.number, future.result()
        elif future.exception() is not None:
            future.result()  # raises it; a shared value itself is never fetched
        runner.finished(key)

    try:
        for job in jobs:
            while len(under_way) >= _JOBS_PER_THREAD * runner.threads():
                yield from collect()
            submit(job)
        while under_way:
            yield from collect()
    finally:
        shared.clear()
        under_way.clear()
