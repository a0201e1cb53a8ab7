"""Dask owns the threads: BLAS runs on one while any tile is being solved."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
#: An entry for each user of the limit. The first is the function that lifts it; the rest are None.
_users: list[Callable[[], None] | None] = []


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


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
    try:
        yield
    finally:
        with _lock:
            restore = _users.pop()
            if restore is not None:
                restore()
