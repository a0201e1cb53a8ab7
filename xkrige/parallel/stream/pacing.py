"""Keep only a few jobs under way, so that the work waits for a slow consumer."""

from collections import Counter
from collections.abc import Generator, Iterable, Iterator
from contextlib import suppress
from queue import Empty, SimpleQueue

from xkrige.parallel.stream.jobs import BatchKey, Job, JobFuture, Key, Outcome, is_paced
from xkrige.parallel.stream.runners import Runner


def run_paced(jobs: list[Job], runner: Runner) -> Generator[tuple[int, Outcome], None, None]:
    """Keep the runner supplied, and yield each batch's number and outcome as it finishes."""
    #: What still needs each value: the jobs that are not yet submitted, and its own collection.
    users = Counter(key for job in jobs for key in job.inputs)
    # The jobs before the tiles have an allowance of their own, so that they crowd out no tile.
    early: dict[Key, JobFuture] = {}
    late: dict[Key, JobFuture] = {}
    done: SimpleQueue[Key] = SimpleQueue()

    def submit(job: Job, under_way: dict[Key, JobFuture]) -> None:
        future = runner.submit(job)
        if future is not None and (job.is_early or is_paced(job)):
            users[job.key] += 1
            under_way[job.key] = future
            future.add_done_callback(lambda _: done.put(job.key))
        let_go(job.inputs)

    def let_go(keys: Iterable[Key]) -> None:
        for key in keys:
            users[key] -= 1
            if not users[key]:
                runner.forget(key)

    def collect() -> Iterator[tuple[int, Outcome]]:
        """Wait for one job, and yield its outcome if it is a batch."""
        waited = done.empty()
        key = _next_done(done)
        future = early.pop(key) if key in early else late.pop(key)
        if isinstance(key, BatchKey):
            outcome = future.result()
            assert isinstance(outcome, Outcome)
            yield key.number, outcome
        elif future.exception() is not None:
            future.result()  # raises it; a shared value itself is never fetched
        runner.finished(key, waited)
        let_go([key])

    try:
        for job in jobs:
            under_way = early if job.is_early else late
            while len(under_way) >= runner.limit():
                yield from collect()
            submit(job, under_way)
        while early or late:
            yield from collect()
    finally:
        early.clear()
        late.clear()


def _next_done(done: SimpleQueue[Key]) -> Key:
    """Return the key of the next job to finish.

    The wait is in short spells, because on Windows Ctrl-C cannot end an open-ended one.
    """
    while True:
        with suppress(Empty):
            return done.get(timeout=0.1)
