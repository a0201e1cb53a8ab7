"""The choice between the two solvers."""

from .moving import Moving
from .task import Data, Method
from .unique import Unique

Solver = Moving | Unique


def make_solver(data: Data, method: Method) -> Solver:
    """Index or factorise the samples, once for all targets."""
    return Unique(data, method) if method.search is None else Moving(data, method)
