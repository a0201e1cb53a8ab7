"""What a call leaves open: the order of its drift, and its neighbourhood."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from xkrige.fitting.criteria import thinned
from xkrige.kernels.index import Index
from xkrige.kernels.search.nearest import Query
from xkrige.kernels.search.tree import curve
from xkrige.kriging.holdout import leave_one_out, places, without
from xkrige.kriging.problem import Data, KrigingSpec, Request
from xkrige.kriging.solvers.routes import has_standard_samples
from xkrige.kriging.solvers.solver import make_solver
from xkrige.model.search import MAX_NEIGHBORS, Search
from xkrige.model.spacetime import SpaceTime, has_spans, is_space_time
from xkrige.model.structures import Model, Nugget, total
from xkrige.support.supports import Supports

#: Up to this many samples, every target uses them all.
CHEAP = 600
#: The share of the mean variance that each doubling of a blend must gain, to be worth its time.
_GAINS = (0.005, 0.01, 0.02)
#: The multiples of a model's own ratio of time to distance that a search may have.
_TIME_FACTORS = (1, 1 / 3, 3, 1 / 9, 9)
#: The number of places at which neighbourhoods are compared.
_PROBES = 256
#: The most blocks that are left out in turn when drifts are compared.
_BLOCKS = 16


def choose_search(data: Data, spec: KrigingSpec, has_north: bool) -> Search | None:
    """Return the smallest blend that a larger one barely improves; None for all samples.

    Neighbourhoods are compared by their kriging variance at places among the samples. The choice
    depends on the samples and the model alone, so any targets get the same map.
    """
    if len(data) <= CHEAP:
        return None
    fewest = min(max(32, 4 * len(spec.terms)), MAX_NEIGHBORS)
    if not has_standard_samples(data, spec):
        return across_time(Search(fewest, blend=True), spec.field.model)
    data = _middle(replace(data, values=data.values[:, :1]))
    probes = _probes(data, spec, has_north)

    @cache
    def mean_variance(search: Search) -> float:
        solver = make_solver(data, replace(spec, search=search))
        variance = solver.solve(Supports(probes), Request()).variance
        finite = variance[np.isfinite(variance)]
        return float(np.mean(finite)) if finite.size else 0.0

    # First the shape: a circle, or the ellipse of one of the structures.
    circle = Search(fewest, blend=True)
    ellipses = [s._ellipse for s in spec.field.model.structures if not isinstance(s, Nugget)]
    shapes = dict.fromkeys([circle, *(replace(circle, **e._asdict()) for e in ellipses)])
    if is_space_time(spec.field.model):
        # Time has its own unit, so a circle means nothing. Try more weight on either instead.
        joint = across_time(circle, spec.field.model)
        ratios = [joint.vertical_ratio * factor for factor in _TIME_FACTORS]
        shapes = dict.fromkeys(replace(joint, vertical_ratio=ratio) for ratio in ratios)
    search = min(shapes, key=mean_variance) if len(shapes) > 1 else circle

    # Then the size. Noisy samples, above all along survey lines, gain from more. The leaves are cut
    # anew for each size, so one doubling may gain nothing by chance: two are tried before stopping.
    sizes = [replace(search, n=min(search.n << k, MAX_NEIGHBORS)) for k in range(len(_GAINS) + 1)]
    allowances = np.cumprod([1, *(1 - gain for gain in _GAINS)])
    best = 0
    for k in range(1, len(sizes)):
        if k > best + 2:
            break
        if mean_variance(sizes[k]) / allowances[k] < mean_variance(sizes[best]) / allowances[best]:
            best = k
    return sizes[best]


def across_time(search: Search, model: Model) -> Search:
    """Return a search that weighs time as a model of space and time does, unless it says how."""
    if search.vertical_ratio != 1 or not (is_space_time(model) or has_spans(model)):
        return search
    joint = [s for s in model.structures if isinstance(s, SpaceTime)]
    ellipse = total(joint or model.structures)._metric
    return replace(search, vertical_ratio=ellipse.vertical_ratio)


def _probes(data: Data, spec: KrigingSpec, has_north: bool) -> np.ndarray:
    """Return places between random pairs of samples, each with its nearest sample's covariates."""
    rows = data.supports.rows
    d = spec.terms.dimensions
    rng = np.random.default_rng(0)
    ends = rows[:, rng.integers(len(data), size=(2, _PROBES))]
    along = rng.random(_PROBES)
    probes = ends[:, 0] + along * (ends[:, 1] - ends[:, 0])
    nearest = Index(rows[:d]).nearest(probes, Query(1, np.inf, 0))[:, 0]
    is_on_globe = d > spec.field.axes and not has_north
    if is_on_globe:
        # A chord runs under the surface, so draw each probe out towards its nearest sample.
        for _ in range(2):
            probes[:d] = (probes[:d] + 15 * rows[:d, nearest]) / 16
    probes[d:] = rows[d:, nearest]
    return probes


def _middle(data: Data, most: int = 200_000) -> Data:
    """Return about `most` samples from the middle of many, at their full density."""
    if len(data) <= most:
        return data
    # Cut x to the square root of the share that is wanted, and then y by what remains.
    for axis, power in ((0, 0.5), (1, 1)):
        share = (most / len(data)) ** power
        row = data.supports.rows[axis]
        some = row[:: 1 + len(row) // 10_000]
        low, high = np.quantile(some, [0.5 - share / 2, 0.5 + share / 2])
        data = data.take((row >= low) & (row <= high))
    return data


def choose_degree(data: Data, specs: Mapping[int, KrigingSpec]) -> tuple[int, dict[int, float]]:
    """Return the lowest degree that cross-validates about as well as any, and each degree's RMSE.

    A drift matters most away from the samples, so whole blocks are left out as well as single
    samples. A degree will do if its loss is within one standard error of the best one's.
    """
    data = thinned(replace(data, values=data.values[:, :12]), CHEAP)
    dimensions = next(iter(specs.values())).terms.dimensions
    index = np.arange(len(data))[data.primary]
    order, _ = curve(data.supports.rows[:dimensions, index])
    n_places = len(np.unique(places(data, dimensions)[index]))
    blocks = np.array_split(index[order], min(_BLOCKS, n_places))
    squares = {degree: _squared_errors(data, spec, index, blocks) for degree, spec in specs.items()}

    # Dividing by the least mean square of each kind makes the two kinds count alike.
    least = np.min([s.mean(axis=1) for s in squares.values()], axis=0)[:, None] + 1e-300
    losses = {degree: (s / least).mean(axis=0) for degree, s in squares.items()}
    best = min(losses.values(), key=np.mean)
    rounding = 1e-16 * data.values.var() / least.mean()

    def will_do(loss: np.ndarray) -> bool:
        excess = loss - best
        standard_error = np.std(excess) / np.sqrt(len(best))
        return np.mean(excess) <= standard_error + rounding

    chosen = next(degree for degree, loss in losses.items() if will_do(loss))
    rmse = {degree: float(np.sqrt(s[0].mean())) for degree, s in squares.items()}
    return chosen, rmse


def _squared_errors(
    data: Data, spec: KrigingSpec, index: np.ndarray, blocks: Sequence[np.ndarray]
) -> np.ndarray:
    """Return the squared errors of the samples `index`, averaged over the value columns.

    Row 0 leaves out each sample alone, and row 1 its whole block. A sample that gets no estimate
    counts as the values' variance.
    """
    request = Request(columns=range(data.values.shape[1]))
    estimates = np.zeros((2, *data.values.shape))
    estimates[0, index] = leave_one_out(data, spec, index, request).estimate[0].T
    for block in blocks:
        estimates[1, block] = without(data, spec, block, request).estimate[0].T
    squares = (estimates - data.values)[:, index] ** 2
    return np.nan_to_num(squares, nan=data.values.var()).mean(axis=-1)
