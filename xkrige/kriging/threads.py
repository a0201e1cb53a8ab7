"""Dask owns the threads: BLAS runs on one while any tile is being solved."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_users: list[Any] = []


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is the whole process's, so the first to enter sets it and the last restores it."""
    with _lock:
        _users.append(None if _users else _controller().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            if (limit := _users.pop()) is not None:
                limit.restore_original_limits()
