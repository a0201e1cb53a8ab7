"""The drift terms of any functionals, and the right-hand sides that a request asks for."""

from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from xkrige.kriging.problem import Data, KrigingSpec, Request
from xkrige.model.drift import EXTERNAL, Terms, terms_through
from xkrige.support.nodes import Nodes
from xkrige.support.supports import Supports


@dataclass(frozen=True)
class Design:
    """Drift terms of centred and scaled variables.

    In cokriging each variable has its own copy of the terms. Those of the secondary variables
    follow the first constant, and are dropped one by one, like external terms.
    """

    terms: Terms
    variables: int
    centre: np.ndarray
    scale: np.ndarray

    @classmethod
    def around(cls, spec: KrigingSpec, rows: np.ndarray, data: Data) -> "Design":
        """Scale the coordinates to the extent of `rows`, and the rest to their spread in `data`."""
        d = spec.terms.dimensions
        centre = rows[:, 0] + (rows - rows[:, :1]).mean(axis=1)
        extent = np.abs(rows[:d] - centre[:d, None]).max(axis=1)
        widest = extent.max() or 1e3
        extent = np.maximum(extent, 1e-3 * widest)
        scale = np.concatenate([extent, data.spreads[d:]])
        return cls(spec.terms, spec.field.variables, centre, scale)

    def _arrange(self, primary: np.ndarray, *secondary: np.ndarray) -> np.ndarray:
        """Join the variables' terms: the first constant, the secondary terms, then the rest."""
        return np.concatenate([primary[:1], *secondary, primary[1:]])

    @property
    def ranks(self) -> np.ndarray:
        """Each term's degree, or `EXTERNAL` if it is dropped alone."""
        ranks = self.terms.ranks
        secondary = [np.full_like(ranks, EXTERNAL)] * (self.variables - 1)
        return self._arrange(ranks, *secondary)

    @property
    def degrees(self) -> np.ndarray:
        """Like `ranks`, but the secondary variables' monomials keep their degrees."""
        return self._arrange(*[self.terms.ranks] * self.variables)

    def filtered(self, order: int) -> int:
        """Return how many leading terms include every monomial up to degree `order`."""
        return terms_through(self.degrees, order)

    def _local(self, rows: np.ndarray) -> np.ndarray:
        """Return rows centred and scaled."""
        return (rows - self.centre[: len(rows), None]) / self.scale[: len(rows), None]

    def at(self, supports: Supports) -> np.ndarray:
        """Return the drift terms of some supports, as (terms, supports)."""
        local = self._local(supports.rows)
        values = self.terms.values(local)
        stencil = supports.stencil
        if stencil is not None and self.terms.degree > 0:
            rule = stencil.rule[: stencil.far] if stencil.far else stencil.rule
            nodes = supports.stencil_nodes(rule)
            values = np.sum([w * self.terms.values(self._local(rows)) for w, rows in nodes], axis=0)
        if supports.nodes is not None and self.terms.degree > 1:
            self._average_products(values, supports.nodes)
        if supports.slopes is not None:
            self._differentiate(values, local, supports.slopes)
        variable = 0 if supports.variable is None else supports.variable
        # A support has zeros in the other variables' copies of the terms.
        return self._arrange(*[values * (variable == v) for v in range(self.variables)])

    def _average_products(self, values: np.ndarray, nodes: Nodes) -> None:
        """Overwrite each average's terms of degree 2 and above with their means over its nodes.

        The other terms are right already, since an average's row is itself a mean.
        """
        places = self._local(nodes.places)
        is_average = nodes.counts > 0
        for term, columns in zip(values, self.terms.factors, strict=True):
            if len(columns) > 1:
                means = nodes.matrix @ places[list(columns)].prod(axis=0)
                term[is_average] = means[is_average]

    def _differentiate(self, values: np.ndarray, local: np.ndarray, slopes: np.ndarray) -> None:
        """Overwrite each slope's terms with their derivatives, by the product rule."""
        rates = slopes / self.scale[:, None]
        is_slope = slopes.any(axis=0)
        for term, columns in zip(values, self.terms.factors, strict=True):
            term[is_slope] = 0
            for i, column in enumerate(columns):
                others = local[[*columns[:i], *columns[i + 1 :]]].prod(axis=0)
                term[is_slope] += (rates[column] * others)[is_slope]

    def coefficients(self) -> np.ndarray:
        """Return f₀ for each drift coefficient in the user's own units, as (terms, coefficients).

        Multiplying out Π (x - centre) / scale gives each local term's share of each plain one.
        """
        factors = self.terms.factors
        shares = np.zeros((len(factors), len(factors)))
        for t, columns in enumerate(factors):
            for picks in product((False, True), repeat=len(columns)):
                kept = tuple(c for c, picked in zip(columns, picks, strict=True) if picked)
                left = [c for c, picked in zip(columns, picks, strict=True) if not picked]
                share = np.prod(-self.centre[left]) / np.prod(self.scale[list(columns)])
                shares[t, factors.index(kept)] += share
        secondary = [0 * shares] * (self.variables - 1)
        return self._arrange(shares, *secondary)


class RightHandSide(NamedTuple):
    """One right-hand side for m targets. A `k0` of None stands for zeros."""

    k0: np.ndarray | None  #: (samples, m)
    f0: np.ndarray  #: (terms, m)
    k00: np.ndarray  #: (m,)


def right_hand_sides(
    spec: KrigingSpec, design: Design, samples: Supports, targets: Supports, request: Request
) -> list[RightHandSide]:
    """Return the right-hand sides of a request, in the order of `Request.rhs_slices`."""

    def of_functional(supports: Supports) -> RightHandSide:
        k0 = spec.field.between(samples, supports)
        return RightHandSide(k0, design.at(supports), spec.field.own(supports))

    rhs = [of_functional(targets)]
    zero = np.zeros(len(targets))
    if request.drift:
        f0 = rhs[0].f0
        if request.origin is not None:
            origin = Supports(np.array(request.origin)[:, None])
            f0 = f0 - design.at(origin)
        rhs.append(RightHandSide(None, f0, zero))
    if request.gradient:
        assert targets.tangents is not None
        rhs += [of_functional(replace(targets, slopes=along)) for along in targets.tangents]
    if request.coefficients:
        rhs += [RightHandSide(None, f0[:, None] + zero, zero) for f0 in design.coefficients().T]
    return rhs
