"""How the engine's functions are compiled, and how arrays are handed to them."""

import gc
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

# Compiled code allocates nothing: Python hands it all its arrays. Without the runtime there are
# no atomic reference counts in the inner loops.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}

# Numba checks a cached function against its own file only, but ours call into one another's.
# So each one's name carries a digest of all the compiled files, and of the constants they read.
_HERE = Path(__file__).parent
_TEXTS = [path.read_bytes() for path in sorted(_HERE.glob("*.py"))]
_SOURCES = [text for text in _TEXTS if re.search(rb"^@(entry|step|inline)", text, re.MULTILINE)]
_SOURCES += [(_HERE / name).read_bytes() for name in ("jit.py", "status.py", "../model/drift.py")]
_DIGEST = hashlib.sha256(b"".join(_SOURCES)).hexdigest()[:10]


class _CollectionPause(event.Listener):
    """Collect no garbage while an entry compiles, which saves about a fourteenth of the time.

    Numba compiles under one lock, so two pauses never overlap.
    """

    _paused_for: Any = None

    def on_start(self, started: Any) -> None:
        dispatcher = started.data["dispatcher"]
        if gc.isenabled() and getattr(dispatcher, "__qualname__", "").endswith(_DIGEST):
            self._paused_for = dispatcher
            gc.disable()

    def on_end(self, ended: Any) -> None:
        if ended.data["dispatcher"] is self._paused_for:
            self._paused_for = None
            gc.enable()


event.register("numba:compile", _CollectionPause())


def entry(function: F) -> F:
    """Compile a function that Python calls: cached on disk, and run without the GIL."""
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        return numba.njit(nogil=True, **_OPTIONS)(function)


def step(function: F) -> F:
    """Mark a function that compiled code calls."""
    return register_jitable(no_cfunc_wrapper=True, **_OPTIONS)(function)


def inline(function: F) -> F:
    """Mark a small function that compiled code calls in its inner loops."""
    return register_jitable(no_cfunc_wrapper=True, forceinline=True, **_OPTIONS)(function)


def frozen(array: Any, dtype: Any = np.float64) -> np.ndarray:
    """A contiguous read-only view.

    Numba compiles again for each layout and for read-only arrays, which is how a Dask worker may
    receive them. Passing every input like this keeps to one compilation.
    """
    view = np.require(array, dtype, ["C_CONTIGUOUS", "ALIGNED", "ENSUREARRAY"]).view()
    view.flags.writeable = False
    return view
