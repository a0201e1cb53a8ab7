"""How the kernels are compiled, and how arrays are handed to them."""

import gc
import hashlib
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event
from numba.core.dispatcher import Dispatcher
from numba.extending import register_jitable
from numpy.typing import ArrayLike, DTypeLike

from xkrige.kernels.cache import KernelCache
from xkrige.kernels.linking import Deferred, SelfContained

F = TypeVar("F", bound=Callable[..., object])

# Compiled code allocates nothing: Python hands it all its arrays. Without the runtime there are
# no atomic reference counts in the inner loops. Numba's own annotations do not list `_nrt`.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}
_STEP_OPTIONS = _OPTIONS | {"no_cfunc_wrapper": True, "pipeline_class": Deferred}

#: Files outside the kernels' folder whose constants are compiled in, relative to that folder.
_CONSTANTS = ("../model/status.py", "../model/drift.py")


#: The type for the bounds of a hot loop. Numba wraps a signed index around if it is negative,
#: which costs more than the load itself.
unsigned = np.uint32


def source_digest(folder: Path) -> str:
    """Return a digest of every Python file below `folder`, and of the constants compiled in.

    Numba checks a cached function against its own file only, but ours call into one another's.
    Each compiled function's name carries this digest, so an edit anywhere compiles them all anew.
    """
    nested = sorted(folder.rglob("*.py"), key=lambda path: path.relative_to(folder).parts)
    paths = [*nested, *(folder / name for name in _CONSTANTS)]
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:10]


_DIGEST = source_digest(Path(__file__).parent)


#: Said at the first compilation, which can look like a hang.
_NOTICE = "xkrige is compiling kernels on first use. `xkrige warmup` compiles them all ahead."

#: Every kernel that `entry` has made.
_ENTRIES: list[Callable[..., object]] = []


def _is_entry(compilation: event.Event) -> bool:
    """Return whether Numba's event is about one of our entries."""
    return getattr(compilation.data["dispatcher"], "__qualname__", "").endswith(_DIGEST)


class _Notice(event.Listener):
    """Tell a terminal, once, that kernels are compiling. Loading a cached one does not count."""

    is_due = True

    def on_start(self, started: event.Event) -> None:
        if self.is_due and _is_entry(started):
            self.is_due = False
            # Standard error may be missing, closed, or replaced by something that only writes.
            with suppress(AttributeError, OSError, ValueError):
                if sys.stderr.isatty():
                    print(_NOTICE, file=sys.stderr, flush=True)

    def on_end(self, ended: event.Event) -> None:
        pass


class _CollectionPause(event.Listener):
    """Collect no garbage while an entry compiles, which saves about a fourteenth of the time.

    Numba compiles under one lock, so two pauses never overlap.
    """

    _paused_for: object = None

    def on_start(self, started: event.Event) -> None:
        if _is_entry(started) and gc.isenabled():
            self._paused_for = started.data["dispatcher"]
            gc.disable()

    def on_end(self, ended: event.Event) -> None:
        if ended.data["dispatcher"] is self._paused_for:
            self._paused_for = None
            gc.enable()


_notice = _Notice()
event.register("numba:compile", _notice)
event.register("numba:compile", _CollectionPause())


def skip_notice() -> None:
    """Do not announce compilation in this process."""
    _notice.is_due = False


def is_jit_on() -> bool:
    """Return whether kernels are compiled, rather than run as plain Python."""
    return all(isinstance(kernel, Dispatcher) for kernel in _ENTRIES)


def cache_folder() -> Path | None:
    """Return the folder that holds all the kernels' caches, or None if one has nowhere to go."""
    folders = [kernel.stats.cache_path for kernel in _ENTRIES if isinstance(kernel, Dispatcher)]
    if not folders or not all(folders):
        return None
    return Path(os.path.commonpath(list(map(str, folders))))


def entry(function: F) -> F:
    """Compile a function that Python calls: cached on disk, and run without the GIL."""
    function.__qualname__ += f"_{_DIGEST}"
    kernel = numba.njit(nogil=True, pipeline_class=SelfContained, **_OPTIONS)(function)
    if isinstance(kernel, Dispatcher):
        vars(kernel)["_cache"] = KernelCache(function)  # where `cache=True` would put Numba's own
    _ENTRIES.append(kernel)
    return kernel


def step(function: F) -> F:
    """Mark a function that compiled code calls."""
    return register_jitable(**_STEP_OPTIONS)(function)


def inline(function: F) -> F:
    """Mark a small function that compiled code calls in its inner loops."""
    return register_jitable(forceinline=True, **_STEP_OPTIONS)(function)


def frozen(array: ArrayLike, dtype: DTypeLike = np.float64) -> np.ndarray:
    """Return a contiguous read-only view of an array.

    Numba compiles again for each layout and for read-only arrays, which is how a Dask worker may
    receive them. Passing every input like this keeps to one compilation.
    """
    contiguous = np.asarray(array, dtype, order="C")
    view = contiguous.view() if contiguous.flags.aligned else contiguous.copy()
    view.flags.writeable = False
    return view
