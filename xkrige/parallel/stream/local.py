"""Run jobs from this process."""

import contextvars
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial

from xkrige.parallel.stream.jobs import Job, Key, Outcome


class LocalRunner:
    """Runs each job when its inputs are ready: in a pool of threads, or with none, at once."""

    def __init__(self, execute: Callable[..., Outcome], threads: int | None) -> None:
        self._execute, self._threads = execute, threads
        self._pool = ThreadPoolExecutor(threads, "xkrige") if threads else None
        self._context = contextvars.copy_context()
        self._waiting: dict[Key, tuple[Job, list[Future], Future]] = {}

    def threads(self) -> int:
        return self._threads or 1

    def submit(self, job: Job, inputs: list[Future]) -> Future:
        if job.remote:
            raise RuntimeError(
                f"{job.remote[0]!r} is held by a Dask cluster: make its Client the scheduler."
            )
        future: Future = Future()
        if self._pool is None:
            future.set_result(self._execute(job, *(each.result() for each in inputs)))
        else:
            self._waiting[job.key] = job, inputs, future
            self._start_when_ready(job.key)
        return future

    def _start_when_ready(self, key: Key, _finished: Future | None = None) -> None:
        pending = next((each for each in self._waiting[key][1] if not each.done()), None)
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

    def finished(self, key: Key) -> None:
        pass

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
