"""Choose a runner for Dask's active scheduler."""

import pickle
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from functools import partial

import cloudpickle
import dask
import dask.multiprocessing
import dask.threaded
from dask.base import get_scheduler
from dask.local import get_sync
from dask.system import CPU_COUNT

from xkrige.parallel.stream.cluster import ClusterRunner
from xkrige.parallel.stream.jobs import Job, run_job, run_job_with
from xkrige.parallel.stream.local import LocalRunner

Runner = LocalRunner | ClusterRunner


def local_threads() -> int:
    """Return how many threads Dask's local schedulers would use, or 1 in a cluster's task."""
    if _in_a_task():
        return 1
    return dask.config.get("num_workers", None) or CPU_COUNT


def _in_a_task() -> bool:
    """Return whether a worker of a cluster is running this code."""
    if "distributed" not in sys.modules:
        return False
    from distributed import get_worker

    try:
        get_worker()
    except ValueError:
        return False
    return True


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
            if _in_a_task():
                from distributed import worker_client

                stack.enter_context(worker_client())  # frees this task's thread for the jobs
            runner = ClusterRunner(client)
        elif get is get_sync:
            runner = LocalRunner(run_job, None)
        elif get is dask.threaded.get and own_pool:
            runner = LocalRunner(run_job, threads)
        elif get is dask.multiprocessing.get and own_pool:
            pool = stack.enter_context(_process_pool(threads))
            runner = LocalRunner(partial(_run_in_process, pool), threads)
        else:
            runner = LocalRunner(partial(run_job_with, get), threads)
        yield stack.enter_context(closing(runner))


def _process_pool(size: int) -> ProcessPoolExecutor:
    """Start the processes once, where Dask would start them for every job."""
    initializer = dask.config.get("multiprocessing.initializer", None)
    return ProcessPoolExecutor(size, dask.multiprocessing.get_context(), initializer)


def _run_in_process(pool: ProcessPoolExecutor, job: Job, *given: object) -> object:
    """Run a job in another process. The pool's own pickling would refuse a user's lambda."""
    return pickle.loads(pool.submit(_run_pickled, cloudpickle.dumps((job, *given))).result())


def _run_pickled(arguments: bytes) -> bytes:
    return cloudpickle.dumps(run_job(*pickle.loads(arguments)))
