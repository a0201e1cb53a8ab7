"""The drift terms of any functionals, and the right-hand sides that a request asks for."""

from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from xkrige.kriging.problem import Data, KrigingSpec, Request
from xkrige.model.drift import EXTERNAL, Terms, terms_through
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
        extent = np.maximum(extent, 1e-3 * (extent.max() or 1e3))
        scale = np.concatenate([extent, data.spreads[d:]])
        return cls(spec.terms, spec.field.variables, centre, scale)

    def _arrange(self, primary: np.ndarray, *secondary: np.ndarray) -> np.ndarray:
        return np.concatenate([primary[:1], *secondary, primary[1:]])

    @property
    def ranks(self) -> np.ndarray:
        ranks = self.terms.ranks
        return self._arrange(ranks, *[np.full_like(ranks, EXTERNAL)] * (self.variables - 1))

    @property
    def degrees(self) -> np.ndarray:
        """Like `ranks`, but the secondary variables' monomials keep their degrees."""
        return self._arrange(*[self.terms.ranks] * self.variables)

    def filtered(self, order: int) -> int:
        return terms_through(self.degrees, order)

    def _local(self, rows: np.ndarray) -> np.ndarray:
        return (rows - self.centre[: len(rows), None]) / self.scale[: len(rows), None]

    def at(self, supports: Supports) -> np.ndarray:
        """(terms, sites)"""
        local = self._local(supports.rows)
        values = self.terms.values(local)
        factors = self.terms.factors
        if supports.stencil is not None and self.terms.degree > 0:
            nodes = supports.stencil_nodes(supports.stencil.rule[: supports.stencil.far or None])
            values = np.sum([w * self.terms.values(self._local(rows)) for w, rows in nodes], axis=0)
        if supports.nodes is not None and self.terms.degree > 1:
            places, averaged = self._local(supports.nodes.places), supports.nodes.counts > 0
            for term, columns in zip(values, factors, strict=True):
                if len(columns) > 1:
                    means = supports.nodes.matrix @ places[list(columns)].prod(axis=0)
                    term[averaged] = means[averaged]
        if supports.slopes is not None:
            rates, sloped = supports.slopes / self.scale[:, None], supports.slopes.any(axis=0)
            for term, columns in zip(values, factors, strict=True):
                term[sloped] = 0
                for i, column in enumerate(columns):
                    others = local[[*columns[:i], *columns[i + 1 :]]].prod(axis=0)
                    term[sloped] += (rates[column] * others)[sloped]
        variable = 0 if supports.variable is None else supports.variable
        return self._arrange(*[values * (variable == v) for v in range(self.variables)])

    def coefficients(self) -> np.ndarray:
        """(terms, coefficients): f₀ for each coefficient of the drift in the user's own units.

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
        return self._arrange(shares, *[0 * shares] * (self.variables - 1))


class Side(NamedTuple):
    """One right-hand side for m targets; no `k0` stands for zeros."""

    k0: np.ndarray | None  #: (samples, m)
    f0: np.ndarray  #: (terms, m)
    k00: np.ndarray  #: (m,)


def right_sides(
    spec: KrigingSpec, design: Design, samples: Supports, targets: Supports, request: Request
) -> list[Side]:
    """The target's own side, then those of `Request.sides`."""

    def functional(supports: Supports) -> Side:
        return Side(
            spec.field.between(samples, supports), design.at(supports), spec.field.own(supports)
        )

    sides, zero = [functional(targets)], np.zeros(len(targets))
    if request.drift:
        f0 = sides[0].f0
        if request.origin is not None:
            f0 = f0 - design.at(Supports(np.array(request.origin)[:, None]))
        sides.append(Side(None, f0, zero))
    if request.gradient:
        assert targets.tangents is not None
        sides += [functional(replace(targets, slopes=along)) for along in targets.tangents]
    if request.coefficients:
        sides += [Side(None, f0[:, None] + zero, zero) for f0 in design.coefficients().T]
    return sides
