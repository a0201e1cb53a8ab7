"""What compiling leaves behind in the process."""

import gc

import numba
import pytest

from xkrige.engine.jit import entry


def test_garbage_collection_resumes_after_compiling():
    @entry
    def twice(x):
        return 2 * x

    assert twice(2) == 4 and gc.isenabled()
    with pytest.raises(numba.TypingError):
        twice(None)
    assert gc.isenabled()
