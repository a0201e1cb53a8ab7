"""The one place that chooses each target's route through the solvers.

A *standard* call has point samples of one variable, a model made of compiled formulas and no
correlated noise, and asks for no gradient, coefficients or origin.
"""

from collections.abc import Iterator
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from xkrige.kriging.neighbourhood import Neighbourhood
from xkrige.kriging.problem import Data, KrigingSpec, Request
from xkrige.kriging.solvers.averages import large_stencils
from xkrige.model.spacetime import has_zonal_nugget
from xkrige.support.supports import Supports


class Route(Enum):
    """A way to solve a target. The first two use all samples, and the last three a blend."""

    #: One Cholesky factor of all the samples serves every target.
    ALL_SAMPLES = auto()
    #: Leave-one-out with all samples, from the inverse of that one system.
    CLOSED_FORM = auto()
    #: An average that may span many neighbourhoods takes the mean of its nodes' weights.
    AVERAGED = auto()
    #: Nearby targets eliminate their common neighbours once. The compiled sweep hands a target
    #: on to `SEPARATE` where its patch makes sharing slower or ill-conditioned.
    SHARED = auto()
    #: The sweep finds the neighbours, and each target solves a whole system of its own.
    SEPARATE = auto()
    #: Like `SEPARATE`, from lists of neighbours: for sectors, smoothing, stacks and weights.
    LISTED = auto()
    #: Systems filled from tables of covariances, for any call that is not standard.
    GENERAL = auto()
    #: The kernel factorises each leaf once. It hands doubtful targets on to `LEAF_LAPACK`.
    LEAF_KERNEL = auto()
    #: Each leaf is an `ALL_SAMPLES` problem of its own, for any call that is not standard.
    LEAF_LAPACK = auto()
    #: Leave-one-out: each target takes `LISTED` or `GENERAL` with each of its leaves' samples.
    LEAF_LISTS = auto()


class Leg(NamedTuple):
    """The targets that take one route, and their positions among all; None if they are all."""

    route: Route
    targets: Supports
    positions: np.ndarray | None = None


def choose_routes(
    data: Data,
    spec: KrigingSpec,
    targets: Supports,
    request: Request,
    neighbourhood: Neighbourhood | None = None,
) -> Iterator[Leg]:
    """Give each target its route. Cells and kernels need the `neighbourhood` of a moving search.

    A cell takes the neighbours of its centre, unless it is larger than they reach.
    """
    if spec.search is None:
        is_closed = request.leave_out and spec.barriers is None
        yield Leg(Route.CLOSED_FORM if is_closed else Route.ALL_SAMPLES, targets)
        return
    if targets.nodes is not None and not request.leave_out:
        yield Leg(Route.AVERAGED, targets)
        return
    route = route_of_one_neighbourhood(data, spec, request)
    if targets.stencil is not None and has_zonal_nugget(spec.field.model):
        route = Route.GENERAL  # the kernel would count that nugget at a node that lies on a sample
    if spec.search.blend:
        route = _route_of_leaves(route, spec, request)
    rest = np.ones(len(targets), bool)
    if targets.stencil is not None:
        assert neighbourhood is not None
        for positions, large in large_stencils(neighbourhood, targets):
            rest[positions] = False
            yield Leg(Route.AVERAGED, large, positions)
    is_swept = route in (Route.SHARED, Route.SEPARATE)
    if is_swept and spec.barriers is not None and neighbourhood is not None:
        # The sweep knows no barriers, so it keeps only the targets that are clear of them.
        blocked = rest & neighbourhood.may_be_blocked(targets, request)
        rest &= ~blocked
        yield from _leg_of(Route.LISTED, targets, blocked)
    yield from _leg_of(route, targets, rest)


def _leg_of(route: Route, targets: Supports, which: np.ndarray) -> Iterator[Leg]:
    """Yield the leg of the targets in a mask, if there are any."""
    if which.all():
        yield Leg(route, targets)
    elif which.any():
        yield Leg(route, targets.take(which), np.flatnonzero(which))


def has_standard_samples(data: Data, spec: KrigingSpec) -> bool:
    """Return whether the compiled kernel can compute these samples' covariances itself."""
    return data.supports.are_points and spec.field.packed is not None and spec.error is None


def route_of_one_neighbourhood(data: Data, spec: KrigingSpec, request: Request) -> Route:
    """Return the route of targets that each have a single moving neighbourhood."""
    assert spec.search is not None
    asks_for_more = request.gradient or request.coefficients or request.origin
    if asks_for_more or not has_standard_samples(data, spec):
        return Route.GENERAL
    takes_the_nearest = spec.search.sectors == 1 and not spec.search.smooth
    needs_weights = request.weights or request.columns != range(1)
    if needs_weights or not takes_the_nearest:
        return Route.LISTED
    return Route.SHARED if _can_share(spec, request) else Route.SEPARATE


def _route_of_leaves(alone: Route, spec: KrigingSpec, request: Request) -> Route:
    """Return a blend's route for targets that would take `alone` in a moving neighbourhood."""
    if request.leave_out:
        return Route.LEAF_LISTS
    is_compiled = alone is not Route.GENERAL and _can_share(spec, request)
    return Route.LEAF_KERNEL if is_compiled else Route.LEAF_LAPACK


def _can_share(spec: KrigingSpec, request: Request) -> bool:
    """Return whether the kernel can eliminate samples once for many targets.

    That needs a covariance. Power gets one by adding a constant, which would alter the drift.
    """
    order = spec.field.order
    asks_for_drift = request.drift or request.lagrange
    return order < 0 or (order == 0 and not asks_for_drift)
