"""Records that wait on disk between tasks.

A shuffle holds every sample until the last partition is read, and only a cluster's workers can
spill. So large records go to a file in Dask's ``temporary-directory``, which lasts as long as they
do.
"""

import os
import tempfile
import weakref
from collections.abc import Callable

import dask
import numpy as np

#: Fewer bytes than this are not worth a file.
_SMALL = 2**20


class _File:
    """A temporary file, which is removed with the last reference to it."""

    def __init__(self, records: np.ndarray) -> None:
        folder = dask.config.get("temporary-directory", None)
        handle, self.path = tempfile.mkstemp(".records", "xkrige-", folder)
        weakref.finalize(self, os.unlink, self.path)
        with open(handle, "wb") as file:
            file.write(np.ascontiguousarray(records).data)


class Stored:
    """An array of (records, numbers). A pickle holds the records themselves, so it can travel."""

    def __init__(self, records: np.ndarray) -> None:
        self._width = records.shape[1]
        self._range = range(len(records))
        self._source = records if records.nbytes < _SMALL else _File(records)

    def __reduce__(self) -> tuple[Callable[[np.ndarray], "Stored"], tuple[np.ndarray]]:
        return Stored, (self.load(),)

    def __sizeof__(self) -> int:
        """The bytes that it takes to move the records."""
        return 8 * self._width * len(self._range)

    def cut(self, start: int, stop: int) -> "Stored":
        """Return some of the records, without reading them."""
        part = object.__new__(Stored)
        vars(part).update(vars(self), _range=self._range[start:stop])
        return part

    def load(self) -> np.ndarray:
        start, count = self._range.start, len(self._range)
        if isinstance(self._source, np.ndarray):
            return self._source[start : start + count]
        offset = 8 * self._width * start
        flat = np.fromfile(self._source.path, count=count * self._width, offset=offset)
        return flat.reshape(count, self._width)
