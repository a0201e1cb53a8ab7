"""Run jobs from this process."""

import contextvars
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial

from xkrige.parallel.stream.jobs import JOBS_PER_THREAD, Job, JobFuture, Key


class LocalRunner:
    """Runs each job in a pool of threads when its inputs are ready; without threads, at once."""

    def __init__(self, execute: Callable[..., object], threads: int | None) -> None:
        self._execute = execute
        self._threads = threads
        self._pool = ThreadPoolExecutor(threads, "xkrige") if threads else None
        self._context = contextvars.copy_context()
        self._futures: dict[Key, JobFuture] = {}
        #: Each job that has not started, with the futures of its inputs and its own.
        self._waiting: dict[Key, tuple[Job, list[JobFuture], Future[object]]] = {}

    def threads(self) -> int:
        return self._threads or 1

    def limit(self) -> int:
        """Return how many jobs may be under way."""
        return JOBS_PER_THREAD * self.threads()

    def submit(self, job: Job) -> JobFuture:
        """Return the future of a job whose inputs have been submitted."""
        if job.remote:
            raise RuntimeError(
                f"{job.remote[0]!r} is held by a Dask cluster: make its Client the scheduler."
            )
        inputs = [self._futures[key] for key in job.inputs]
        future: Future[object] = Future()
        self._futures[job.key] = future
        if self._pool is None:
            future.set_result(self._execute(job, *(each.result() for each in inputs)))
        else:
            self._waiting[job.key] = job, inputs, future
            self._start_when_ready(job.key)
        return future

    def _start_when_ready(self, key: Key, _finished: JobFuture | None = None) -> None:
        """Hand a job to the pool, or try again when its next unfinished input is done."""
        _, inputs, _ = self._waiting[key]
        pending = next((each for each in inputs if not each.done()), None)
        if pending is not None:
            pending.add_done_callback(partial(self._start_when_ready, key))
        elif self._pool is not None:
            with suppress(RuntimeError):  # closed in the meantime
                self._pool.submit(self._context.copy().run, self._run, key)

    def _run(self, key: Key) -> None:
        job, inputs, future = self._waiting.pop(key)
        try:
            future.set_result(self._execute(job, *(each.result() for each in inputs)))
        except BaseException as error:
            future.set_exception(error)

    def forget(self, key: Key) -> None:
        """Let a job's value go, as all that need it have been submitted."""
        del self._futures[key]

    def finished(self, key: Key, waited: bool) -> None:
        """Do nothing: only a cluster keeps track of the jobs under way."""

    def close(self) -> None:
        """Cancel what is queued, and wait for what is running."""
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
        self._futures.clear()
