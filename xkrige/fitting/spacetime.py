"""The parameters of a model of space and time, their scales, and the models to start a fit from."""

import math
from collections.abc import Collection, Hashable, Sequence
from itertools import product

import numpy as np
from scipy.spatial import KDTree

from xkrige.errors import InputError
from xkrige.fitting.parameters import Parameters, Scales, held
from xkrige.fitting.time_lags import TIME, places_of, time_step
from xkrige.kriging.problem import Data
from xkrige.model.spacetime import ProductSum, Separable, SpaceTime
from xkrige.model.spans import Days
from xkrige.model.structures import Bounded, Exponential, Matern, Model, Nugget, Structure, total

#: What stands for the weight `k` among the held (structure, parameter) pairs.
_K = (-1, "k")


def with_axes_apart(scales: Scales, parts: Sequence[Data], dimensions: int) -> Scales:
    """Return the sizes in space alone, which hold those in time alone."""
    places = np.unique(np.hstack([places_of(part, dimensions) for part in parts]), axis=1).T
    times = np.concatenate([part.supports.rows[TIME] for part in parts])
    if len(places) < 2:
        raise InputError("All the samples are at one place, so no variogram can be fitted.")
    step = time_step(parts)
    some = places[:: 1 + len(places) // 5000]
    to_nearest, to_third = KDTree(places).query(some, [2, min(4, len(places))])[0].T
    # Where few places are read in any one step, a sample's neighbours of that step lie further off.
    in_step = len(times) / len(parts) / (np.ptp(times) / step + 1)
    sparseness = math.sqrt(max(len(places) / max(in_step, 1), 1))
    common = scales._replace(roughness=0.3 * scales.variance, flatness=1.0, section=None)
    return common._replace(
        spacing=float(np.median(to_third)) * sparseness,
        closest=float(np.quantile(to_nearest, 0.1)),
        diameter=float(np.linalg.norm(np.ptp(places, axis=0))),
        time=common._replace(spacing=step, closest=step / 2, diameter=float(np.ptp(times))),
    )


def balanced(scales: Scales) -> Model:
    """Return a model under which a step in time is as far as the next few places.

    A likelihood that is set up with it conditions each sample on both space and time.
    """
    assert scales.time is not None
    return Separable(
        Exponential(1, scale=scales.spacing), Exponential(1, scale=scales.time.spacing)
    )


def first_guesses(kind: type[SpaceTime], scales: Scales, with_nugget: bool) -> list[Model]:
    """Return first guesses: exponentials of a few scales in space and in time."""
    assert scales.time is not None
    variance = scales.variance
    found: list[Model] = []
    for across, along in product(_some_scales(scales), _some_scales(scales.time)):
        model: Model
        if kind is ProductSum:
            space: Model = Exponential(0.25 * variance, scale=across)
            space = Nugget(0.03 * variance) + space if with_nugget else space
            model = ProductSum(space, Exponential(0.25 * variance, scale=along), k=6 / variance)
        else:
            space = Exponential(0.8 * variance, scale=across)
            space = Nugget(0.1 * variance) + space if with_nugget else space
            model = Separable(space, Exponential(1, scale=along))
        found.append(Nugget(0.1 * variance) + model if with_nugget else model)
    return found


def _some_scales(scales: Scales) -> list[float]:
    longest = max(scales.diameter / 4, 2 * scales.spacing)
    return np.geomspace(scales.spacing, longest, 3).tolist()


def smoother(model: Model, in_time: bool) -> Model:
    """Return a first guess with a Matern of about the same range, in time or else in space."""
    *others, joint = model.structures
    assert isinstance(joint, SpaceTime)
    *nuggets, rough = (joint.time if in_time else joint.space).structures
    assert isinstance(rough, Bounded)
    changed = total([*nuggets, Matern(rough.sill, scale=rough.scale / 2, nu=1.5)])
    space, time = (joint.space, changed) if in_time else (changed, joint.time)
    return total([*others, joint._of(space, time, joint.k)])


def in_days(model: Model) -> Model:
    """Return a model whose scales in time are marked as spans."""

    def marked(s: Structure) -> Structure:
        if isinstance(s, SpaceTime):
            parts = s.time.structures
            time = total(
                p._with(scale=Days(p.scale)) if isinstance(p, Bounded) else p for p in parts
            )
            return s._of(s.space, time, s.k)
        return s

    return total(map(marked, model.structures))


def _split(model: Model) -> tuple[SpaceTime, dict[str, Model]]:
    """Return a model's structure of space and time, and its sums by the prefix of their names."""
    joint = [s for s in model.structures if isinstance(s, SpaceTime)]
    if len(joint) != 1 or not model.ADDS:
        raise InputError(
            f"A fit takes one variable and one ProductSum or Separable, beside any other "
            f"structures; got {model!r}. Give such a model to predict as it is."
        )
    others = total(s for s in model.structures if not isinstance(s, SpaceTime))
    return joint[0], {"space": joint[0].space, "time": joint[0].time, "": others}


def held_in_space_time(model: Model, fixed: Collection[Hashable]) -> frozenset[tuple[int, str]]:
    """Return the pairs that names such as "k", "time.scale" and "space.0.sill" stand for.

    The structures are numbered on from those of space, through those of time, to the others.
    """
    joint, sums = _split(model)
    pairs: set[tuple[int, str]] = set()
    for name in fixed:
        found = {_K} if name == "k" and joint.MARGINS else set()
        first = 0
        for prefix, part in sums.items():
            try:
                own = held(part, [str(name).removeprefix(f"{prefix}.")])
            except InputError:
                own = frozenset()
            found |= {(first + i, parameter) for i, parameter in own}
            first += len(part.structures)
        if not found:
            raise InputError(
                f"fixed names {name!r}, which {model!r} does not have. Names are like "
                '"k", "nugget", "time.scale" and "space.0.sill".'
            )
        pairs |= found
    return frozenset(pairs)


class SpaceTimeParameters:
    """As `Parameters`: those of space, of time and of the other structures, and then any `k`.

    `k` enters as the logarithm of the product's variance. That stays put where the sills of space
    and time shrink, as they do for a field that is nearly separable.
    """

    def __init__(self, start: Model, fixed: Collection[tuple[int, str]], scales: Scales) -> None:
        self._joint, sums = _split(start)
        self._position = start.structures.index(self._joint)
        self._variance = scales.variance
        assert scales.time is not None
        self._sums: dict[str, Parameters] = {}
        first = 0
        for prefix, part in sums.items():
            own = {(i - first, name) for i, name in fixed}
            sizes = scales.time if prefix == "time" else scales
            if prefix == "time" and not self._joint.MARGINS:
                # Only the product of the two sills counts, so the largest of time's is held.
                own.add((int(np.argmax([s._amount for s in part.structures])), "sill"))
                sizes = sizes._replace(variance=part._sill, roughness=0.3 * part._sill)
            self._sums[prefix] = Parameters(part, own, sizes)
            first += len(part.structures)

        joint = self._joint
        self._has_k = bool(joint.MARGINS) and _K not in fixed
        share = joint.k * joint.space._sill * joint.time._sill / self._variance
        of_k = np.log([[np.clip(share, 1e-6, 1e3)], [1e-6], [1e3]])[:, : int(self._has_k)]
        of_sums = [np.array([p.first, p.low, p.high]) for p in self._sums.values()]
        self.first, self.low, self.high = np.hstack([*of_sums, of_k])
        self._ends = np.cumsum([len(p.first) for p in self._sums.values()])

    def model(self, vector: np.ndarray) -> Model:
        """Return the model that a vector stands for."""
        pairs = zip(self._sums.values(), np.split(vector, self._ends), strict=False)
        space, time, others = (parameters.model(part) for parameters, part in pairs)
        k = self._joint.k
        if self._has_k:
            k = math.exp(vector[-1]) * self._variance / max(space._sill * time._sill, 1e-300)
        structures = list(others.structures)
        structures.insert(self._position, self._joint._of(space, time, k))
        return total(structures)

    def at_bounds(self, vector: np.ndarray) -> list[str]:
        """Describe each shape parameter that ended at a bound."""
        pairs = zip(self._sums.items(), np.split(vector, self._ends), strict=False)
        return [
            f"in {prefix}, {bound}" if prefix else bound
            for (prefix, parameters), part in pairs
            for bound in parameters.at_bounds(part)
        ]
