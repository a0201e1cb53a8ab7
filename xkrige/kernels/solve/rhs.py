"""The drift terms and right-hand sides of point samples, in lanes.

A sample's row is its coordinates, its external drift values, its value and its noise variance.
A target's row is its coordinates and external values; a cell adds its own variance k₀₀ and the
vectors along its edges.
"""

from typing import NamedTuple

import numpy as np

from xkrige.kernels.covariance.formulas import covary
from xkrige.kernels.covariance.packing import Packed
from xkrige.kernels.covariance.series import NO_SERIES
from xkrige.kernels.jit import inline, step
from xkrige.kernels.simd import (
    ALL,
    LANES,
    Lanes,
    absolute,
    buffer,
    less,
    load,
    maximum,
    splat,
    spread,
    store,
    where,
)

#: A sample within this many cell diagonals of a cell's centre gets the finer rule.
_NEAR = 2.5


class Problem(NamedTuple):
    """Everything that is the same for all the targets of a call."""

    model: Packed
    factors: np.ndarray  #: (terms, 3): the columns whose product is each drift term, then -1
    ranks: np.ndarray  #: each term's degree; see `Terms.ranks`
    order: int  #: the degree that the model needs, or -1
    filtered: int  #: how many leading terms hold that degree
    variables: int  #: coordinates and external values in a row
    min_n: int  #: the fewest neighbours that give a result
    sides: int  #: the number of right-hand sides: 1, or 2 with the drift as the second
    nugget: float  #: the nugget that a target shares with a sample at its place
    rule: np.ndarray  #: (nodes, 1 + edges): weights and positions in a cell; empty for points
    far: int  #: the first `far` nodes are a coarse rule for distant samples
    series: np.ndarray = NO_SERIES  #: for points that may be huddled: `huddled.series_of` the model


class RightHandSides(NamedTuple):
    """Working room for one group of targets."""

    points: np.ndarray  #: the neighbours' rows
    target: np.ndarray  #: the targets' row
    frame: np.ndarray  #: for each variable, a centre and the reciprocal of a scale
    nodes: np.ndarray  #: a cell's quadrature nodes, as target rows
    terms: np.ndarray  #: f₀
    scratch: np.ndarray

    @classmethod
    def allocate(cls, problem: Problem, points: int, columns: int) -> "RightHandSides":
        variables = problem.variables
        nodes = len(problem.rule)
        terms = len(problem.ranks)
        return cls(
            points=buffer(points * (variables + 2)),
            target=buffer(columns),
            frame=buffer(2 * variables),
            nodes=buffer(nodes * variables),
            terms=buffer(terms),
            scratch=buffer(max(nodes, terms, 1)),
        )


@step
def fit_frame(problem: Problem, count: int, points: np.ndarray, frame: np.ndarray) -> None:
    """Centre the variables on the first `count` points, and scale the coordinates to about 1.

    No axis is stretched over 1,000 times more than another, lest rounding look like spread.
    """
    width = (problem.variables + 2) * LANES
    widest = splat(1e-300)
    for v in range(problem.variables):
        base = load(points, v * LANES)
        mean = splat(0.0)
        extent = splat(0.0)
        for i in range(count):
            mean += load(points, i * width + v * LANES) - base
        mean = base + mean / count
        if v < problem.model.dimensions:
            for i in range(count):
                offset = load(points, i * width + v * LANES) - mean
                extent = maximum(extent, absolute(offset))
            widest = maximum(widest, extent)
        store(frame, 2 * v * LANES, mean)
        store(frame, (2 * v + 1) * LANES, extent)
    widest = where(less(1e-300, widest), widest, 1.0)
    for v in range(problem.variables):
        extent = maximum(load(frame, (2 * v + 1) * LANES), widest * 1e-3)
        is_coordinate = ALL if v < problem.model.dimensions else 0
        store(frame, (2 * v + 1) * LANES, where(is_coordinate, 1.0 / extent, 1.0))


@inline
def drift_term(factors: np.ndarray, t: int, frame: np.ndarray, rows: np.ndarray, at: int) -> Lanes:
    """Return drift term t, Π (x - centre) / scale, at the row that starts at flat position `at`."""
    value = splat(1.0)
    for f in range(3):
        column = factors[t, f] * LANES
        if column < 0:
            break
        centred = load(rows, at + column) - load(frame, 2 * column)
        value *= centred * load(frame, 2 * column + LANES)
    return value


@inline
def _place_nodes(problem: Problem, target: np.ndarray, nodes: np.ndarray) -> None:
    """Write each cell's quadrature nodes: its centre plus Σ position × edge, over its edges."""
    rule = problem.rule
    variables = problem.variables
    dimensions = problem.model.dimensions
    for q in range(len(rule)):
        for v in range(variables):
            x = load(target, v * LANES)
            if v < dimensions:
                for e in range(rule.shape[1] - 1):
                    edge = load(target, (variables + 1 + e * dimensions + v) * LANES)
                    x += edge * spread(rule, q * rule.shape[1] + 1 + e)
            store(nodes, (q * variables + v) * LANES, x)


@step
def _cell_rhs(
    problem: Problem, count: int, shift: float, work: RightHandSides, out: np.ndarray, at: int
) -> Lanes:
    """Do `fill_rhs` for cell averages: k₀ = Σ w C(sample - node) and f₀ = Σ w f(node).

    The sums are Gauss rules, and samples near the cell get the finer one.
    """
    rule = problem.rule
    far = problem.far
    variables = problem.variables
    model = problem.model
    nodes = work.nodes
    scratch = work.scratch
    _place_nodes(problem, work.target, nodes)
    limit = splat(0.0)
    for row in range(variables + 1, variables + 1 + (rule.shape[1] - 1) * model.dimensions):
        edge = load(work.target, row * LANES)
        limit += edge * edge * _NEAR**2
    for j in range(count):
        sample = j * (variables + 2) * LANES
        d2 = splat(0.0)
        for a in range(model.dimensions):
            x = load(work.points, sample + a * LANES) - load(work.target, a * LANES)
            d2 += x * x
        near = less(d2, limit) if far else ALL
        used = len(rule) if near else far
        covary(model, 0.0, 0.0, nodes, 0, variables, used, work.points, sample, scratch, 0)
        coarse, fine = splat(0.0), splat(0.0)
        for q in range(far):
            coarse += load(scratch, q * LANES) * spread(rule, q * rule.shape[1])
        for q in range(far, used):
            fine += load(scratch, q * LANES) * spread(rule, q * rule.shape[1])
        store(out, at + j * LANES, where(near, fine, coarse) + shift)
    for t in range(len(problem.ranks)):
        mean = splat(0.0)
        for q in range(far if far else len(rule)):
            term = drift_term(problem.factors, t, work.frame, nodes, q * variables * LANES)
            mean += term * spread(rule, q * rule.shape[1])
        store(work.terms, t * LANES, mean)
    return load(work.target, variables * LANES) + shift


@inline
def fill_rhs(
    problem: Problem, count: int, shift: float, work: RightHandSides, out: np.ndarray, at: int
) -> Lanes:
    """Write k₀ for `count` points to `out` and f₀ to `work.terms`, and return k₀₀.

    `shift` is added to every covariance.
    """
    if len(problem.rule):
        return _cell_rhs(problem, count, shift, work, out, at)
    model = problem.model
    width = problem.variables + 2
    covary(model, problem.nugget, shift, work.points, 0, width, count, work.target, 0, out, at)
    return point_terms(problem, shift, work)


@inline
def point_terms(problem: Problem, shift: float, work: RightHandSides) -> Lanes:
    """Write the f₀ of point targets to `work.terms`, and return their k₀₀."""
    model = problem.model
    for t in range(len(problem.ranks)):
        store(work.terms, t * LANES, drift_term(problem.factors, t, work.frame, work.target, 0))
    return splat(model.sill - model.nugget + problem.nugget + shift)
