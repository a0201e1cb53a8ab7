"""Time and memory."""

import multiprocessing
import os
import resource
import sys
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import median
from time import perf_counter
from typing import Any, NamedTuple
from unittest import mock

from dask.system import CPU_COUNT as CORES

__all__ = ["CORES", "Process", "Timed", "best_of", "in_fresh_process", "median_ratio", "timed"]


class Timed(NamedTuple):
    value: Any
    seconds: float


class Process(NamedTuple):
    value: Any
    seconds: float
    peak_bytes: int


def timed(function: Callable[[], Any]) -> Timed:
    """Call once."""
    start = perf_counter()
    value = function()
    return Timed(value, perf_counter() - start)


def best_of(
    function: Callable[[], Any],
    *,
    warm_up: Callable[[], Any] | None = None,
    runs: int = 3,
    budget: float = 3.0,
) -> Timed:
    """The fastest of up to ``runs`` calls. None starts once ``budget`` seconds are spent.

    ``warm_up`` is called first, off the clock; by default it is ``function`` itself.
    """
    (warm_up or function)()
    deadline = perf_counter() + budget
    best = timed(function)
    for _ in range(runs - 1):
        if perf_counter() > deadline:
            break
        best = min(best, timed(function), key=lambda run: run.seconds)
    return best


def median_ratio(first: Callable[[], Any], second: Callable[[], Any], pairs: int = 9) -> float:
    """The time of one function over another's. They take turns, so that noise hits both alike."""
    first(), second()
    return median(timed(first).seconds / timed(second).seconds for _ in range(pairs))


def in_fresh_process(
    function: Callable[..., Any], *args: Any, env: Mapping[str, str] | None = None
) -> Process:
    """Call a module-level function in a new interpreter, with ``env`` added to its environment.

    The seconds are those of the call. The peak is that of the whole process's resident memory,
    without any processes that it starts in turn.
    """
    with (
        mock.patch.dict(os.environ, env or {}),
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
    ):
        return pool.submit(_call, function, args).result()


def _call(function: Callable[..., Any], args: tuple) -> Process:
    return Process(*timed(lambda: function(*args)), _peak_bytes())


def _peak_bytes() -> int:
    if sys.platform == "linux":  # where getrusage would inherit the parent's peak
        status = Path("/proc/self/status").read_text()
        return 1024 * int(status.partition("VmHWM:")[2].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
