"""The search among models: each family, then anisotropy, a second structure, and no nugget."""

import math
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from xkrige.errors import InputError
from xkrige.fitting.criteria import Criterion
from xkrige.fitting.optimiser import Errors, evaluate_each, minimise
from xkrige.fitting.parameters import Parameters, Scales, size_at, sized
from xkrige.fitting.spacetime import SpaceTimeParameters, first_guesses, smoother
from xkrige.model import structures as family
from xkrige.model.composite import Coregionalization
from xkrige.model.families import Cauchy, Circular, Cubic, HoleEffect, Stable
from xkrige.model.spacetime import ProductSum, Separable, SpaceTime, is_space_time
from xkrige.model.structures import Model, Nugget, Structure, total

FAMILIES: dict[str, Structure] = {
    "nugget": Nugget(1),
    "spherical": family.Spherical(1, range=1),
    "exponential": family.Exponential(1, scale=1),
    "gaussian": family.Gaussian(1, scale=1),
    "matern": family.Matern(1, scale=1, nu=1.0),
    "stable": Stable(1, scale=1, exponent=1.3),
    "cauchy": Cauchy(1, scale=1, alpha=1),
    "cubic": Cubic(1, range=1),
    "circular": Circular(1, range=1),
    "holeeffect": HoleEffect(1, scale=1),
    "power": family.Power(1, exponent=1),
    "thinplate": family.ThinPlate(1),
    "cubicspline": family.CubicSpline(1),
    "quinticspline": family.QuinticSpline(1),
    "productsum": ProductSum(Nugget(1), Nugget(1), k=1),
    "separable": Separable(Nugget(1), Nugget(1)),
}
#: What the automatic search tries. A Matern's smoothness stays as it is here.
AUTOMATIC = (
    FAMILIES["exponential"],
    FAMILIES["spherical"],
    *(family.Matern(1, scale=1, nu=nu) for nu in (1.0, 1.5, 2.5)),
    FAMILIES["gaussian"],
    FAMILIES["power"],
)
#: The tolerance of a final fit.
PRECISE = 1e-5
#: The tolerance of the last fit of a search. Finer steps would only follow the noise.
_POLISHED = 1e-3
#: A lead of this much in the score makes the chosen model e times as heavy as the plain one.
_TEMPERATURE = 12.0
#: A smaller share of the plain model would slow the map and change nothing.
_LEAST_WEIGHT = 0.1


def family_named(name: str) -> Structure:
    """Return a structure of the family so named, ignoring case and all but the letters."""
    key = "".join(filter(str.isalpha, name.lower().replace("é", "e")))
    if key not in FAMILIES:
        raise InputError(
            f"model must be a variogram, or one of {', '.join(FAMILIES)}; got {name!r}."
        )
    return FAMILIES[key]


class Candidate(NamedTuple):
    """A fitted model. `score` is its criterion plus a penalty for each parameter."""

    model: Model
    criterion: float
    parameters: int
    score: float
    converged: bool
    #: A description of each parameter that ended at a bound.
    bounds: list[str]


@dataclass
class Selection:
    """Fits models to one set of samples, and keeps every candidate."""

    criterion: Criterion
    scales: Scales
    #: Whether the criterion is a sum of squares, not a likelihood.
    is_least_squares: bool
    #: Whether to fit a vertical range and a dip.
    has_z: bool
    #: The variables of a coregionalization, and their correlations.
    names: Sequence[Hashable]
    correlations: np.ndarray
    #: Whether the criterion holds a prior, which does some of the work of the penalty.
    has_prior: bool = False

    def __post_init__(self) -> None:
        self.candidates: list[Candidate] = []

    def fit(
        self, start: Model, fixed: Collection[tuple[int, str]] = (), tolerance: float = 0.02
    ) -> Candidate:
        """Fit the parameters of `start` that are not `fixed`, and record the candidate."""
        kind = SpaceTimeParameters if is_space_time(start) else Parameters
        parameters = kind(start, fixed, self.scales)
        if self.is_least_squares:
            tolerance *= 1e-2

        def errors(vector: np.ndarray) -> Errors | None:
            return self.criterion(parameters.model(vector))

        best = minimise(errors, parameters.first, parameters.low, parameters.high, tolerance)
        found = errors(best.vector)
        terms = 0 if found is None else len(found.scores)
        misfit = terms * math.log(max(best.total, 1e-9)) if self.is_least_squares else best.total
        penalty = len(parameters.first) * self._price(terms)
        candidate = Candidate(
            model=parameters.model(best.vector),
            criterion=best.total,
            parameters=len(parameters.first),
            score=misfit + penalty if terms else math.inf,
            converged=best.converged,
            bounds=parameters.at_bounds(best.vector),
        )
        self.candidates.append(candidate)
        return candidate

    def _price(self, terms: int) -> float:
        """Return how much one more parameter must lower a criterion of so many terms.

        Without a prior, this gives the Bayesian information criterion. With many terms the least
        gain is certain, but a parameter must still be worth the time that it adds to a map.
        """
        return max(3.0, terms / 300) if self.has_prior else math.log(max(terms, 8))

    def start(self, shape: Structure, with_nugget: bool = True) -> Model:
        """Return a first guess for a family, the best of a few ranges and shares of nugget."""
        scales = self.scales
        if isinstance(shape, Nugget):
            return self._built([Nugget(scales.variance)])
        shapes = [shape]
        if isinstance(shape, family.Bounded):
            # The likelihood of a hole effect has many peaks along its range.
            ranges = self._ranges(25 if isinstance(shape, HoleEffect) else 5)
            shapes = [shape._with(scale=length / shape.range) for length in ranges]
        if self.has_z:
            ratios = {scales.flatness * factor for factor in (0.3, 1.01, 3)} | {0.99}
            shapes = [s._with(vertical_ratio=ratio) for s in shapes for ratio in sorted(ratios)]
        far_variance = max(scales.variance - 0.7 * scales.roughness, 0.2 * scales.variance)
        starts = []
        for structure in shapes:
            # Either the structure explains how neighbours differ, or it explains the far variance.
            near = sized(structure, scales.spacing, 0.9 * scales.roughness)
            far = sized(structure, scales.diameter / 3, far_variance)
            for nugget_share, part in ((0.1, near), (0.7, far)):
                nugget = Nugget(nugget_share * scales.roughness)
                starts.append(self._built([nugget, part] if with_nugget else [part]))
        return self._likeliest(starts)

    def search(
        self, shapes: Sequence[Structure], with_nugget: bool, with_anisotropy: bool
    ) -> Candidate:
        """Return the best model, adding complexity one step at a time where it lowers the score."""
        if with_nugget and len(shapes) > 1 and FAMILIES["exponential"] in shapes:
            self._try(self.start(Nugget(1)))
        leader = _ranked(self._try(self.start(shape, with_nugget)) for shape in shapes)[0]
        if with_anisotropy and math.isfinite(leader.score):
            leader = self._try_anisotropy(leader)
        if not self.is_least_squares and math.isfinite(leader.score):
            seconds = [shape for shape in shapes if _may_be_second(shape)]
            for second in seconds[:2]:
                self._try(self._likeliest(self._nested(leader.model, second)))
        best = min(self.candidates, key=_score)
        if with_nugget and len(best.model.structures) > 1:
            self._try(_without_nugget(best.model))

        return min(self.candidates, key=_score)

    def search_space_time(self, kind: type[SpaceTime], with_nugget: bool) -> Candidate:
        """Return the best model of a kind: exponentials, or a smoother Matern in space or time."""
        best = self._try(self._likeliest(first_guesses(kind, self.scales, with_nugget)))
        for in_time in (False, True):
            best = min(best, self._try(smoother(best.model, in_time)), key=_score)
        return best

    def polish(self, best: Candidate, criterion: Criterion) -> Candidate:
        """Fit the chosen model again, precisely and by a finer criterion.

        It keeps its score, by which alone it can be compared with its rivals.
        """
        fine = replace(self, criterion=criterion)
        found = fine.fit(best.model, _smoothness(best.model), _POLISHED)
        if not math.isfinite(found.score):
            return best
        polished = found._replace(criterion=best.criterion, score=best.score)
        self.candidates[self.candidates.index(best)] = polished
        return polished

    def temper(self, best: Candidate) -> Candidate:
        """Average the chosen model with the isotropic exponential, as far as the evidence is weak.

        The best of many candidates owes part of its lead to chance. The plain model gets the weight
        1 / (1 + exp(lead / `_TEMPERATURE`)), which is never more than half.
        """
        plain = next((c for c in self.candidates if _is_plain(c.model)), best)
        weight = float(expit((best.score - plain.score) / _TEMPERATURE))
        if plain is best or self.is_least_squares or not weight >= _LEAST_WEIGHT:
            return best
        model = _averaged(plain.model, best.model, weight)
        self.candidates.append(best._replace(model=model))
        return self.candidates[-1]

    def _try(self, start: Model) -> Candidate:
        """Fit a model roughly, holding any Matern's smoothness."""
        return self.fit(start, _smoothness(start))

    def _try_anisotropy(self, leader: Candidate) -> Candidate:
        """Fit the leader with anisotropy, and return the new leader.

        If that scores nearly as well or better, the runners-up are tried with the same ellipse.
        """
        turned = self._try(self._likeliest(self._turned(leader.model)))
        is_promising = turned.score < leader.score + 2
        if not is_promising:
            return leader
        ellipse = turned.model.structures[-1]._ellipse._asdict()
        starts = [
            _reshaped(candidate.model, ellipse)
            for candidate in _ranked(self.candidates)[1:4]
            if candidate is not turned and candidate is not leader
        ]
        return _ranked([leader, turned, *map(self._try, starts)])[0]

    def _likeliest(self, starts: Sequence[Model]) -> Model:
        """Return the best start, each judged at the overall size that suits it best."""

        def judged(model: Model) -> tuple[float, float]:
            """Return the criterion at the best multiple of the model, and that multiple."""
            errors = self.criterion(model)
            if errors is None:
                return math.inf, 1.0
            if self.is_least_squares:
                return errors.total, 1.0
            factor = max(np.mean(errors.scores**2), 1e-12)
            return len(errors.scores) * math.log(factor) + errors.logs.sum(), factor

        totals, factors = zip(*evaluate_each(judged, starts), strict=True)
        best = min(range(len(starts)), key=lambda i: totals[i])
        factor = float(np.clip(factors[best], 0.02, 50))
        return _scaled(starts[best], factor)

    def _built(self, parts: Sequence[Structure]) -> Model:
        """Return the sum of some structures, as a coregionalization if there are more variables."""
        if len(self.names) < 2:
            return total(parts)
        matrix = self.correlations * np.outer(self.scales.spreads, self.scales.spreads)
        return Coregionalization(self.names, [(part, matrix) for part in parts])

    def _ranges(self, count: int = 5) -> np.ndarray:
        """Return some ranges to start from, between twice the samples' spacing and their extent."""
        scales = self.scales
        return np.geomspace(2 * scales.spacing, max(scales.diameter, 4 * scales.spacing), count)

    def _turned(self, model: Model) -> list[Model]:
        """Return the model with a mild anisotropy in each of several directions."""
        if self.scales.section is not None:
            azimuth, shape = self.scales.section
            ellipses = [{"azimuth": azimuth, "ratio": shape * factor} for factor in (0.2, 1, 5)]
            ellipses.append({"azimuth": azimuth, "ratio": 0.6})
            # The isotropic range may be either of the two, or lie between them.
            return [_reshaped(model, e, power) for e in ellipses for power in (0, 0.5, 1)]
        dips = (0, -30, 30) if self.has_z else (0,)
        return [
            _reshaped(model, {"azimuth": azimuth, "ratio": 0.6, "dip": dip})
            for azimuth in range(0, 180, 30)
            for dip in dips
        ]

    def _nested(self, model: Model, second: Structure) -> list[Model]:
        """Return the model plus a second structure of the same anisotropy, at several ranges."""
        assert isinstance(second, family.Bounded)
        scales = self.scales
        last = model.structures[-1]
        second = second._with(**last._ellipse._asdict())
        stretches = (0.4, 2.0) if isinstance(last, family.Bounded) else (1,)
        starts = []
        for length in self._ranges():
            added = second._with(scale=length / second.range)
            size = 0.4 * min(size_at(last, length / 3), scales.variance) + 0.01 * scales.roughness
            extra = self._built([sized(added, length / 3, size)])
            for stretch in stretches:
                starts.append(_changed(model, partial(_stretched, factor=stretch)) + extra)
        return starts


def _smoothness(model: Model) -> set[tuple[int, str]]:
    """Return the (structure, parameter) pairs that hold every Matern's smoothness."""
    return {(i, "nu") for i in range(len(model._leaves))}


def _score(candidate: Candidate) -> float:
    return candidate.score


def _ranked(candidates: Iterable[Candidate]) -> list[Candidate]:
    return sorted(candidates, key=_score)


def _may_be_second(shape: Structure) -> bool:
    """Return whether the search tries this family as a model's second structure."""
    return type(shape) in (family.Exponential, family.Gaussian) or getattr(shape, "nu", 0) == 1.5


def _changed(model: Model, change: Callable[[Structure], Structure | None]) -> Model:
    """Replace each structure by ``change(structure)``, or drop it if that is None."""
    if isinstance(model, Coregionalization):
        parts = [(change(structure), matrix) for structure, matrix in model.parts]
        return Coregionalization(model.names, [(s, matrix) for s, matrix in parts if s is not None])
    return total(s for s in map(change, model.structures) if s is not None)


def _is_plain(model: Model) -> bool:
    """Return whether a model is a nugget and an exponential, the same in every direction."""
    kinds = [type(structure) for structure in model.structures]
    is_isotropic = not model.structures[-1]._ellipse.needs_north
    return kinds == [Nugget, family.Exponential] and is_isotropic


def _averaged(first: Model, second: Model, weight: float) -> Model:
    """Return `weight` times one model and the rest of another, with their nuggets as one."""
    both = _scaled(first, weight) + _scaled(second, 1 - weight)
    if isinstance(both, Coregionalization):
        return both
    return total([Nugget(both._nugget), *(s for s in both.structures if not isinstance(s, Nugget))])


def _scaled(model: Model, factor: float) -> Model:
    return _changed(model, lambda s: s._with_amount(s._amount * factor))


def _without_nugget(model: Model) -> Model:
    return _changed(model, lambda s: None if isinstance(s, Nugget) else s)


def _reshaped(model: Model, ellipse: dict[str, float], power: float = 0.5) -> Model:
    """Return the model with this anisotropy, and the same mean range.

    A `power` of 0 keeps the long range instead, and 1 the short one.
    """
    lengthening = ellipse["ratio"] ** -power

    def change(s: Structure) -> Structure:
        if isinstance(s, Nugget):
            return s
        if isinstance(s, family.Bounded):
            return s._with(**ellipse, scale=s.scale * lengthening)
        return s._with(**ellipse)

    return _changed(model, change)


def _stretched(structure: Structure, factor: float) -> Structure:
    """Multiply a structure's range by `factor`, and lower its sill to make room for another."""
    if not isinstance(structure, family.Bounded):
        return structure
    return structure._with(scale=structure.scale * factor, sill=structure.sill * min(factor, 0.8))
