"""The search among models: each family, then anisotropy, a second structure, and no nugget."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from xkrige.errors import InputError
from xkrige.fitting.criteria import Criterion
from xkrige.fitting.optimiser import each, minimise
from xkrige.fitting.parameters import Parameters, Scales, size_at, sized
from xkrige.model import structures as family
from xkrige.model.composite import Coregionalization
from xkrige.model.structures import Model, Nugget, Structure, total

FAMILIES: dict[str, Structure] = {
    "nugget": Nugget(1),
    "spherical": family.Spherical(1, range=1),
    "exponential": family.Exponential(1, scale=1),
    "gaussian": family.Gaussian(1, scale=1),
    "matern": family.Matern(1, scale=1, nu=1.0),
    "power": family.Power(1, exponent=1),
    "thinplate": family.ThinPlate(1),
    "cubicspline": family.CubicSpline(1),
    "quinticspline": family.QuinticSpline(1),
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


def family_named(name: str) -> Structure:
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
    bounds: list[str]


@dataclass
class Selection:
    """Fits models to one set of samples, and keeps every candidate."""

    criterion: Criterion
    scales: Scales
    #: Whether the criterion is a sum of squares, not a likelihood.
    squares: bool
    has_z: bool
    #: The variables of a coregionalization, and their correlations.
    names: Sequence[Any]
    correlations: np.ndarray

    def __post_init__(self) -> None:
        self.candidates: list[Candidate] = []
        self._terms = 0

    def fit(
        self, start: Model, fixed: Collection[tuple[int, str]] = (), tolerance: float = 0.02
    ) -> Candidate:
        parameters = Parameters(start, fixed, self.scales)
        tolerance *= 1e-2 if self.squares else 1

        def errors(vector: np.ndarray) -> Any:
            return self.criterion(parameters.model(vector))

        best = minimise(errors, parameters.first, parameters.low, parameters.high, tolerance)
        count, value = len(parameters.free), best.total
        terms = 0 if (found := errors(best.vector)) is None else len(found.scores)
        self._terms = max(self._terms, terms)
        fitted = terms * math.log(max(value, 1e-9)) if self.squares else value
        score = fitted + count * math.log(max(terms, 8)) if terms else math.inf
        model, bounds = parameters.model(best.vector), parameters.at_bounds(best.vector)
        self.candidates.append(Candidate(model, value, count, score, best.converged, bounds))
        return self.candidates[-1]

    def polish(self, candidate: Candidate, fixed: Collection[tuple[int, str]]) -> Candidate:
        """Fit the chosen model to full precision."""
        self.candidates.remove(candidate)
        return self.fit(candidate.model, fixed, PRECISE)

    def _likeliest(self, starts: Sequence[Model]) -> Model:
        """The best start, each judged at the overall size that suits it best."""

        def judged(model: Model) -> tuple[float, float]:
            if (errors := self.criterion(model)) is None:
                return math.inf, 1.0
            if self.squares:
                return errors.total, 1.0
            factor = max(np.mean(errors.scores**2), 1e-12)
            return len(errors.scores) * math.log(factor) + errors.logs.sum(), factor

        verdicts = each(judged, starts, self._terms)
        (_, factor), model = min(zip(verdicts, starts, strict=True), key=lambda pair: pair[0][0])
        return _changed(
            model, lambda s: s._with(**{s.AMOUNT: s._amount * float(np.clip(factor, 0.02, 50))})
        )

    def _built(self, parts: Sequence[Structure]) -> Model:
        if len(self.names) < 2:
            return total(parts)
        matrix = self.correlations * np.outer(self.scales.spreads, self.scales.spreads)
        return Coregionalization(self.names, [(part, matrix) for part in parts])

    def start(self, shape: Structure, nugget: bool = True) -> Model:
        """A first guess for a family, from a few ranges and shares of nugget."""
        scales, starts = self.scales, []
        if isinstance(shape, Nugget):
            return self._built([Nugget(scales.variance)])
        shapes = [shape]
        if isinstance(shape, family.Bounded):
            ranges = np.geomspace(2 * scales.spacing, max(scales.diameter, 4 * scales.spacing), 5)
            shapes = [shape._with(scale=length / shape.range) for length in ranges]
        if self.has_z:
            ratios = {scales.flatness * factor for factor in (0.3, 1.01, 3)} | {0.99}
            shapes = [s._with(vertical_ratio=ratio) for s in shapes for ratio in sorted(ratios)]
        for s in shapes:
            # Either the structure explains how neighbours differ, or it explains the far variance.
            near = sized(s, scales.spacing, 0.9 * scales.roughness)
            rest = max(scales.variance - 0.7 * scales.roughness, 0.2 * scales.variance)
            for share, part in ((0.1, near), (0.7, sized(s, scales.diameter / 3, rest))):
                starts.append(self._built([Nugget(share * scales.roughness)] * nugget + [part]))
        return self._likeliest(starts)

    def search(self, shapes: Sequence[Structure], nugget: bool, directions: bool) -> Candidate:
        """Add complexity one step at a time, where it lowers the score."""

        def fit(start: Model) -> Candidate:
            return self.fit(start, smoothness(start))

        if nugget and len(shapes) > 1 and FAMILIES["exponential"] in shapes:
            fit(self.start(Nugget(1)))
        leaders = sorted((fit(self.start(s, nugget)) for s in shapes), key=_score)[:2]
        if directions and math.isfinite(leaders[0].score):
            turned = fit(self._likeliest(self._turned(leaders[0].model)))
            if turned.score < leaders[0].score + 2:
                ellipse = turned.model.structures[-1]._ellipse._asdict()
                others = (
                    _reshaped(c.model, ellipse)
                    for c in sorted(self.candidates, key=_score)[1:4]
                    if c is not turned and c is not leaders[0]
                )
                leaders = sorted([leaders[0], turned, *map(fit, [*others])], key=_score)
        if not self.squares and math.isfinite(leaders[0].score):
            seconds = [
                s
                for s in shapes
                if type(s) in (family.Exponential, family.Gaussian) or getattr(s, "nu", 0) == 1.5
            ]
            for second in seconds[:2]:
                fit(self._likeliest(self._nested(leaders[0].model, second)))
        best = min(self.candidates, key=_score)
        if nugget and len(best.model.structures) > 1:
            fit(_changed(best.model, lambda s: None if isinstance(s, Nugget) else s))
        best = min(self.candidates, key=_score)
        return self.polish(best, smoothness(best.model))

    def _turned(self, model: Model) -> list[Model]:
        dips = (0, -30, 30) if self.has_z else (0,)
        ellipses = (
            {"azimuth": a, "ratio": 0.6, "dip": dip} for a in range(0, 180, 30) for dip in dips
        )
        return [_reshaped(model, ellipse) for ellipse in ellipses]

    def _nested(self, model: Model, second: Structure) -> list[Model]:
        """The model beside a second structure, shorter or longer, with the same anisotropy."""
        scales, last, starts = self.scales, model.structures[-1], []
        assert isinstance(second, family.Bounded)
        second = second._with(**last._ellipse._asdict())
        for length in np.geomspace(2 * scales.spacing, max(scales.diameter, 4 * scales.spacing), 5):
            added = second._with(scale=length / second.range)
            size = 0.4 * min(size_at(last, length / 3), scales.variance) + 0.01 * scales.roughness
            extra = self._built([sized(added, length / 3, size)])
            for stretch in (0.4, 2.0) if isinstance(last, family.Bounded) else (1,):
                starts.append(_changed(model, lambda s, k=stretch: _stretched(s, k)) + extra)
        return starts


def smoothness(model: Model) -> set[tuple[int, str]]:
    return {(i, "nu") for i in range(len(model.structures))}


def _score(candidate: Candidate) -> float:
    return candidate.score


def _changed(model: Model, change: Any) -> Model:
    """Replace each structure by ``change(structure)``, or drop it if that is None."""
    if isinstance(model, Coregionalization):
        parts = [(change(structure), matrix) for structure, matrix in model.parts]
        return Coregionalization(model.names, [part for part in parts if part[0] is not None])
    return total(s for s in map(change, model.structures) if s is not None)


def _reshaped(model: Model, ellipse: dict[str, float]) -> Model:
    """The model with this anisotropy, and the same mean range."""
    longer = ellipse["ratio"] ** -0.5

    def change(s: Structure) -> Structure:
        if isinstance(s, Nugget):
            return s
        return s._with(
            **ellipse, **({"scale": s.scale * longer} if isinstance(s, family.Bounded) else {})
        )

    return _changed(model, change)


def _stretched(structure: Structure, factor: float) -> Structure:
    if not isinstance(structure, family.Bounded):
        return structure
    return structure._with(scale=structure.scale * factor, sill=structure.sill * min(factor, 0.8))
