"""Load kernels from caches that cannot be written, such as that of a read-only install.

Numba passes over any folder that it cannot write to, whatever that folder holds. It has no public
way to read one, so this is the only module that builds on its cache's classes.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

from numba.core.caching import CompileResultCacheImpl, FunctionCache, NullCache

#: Numba's first three places: NUMBA_CACHE_DIR, the package's own folders, and the user's cache.
_LOCATORS = CompileResultCacheImpl._locator_classes[:3]


def _read_only_cache(locator: type) -> type[FunctionCache]:
    """Return a kind of cache that can be made only if the locator's folder is read-only."""

    def ensure_cache_path(self: object) -> None:
        folder = vars(self)["_cache_path"]
        if not os.path.isdir(folder):
            raise FileNotFoundError(folder)
        try:
            locator.ensure_cache_path(self)  # type: ignore[attr-defined]
        except OSError:
            return
        raise FileExistsError(folder)  # Numba itself decides whether to use a writable one

    reader = type("ReadOnlyLocator", (locator,), {"ensure_cache_path": ensure_cache_path})
    storage = type("ReadOnlyStorage", (CompileResultCacheImpl,), {"_locator_classes": [reader]})
    return type("ReadOnlyCache", (FunctionCache,), {"_impl_class": storage})


_READ_ONLY_CACHES = [_read_only_cache(locator) for locator in _LOCATORS]


class KernelCache(NullCache):
    """Numba's own cache of a function, if one can be written, and behind it the read-only ones."""

    def __init__(self, function: Callable[..., object]) -> None:
        self._function = function
        self._writable: FunctionCache | NullCache
        try:
            self._writable = FunctionCache(function)
        except RuntimeError:  # no folder can be written
            self._writable = NullCache()

    @property
    def cache_path(self) -> str | None:
        """The folder to which new compilations go."""
        return self._writable.cache_path

    @cached_property
    def _read_only(self) -> list[FunctionCache]:
        caches = []
        for kind in _READ_ONLY_CACHES:
            with suppress(RuntimeError):  # its folder is missing or writable
                caches.append(kind(self._function))
        return caches

    def load_overload(self, sig: object, target_context: object) -> object:
        """Return the compiled function from the first cache that has it, or None."""
        if (compiled := self._writable.load_overload(sig, target_context)) is not None:
            return compiled
        for cache in self._read_only:
            with suppress(OSError):  # another user's files may be unreadable too
                if (compiled := cache.load_overload(sig, target_context)) is not None:
                    return compiled
        return None

    def save_overload(self, sig: object, cres: object) -> None:
        """Keep a compiled function, if there is anywhere to keep it."""
        self._writable.save_overload(sig, cres)

    def flush(self) -> None:
        """Empty the cache that can be written."""
        self._writable.flush()
