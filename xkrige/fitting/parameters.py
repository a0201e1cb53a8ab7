"""A model's free parameters as a vector that does not depend on the data's units."""

import math
from collections.abc import Collection, Hashable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from xkrige.errors import InputError
from xkrige.model import structures as family
from xkrige.model.composite import Coregionalization
from xkrige.model.families import Stable
from xkrige.model.spans import like
from xkrige.model.structures import Model, Structure

_ANGLES = "azimuth", "dip", "rake"


class Scales(NamedTuple):
    """The sizes in the data that parameters are measured against."""

    spacing: float  #: a typical distance between neighbouring samples
    closest: float  #: one of the shortest
    diameter: float
    variance: float  #: of the residuals
    roughness: float  #: their semivariance at `spacing`
    #: The samples' height over their width, in 3-D.
    flatness: float = 1.0
    #: For each variable of a coregionalization, its standard deviation over the first's.
    spreads: tuple[float, ...] = (1.0,)
    #: If the samples look like a vertical section: its long axis's azimuth, and short over long.
    section: tuple[float, float] | None = None
    #: For a model of space and time, the sizes in time. Those above are then of space alone.
    time: "Scales | None" = None


def size_at(structure: Structure, lag: float) -> float:
    """Return what a structure adds to the variogram at a lag, averaged over its horizontal axes."""
    lag /= math.sqrt(structure.ratio)
    if isinstance(structure, family.ThinPlate):
        return structure.slope * lag**2
    return abs(float(structure._semivariance(np.array(lag))))


def sized(structure: Structure, lag: float, size: float) -> Structure:
    """Return the structure with its sill or slope set so that `size_at` gives `size` at `lag`."""
    unit = structure._with_amount(1.0)
    return unit._with_amount(size / max(size_at(unit, lag), 1e-300))


def held(model: Model, fixed: Collection[Hashable]) -> frozenset[tuple[int, str]]:
    """Return the (structure, parameter) pairs that names such as "nu" and "0.range" stand for."""
    known: dict[str, tuple[int, str]] = {}
    for i, structure in enumerate(model.structures):
        # Each name that a user may give, and the parameter that it stands for.
        names = {name: name for name in vars(structure) if name != "function"}
        if isinstance(structure, family.Nugget):
            names["nugget"] = "sill"
        elif structure._IS_FORMULA:
            names |= {name: name for name in (*_ANGLES, "ratio", "vertical_ratio")}
        if "scale" in names:
            names["range"] = "scale"
        known |= {f"{i}.{alias}": (i, name) for alias, name in names.items()}
    pairs: set[tuple[int, str]] = set()
    for name in fixed:
        found = {pair for key, pair in known.items() if name in (key, key.partition(".")[2])}
        if not found:
            raise InputError(f"fixed names {name!r}, but {model!r} has only {', '.join(known)}.")
        pairs |= found
    return frozenset(pairs)


class Free(NamedTuple):
    """One entry of the vector: a logarithm, an angle in radians, or an entry of a matrix's root."""

    structure: int  #: its position in the model
    name: str
    start: float
    low: float
    high: float


class Parameters:
    """The parameters of a starting model that are not held, and the model for any values of them.

    An isotropic structure stays isotropic. A sill or slope enters as the structure's size at the
    samples' spacing. The data fix that well, even where sill and range trade off against each
    other.
    """

    def __init__(self, start: Model, fixed: Collection[tuple[int, str]], scales: Scales) -> None:
        self.start = start
        self.scales = scales
        self.free = [
            entry
            for i, structure in enumerate(start.structures)
            for entry in (*self._shape(i, structure), *self._amounts(i, structure, fixed))
            if (i, entry.name) not in fixed
        ]
        self.low = np.array([entry.low for entry in self.free])
        self.high = np.array([entry.high for entry in self.free])
        self.first = np.clip([entry.start for entry in self.free], self.low, self.high)

    def _shape(self, i: int, s: Structure) -> Iterator[Free]:
        """Yield the entries for a structure's range, smoothness and anisotropy."""
        scales = self.scales
        shortest = scales.closest / 4 * (min(scales.flatness, 1) if s.axes == "vertical" else 1)
        bounds = {
            "scale": (shortest / scales.spacing, 20 * scales.diameter / scales.spacing),
            "nu": (0.1, 20),
            "exponent": (0.2, 2) if isinstance(s, Stable) else (0.05, 1.99),
            "alpha": (0.05, 20),
            "ratio": (0.02 * (1 if scales.section is None else scales.section[1]), 1),
            "vertical_ratio": (scales.flatness * 1e-3, max(scales.flatness, 1) * 1e3),
        }
        for name, (low, high) in bounds.items():
            if name in vars(s):
                unit = scales.spacing if name == "scale" else 1
                value = getattr(s, name) / unit
                yield Free(i, name, math.log(value), math.log(low), math.log(high))
        if s._ellipse.needs_north:
            yield Free(i, "azimuth", math.radians(s.azimuth), -np.inf, np.inf)
        if s.dip:
            yield Free(i, "dip", math.radians(s.dip), -math.pi / 2, math.pi / 2)
        if s.rake:
            yield Free(i, "rake", math.radians(s.rake), -np.inf, np.inf)

    def _amounts(self, i: int, s: Structure, fixed: Collection[tuple[int, str]]) -> Iterator[Free]:
        """Yield the entry for a structure's size, or those of its matrix's Cholesky root."""
        scales = self.scales
        if not s._IS_FORMULA or (i, s.AMOUNT) in fixed:
            return
        size = size_at(s, scales.spacing) / scales.roughness
        if not isinstance(self.start, Coregionalization):
            high = math.log(1e3 * scales.variance / scales.roughness)
            yield Free(i, s.AMOUNT, math.log(max(size, 1e-300)), math.log(1e-8), high)
            return
        matrix = np.array(self.start.parts[i][1]) * size / np.outer(scales.spreads, scales.spreads)
        root = np.linalg.cholesky(matrix + 1e-4 * np.eye(len(matrix)))
        for row, column in zip(*np.tril_indices(len(root)), strict=True):
            if row == column:
                yield Free(i, "root", math.log(root[row, row]), math.log(1e-3), math.log(1e3))
            else:
                yield Free(i, "root", root[row, column], -1e3, 1e3)

    def model(self, vector: np.ndarray) -> Model:
        """Return the model that a vector stands for."""
        structures = [self._structure(i, vector) for i in range(len(self.start.structures))]
        if not isinstance(self.start, Coregionalization):
            return family.total(structures)
        parts: list[tuple[Structure, ArrayLike]] = []
        for i, structure in enumerate(structures):
            root = [x for name, x in self._entries(i, vector) if name == "root"]
            if root:
                parts.append(self._with_matrix(structure, root))
            else:
                parts.append((structure, self.start.parts[i][1]))
        return Coregionalization(self.start.names, parts)

    def _entries(self, i: int, vector: np.ndarray) -> list[tuple[str, float]]:
        """Return the names and values of the vector's entries for structure `i`."""
        pairs = zip(self.free, vector, strict=True)
        return [(entry.name, x) for entry, x in pairs if entry.structure == i]

    def _structure(self, i: int, vector: np.ndarray) -> Structure:
        """Return structure `i` with the vector's values, back in the data's units."""
        scales = self.scales
        structure = self.start.structures[i]
        changes = {
            name: math.degrees(x) if name in _ANGLES else math.exp(x)
            for name, x in self._entries(i, vector)
            if name != "root"
        }
        size = changes.pop(structure.AMOUNT, None)
        if "scale" in changes:
            changes["scale"] = like(vars(structure)["scale"], changes["scale"] * scales.spacing)
        if "exponent" in changes:
            changes["exponent"] = min(changes["exponent"], 2)  # rounding may pass the bound
        if "rake" in changes:
            changes["rake"] %= 180
        if "azimuth" in changes:
            changes["azimuth"] %= 360 if structure.dip or structure.rake else 180
        if changes:
            structure = structure._with(**changes)
        if size is not None:
            structure = sized(structure, scales.spacing, size * scales.roughness)
        return structure

    def _with_matrix(
        self, structure: Structure, entries: list[float]
    ) -> tuple[Structure, np.ndarray]:
        """Return the structure at a sill or slope of one, and its matrix LLᵀ in the data's units.

        `entries` fill the lower triangle of L, with logarithms on the diagonal. Any such root gives
        a valid matrix.
        """
        spreads = self.scales.spreads
        structure = structure._with_amount(1.0)
        root = np.zeros((len(spreads), len(spreads)))
        root[np.tril_indices(len(root))] = entries
        np.fill_diagonal(root, np.exp(root.diagonal()))
        unit = self.scales.roughness / size_at(structure, self.scales.spacing)
        return structure, root @ root.T * np.outer(spreads, spreads) * unit

    def at_bounds(self, vector: np.ndarray) -> list[str]:
        """Describe each shape parameter that ended at a bound that is not a natural value."""
        model = self.model(vector)
        found = []
        for entry, x in zip(self.free, vector, strict=True):
            if entry.name in ("sill", "slope", "root", "dip"):
                continue
            is_low = x < entry.low + 1e-6
            is_high = x > entry.high - 1e-6 and entry.name != "ratio"  # a ratio of 1 is isotropy
            if is_low or is_high:
                name = type(model.structures[entry.structure]).__name__
                end = "lower" if is_low else "upper"
                found.append(f"{name}'s {entry.name} is at its {end} bound")
        return found
