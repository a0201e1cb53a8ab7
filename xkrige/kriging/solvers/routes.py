"""The choice between the two solvers."""

from contextlib import nullcontext

from xkrige.kriging.problem import Data, Method
from xkrige.kriging.solvers.moving import Moving
from xkrige.kriging.solvers.unique import Unique
from xkrige.kriging.threads import one_blas_thread

Solver = Moving | Unique


def make_solver(data: Data, method: Method) -> Solver:
    """Index or factorise the samples, once for all targets."""
    if method.search is not None:
        return Moving(data, method)
    # Every tile waits for a large factorisation, so that alone may use BLAS's own threads.
    with one_blas_thread() if len(data) <= 3000 else nullcontext():
        return Unique(data, method)
