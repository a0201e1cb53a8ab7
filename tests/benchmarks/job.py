"""A kriging job in no package's terms, and the standard one that the cases vary."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np

SIDE = 100_000.0
"""The side, in metres, of the square that holds the samples."""


@dataclass(frozen=True)
class Structure:
    """One term of a variogram, with gstat's conventions.

    ``scale`` divides the distance: it is the range of a spherical structure, and a third of the
    practical range of an exponential one.
    """

    family: Literal["spherical", "exponential", "gaussian", "matern"]
    sill: float
    scale: float
    nu: float = 0.5
    azimuth: float = 0.0
    ratio: float = 1.0
    dip: float = 0.0
    vertical_ratio: float = 1.0

    @property
    def anisotropy(self) -> tuple[float, float, float, float]:
        return self.azimuth, self.dip, self.ratio, self.vertical_ratio

    @property
    def isotropic(self) -> bool:
        return self.ratio == self.vertical_ratio == 1


@dataclass(frozen=True)
class Grid:
    """``n`` by ``n`` cells, at each of ``levels`` if there are any.

    Cells are numbered by level, then from north to south, then from west to east.
    """

    n: int
    cell: float
    centre: tuple[float, float] = (SIDE / 2, SIDE / 2)
    levels: tuple[float, ...] = ()

    def __len__(self) -> int:
        return self.n**2 * max(len(self.levels), 1)

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        (x, y), half = self.centre, self.n * self.cell / 2
        return x - half, y - half, x + half, y + half

    def __getitem__(self, cells: slice) -> np.ndarray:
        """The centres of these cells."""
        level, within = np.divmod(np.arange(*cells.indices(len(self))), self.n**2)
        row, column = np.divmod(within, self.n)
        west, _, _, north = self.bounds
        axes = [west + (column + 0.5) * self.cell, north - (row + 0.5) * self.cell]
        if self.levels:
            axes.append(np.array(self.levels)[level])
        return np.column_stack(axes)


@dataclass(frozen=True, eq=False)
class Job:
    """Samples and targets in two or three dimensions, and how to krige the one onto the other.

    Each covariate is a function of coordinates, evaluated off the clock. ``neighbors`` counts the
    nearest samples by plain distance.
    """

    samples: np.ndarray
    values: np.ndarray
    targets: Grid | np.ndarray
    structures: tuple[Structure, ...] = (Structure("exponential", sill=1.0, scale=10_000.0),)
    nugget: float = 0.01
    drift: Literal["linear"] | None = "linear"
    covariates: Mapping[str, Callable[[np.ndarray], np.ndarray]] = field(default_factory=dict)
    neighbors: int | Literal["all"] = 32

    @property
    def ndim(self) -> int:
        return self.samples.shape[1]

    @property
    def points(self) -> np.ndarray:
        """The coordinates of the targets."""
        return self.targets[:]

    @property
    def sill(self) -> float:
        return self.nugget + sum(structure.sill for structure in self.structures)

    def window(self, cells: slice) -> "Job":
        """The same job on a run of its targets."""
        return replace(self, targets=self.targets[cells])

    def covariates_at(self, points: np.ndarray) -> dict[str, np.ndarray]:
        return {name: covariate(points) for name, covariate in self.covariates.items()}

    def drift_at(self, points: np.ndarray) -> np.ndarray:
        """The drift terms beside the constant as columns, scaled to keep a system well posed."""
        linear = (points / (SIDE / 2) - 1).T if self.drift else ()
        columns = [*linear, *self.covariates_at(points).values()]
        return np.reshape(columns, (len(columns), len(points))).T


class Result(NamedTuple):
    """Flat arrays in the order of the targets, and the time that they took."""

    estimate: np.ndarray
    variance: np.ndarray
    seconds: float


def uniform(n: int, *, seed: int = 0) -> np.ndarray:
    """Points scattered evenly over the square."""
    return np.random.default_rng(seed).uniform(0, SIDE, (n, 2))


def make_job(samples: np.ndarray, targets: Grid | np.ndarray, **changes: Any) -> Job:
    """The standard job on these samples, whose values are a trend, waves and noise."""
    x, y = samples[:, 0], samples[:, 1]
    noise = np.random.default_rng(1).normal(0, 0.1, len(samples))
    values = (x - y) / SIDE + np.sin(x / 7_000) * np.cos(y / 9_000) + noise
    return Job(samples, values, targets, **changes)
