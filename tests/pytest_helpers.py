"""Shared marks and checks that need pytest.

They are apart from `helpers`, which the benchmarks import without pytest installed.
"""

from contextlib import contextmanager

import pytest

from tests.helpers import BOTH_SOLVERS

both_solvers = pytest.mark.parametrize("neighbors", BOTH_SOLVERS)
moving_and_unique = pytest.mark.parametrize("neighbors", [12, "all"])


def assert_point(result, estimate, variance):
    """A result at one target has this estimate, and this variance to four decimals."""
    assert result.estimate.item() == pytest.approx(estimate, abs=1e-9)
    assert result.variance.item() == pytest.approx(variance, abs=5e-5)


@contextmanager
def room_for(size):
    """A context in which no file can grow beyond `size` bytes, as on a full disk."""
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
