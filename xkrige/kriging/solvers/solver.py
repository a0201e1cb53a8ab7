"""The samples of a call, prepared once for all its targets."""

from contextlib import nullcontext

from xkrige.kriging.problem import Data, KrigingSpec
from xkrige.kriging.solvers.blended import Blended
from xkrige.kriging.solvers.moving import Moving
from xkrige.kriging.solvers.sighted import Sighted
from xkrige.kriging.solvers.unique import Unique
from xkrige.kriging.threads import one_blas_thread

Solver = Moving | Unique


def make_solver(data: Data, spec: KrigingSpec) -> Solver:
    """Index or factorise the samples, once for all targets."""
    if spec.search is not None:
        return Blended(data, spec) if spec.search.blend else Moving(data, spec)
    if spec.barriers is not None:
        return Sighted(data, spec)
    # Every tile waits for a large factorisation, so that alone may use BLAS's own threads.
    with one_blas_thread() if len(data) <= 3000 else nullcontext():
        return Unique(data, spec)
