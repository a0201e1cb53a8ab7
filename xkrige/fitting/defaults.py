"""What a call leaves open: the order of its drift, and its neighbourhood."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from xkrige.fitting.criteria import thinned
from xkrige.kernels.index import Index
from xkrige.kernels.search.nearest import Query
from xkrige.kernels.search.tree import curve
from xkrige.kriging.holdout import leave_one_out, places, without
from xkrige.kriging.problem import Data, KrigingSpec, Request
from xkrige.kriging.solvers.routes import has_standard_samples
from xkrige.kriging.solvers.solver import make_solver
from xkrige.model.search import Search
from xkrige.model.structures import Nugget
from xkrige.support.supports import Supports

#: Up to this many samples, every target uses them all.
CHEAP = 600
#: A neighbourhood will do if its mean variance is within this factor of the best one's.
_ENOUGH = 1.01
_PROBES, _BLOCKS = 256, 16


def choose_search(data: Data, spec: KrigingSpec, has_north: bool) -> Search | None:
    """The cheapest neighbourhood that a larger one barely improves, at places among the samples.

    It depends on the samples and the model alone, so any targets get the same map.
    """
    if len(data) <= CHEAP:
        return None
    fewest, d = max(32, 4 * len(spec.terms)), spec.terms.dimensions
    if not has_standard_samples(data, spec):
        return Search(fewest)
    data, rng = _middle(replace(data, values=data.values[:, :1])), np.random.default_rng(0)
    ends, share = (
        data.supports.rows[:, rng.integers(len(data), size=(2, _PROBES))],
        rng.random(_PROBES),
    )
    probes = ends[:, 0] + share * (ends[:, 1] - ends[:, 0])
    # A probe takes its nearest sample's covariates, and on a globe is drawn out to the surface.
    nearest = Index(data.supports.rows[:d]).nearest(probes, Query(1, np.inf, 0))[:, 0]
    if d > spec.field.axes and not has_north:
        for _ in range(2):
            probes[:d] = (probes[:d] + 15 * data.supports.rows[:d, nearest]) / 16
    probes[d:] = data.supports.rows[d:, nearest]

    def variance(search: Search) -> float:
        found = (
            make_solver(data, replace(spec, search=search))
            .solve(Supports(probes), Request())
            .variance
        )
        return float(np.mean(found[np.isfinite(found)])) if np.isfinite(found).any() else 0.0

    shaped = [s._ellipse for s in spec.field.model.structures if not isinstance(s, Nugget)]
    shapes = dict.fromkeys([Search(fewest), *(Search(fewest, **e._asdict()) for e in shaped)])
    plain = min(shapes, key=variance) if len(shapes) > 1 else Search(fewest)
    searches = [replace(plain, n=fewest * k // 2) for k in (2, 3, 4, 8)]
    variances = {search: variance(search) for search in searches}
    if has_north and variances[searches[0]] > _ENOUGH * variances[searches[-1]]:
        # Beside a gap the nearest samples all lie on one side.
        balanced = [replace(plain, n=fewest * k, sectors=8) for k in (1, 2, 4)]
        searches = [*searches[:3], *balanced[:2], searches[3], balanced[2]]
        variances |= {search: variance(search) for search in balanced}
    return next(s for s in searches if variances[s] <= _ENOUGH * min(variances.values()))


def _middle(data: Data, most: int = 200_000) -> Data:
    """A compact part of many samples, at their full density."""
    for axis in (0, 1) if len(data) > most else ():
        share = (most / len(data)) ** (1 if axis else 0.5)
        row = data.supports.rows[axis]
        low, high = np.quantile(row[:: 1 + len(row) // 10_000], [0.5 - share / 2, 0.5 + share / 2])
        data = data.take((row >= low) & (row <= high))
    return data


def choose_degree(data: Data, specs: Mapping[int, KrigingSpec]) -> tuple[int, dict[int, float]]:
    """The lowest degree whose cross-validation is about the best, and each degree's RMSE.

    A drift matters most away from the samples, so whole blocks are left out as well as single ones.
    """
    data = thinned(replace(data, values=data.values[:, :12]), CHEAP)
    d, index = next(iter(specs.values())).terms.dimensions, np.arange(len(data))[data.primary]
    blocks = np.array_split(
        index[curve(data.supports.rows[:d, index])[0]],
        min(_BLOCKS, len(np.unique(places(data, d)[index]))),
    )
    request, squares = Request(columns=range(data.values.shape[1])), {}
    for degree, spec in specs.items():
        errors = np.zeros((2, *data.values.shape))
        errors[0, index] = leave_one_out(data, spec, index, request).estimate[0].T
        for block in blocks:
            errors[1, block] = without(data, spec, block, request).estimate[0].T
        squares[degree] = np.nan_to_num(
            (errors - data.values)[:, index] ** 2, nan=data.values.var()
        ).mean(axis=-1)
    least = np.min([s.mean(axis=1) for s in squares.values()], axis=0)[:, None] + 1e-300
    losses = {degree: (s / least).mean(axis=0) for degree, s in squares.items()}
    best = min(losses.values(), key=np.mean)
    rounding = 1e-16 * data.values.var() / least.mean()
    chosen = next(
        degree
        for degree, loss in losses.items()
        if np.mean(loss - best) <= np.std(loss - best) / np.sqrt(len(best)) + rounding
    )
    return chosen, {degree: float(np.sqrt(s[0].mean())) for degree, s in squares.items()}
