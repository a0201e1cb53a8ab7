"""Dask owns the threads. BLAS runs on one, and only work that all tiles wait for starts more."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
#: More threads than this gain nothing on the small pieces that they share.
_MOST_THREADS = 8

_lock = threading.Lock()
#: An entry for each user of the limit. The first is the function that lifts it; the rest are None.
_users: list[Callable[[], None] | None] = []


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _release_control() -> None:
    """Let any thread change the limit next.

    Recent versions of threadpoolctl ignore all threads but the one that has set OpenBLAS's limit.
    """
    for library in _controller().lib_controllers:
        if hasattr(library, "clear_controlling_thread"):
            library.clear_controlling_thread()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread within the block.

    The limit is the whole process's, so the first to enter sets it and the last to leave lifts it.
    """
    with _lock:
        if _users:
            _users.append(None)
        else:
            limit = _controller().limit(limits=1)
            _users.append(limit.restore_original_limits)
            _release_control()
    try:
        yield
    finally:
        with _lock:
            restore = _users.pop()
            if restore is not None:
                restore()
                _release_control()


def in_threads(
    function: Callable[[_Item], _Result], items: Sequence[_Item], threads: int
) -> list[_Result]:
    """Apply a function to each item, on up to so many threads."""
    threads = min(threads, len(items), _MOST_THREADS)
    if threads < 2:
        return list(map(function, items))
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, items))
