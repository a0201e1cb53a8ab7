"""A model laid out as arrays for the kernels, so that one compilation serves every model."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from xkrige.kernels.covariance import rare
from xkrige.kernels.jit import frozen
from xkrige.model import structures as family
from xkrige.model.ellipse import Ellipse
from xkrige.model.families import Cauchy, Circular, Cubic, HoleEffect, Stable
from xkrige.model.matern import matern
from xkrige.model.spacetime import SpaceTime, ZonalNugget

# A structure is a row of numbers: its formula, its sill or slope, one shape parameter, and the
# upper-triangular 4 × 4 matrix that turns an offset into units of its scale.
FORMULA, AMOUNT, SHAPE, MATRIX = 0, 1, 2, 3
# The other rows make terms k Cₛ Cₜ + m (Cₛ + Cₜ). Each says whether it adds to Cₜ or to Cₛ, and
# whether it ends its term. The row that does holds k and m.
IS_TIME, ENDS, PRODUCT, MARGINS, ROW = range(19, 24)
EXPONENTIAL, SPHERICAL, GAUSSIAN, HALF_INTEGER, TABULATED, POWER, THIN_PLATE, ODD = range(8)

# The Matern correlation is tabulated against u² as a polynomial on each eighth of an octave.
LOWEST, HIGHEST, INTERVALS, COEFFICIENTS = -120, 20, 8, 8


class Packed(NamedTuple):
    """A model as the kernels read it: the common structures' rows, the others', then any tables."""

    numbers: np.ndarray
    structures: int
    #: The number of rows that are rare families, or factors of space or of time.
    others: int
    dimensions: int
    nugget: float
    sill: float


def pack(model: family.Model, axes: int, dimensions: int) -> Packed:
    """Lay a model out for the kernels."""
    parts = [s for s in model.structures if not isinstance(s, family.Nugget) and s._amount > 0]
    common = sorted(filter(_is_common, parts), key=lambda s: s.axes is not None)
    if not common or common[0].axes is not None:
        # The nugget is added where the first structure's distance is 0, so it must have all axes.
        common.insert(0, family.Spherical(sill=0, range=1))
    terms = [part for part in parts if not _is_common(part)]
    leaves = [*common, *(leaf for term in terms for leaf in term._leaves)]
    rows = np.zeros((len(leaves), ROW))
    tables = []
    for row, part in zip(rows, leaves, strict=True):
        row[FORMULA], row[SHAPE] = _formula(part)
        row[AMOUNT] = part._amount
        triangle = _triangle(part._ellipse, part.axes, axes, dimensions)
        row[MATRIX:IS_TIME] = triangle / getattr(part, "scale", 1.0)
        row[IS_TIME] = part.axes == "vertical"
        if row[FORMULA] == TABULATED:
            tables.append(_matern_table(row[SHAPE]))
            # The shape parameter becomes the table's position in `numbers`.
            row[SHAPE] = rows.size + (len(tables) - 1) * tables[0].size
    last = len(common) - 1
    for term in terms:
        last += len(term._leaves)
        weights = (term.k, term.MARGINS) if isinstance(term, SpaceTime) else (0, 1)
        rows[last, ENDS:] = 1, *weights
    numbers = frozen(np.concatenate([rows.ravel(), *tables]))
    others = len(leaves) - len(common)
    return Packed(
        numbers, len(common), others, dimensions, float(model._nugget), float(model._sill)
    )


def _is_common(part: family.Structure) -> bool:
    """Return whether the kernel's main loop has a structure's formula."""
    return not isinstance(part, SpaceTime) and _formula(part)[0] < rare.STABLE


@lru_cache(maxsize=256)
def _triangle(ellipse: Ellipse, zone: str | None, axes: int, dimensions: int) -> np.ndarray:
    """Return the entries of an upper-triangular 4 × 4 matrix that stretches as the ellipse does."""
    matrix = np.eye(4)
    matrix[:dimensions, :dimensions] = ellipse.stretch(axes, dimensions)
    if ellipse.needs_north:
        matrix = np.linalg.qr(matrix).R
    if zone is not None and axes == 3:
        is_vertical = np.arange(4) == 2
        matrix *= is_vertical if zone == "vertical" else ~is_vertical
    return frozen(matrix.ravel())


def _formula(part: family.Structure) -> tuple[int, float]:
    """Return a structure's formula and its shape parameter, as `formulas` reads them."""
    match part:
        case family.Exponential() | family.Matern(nu=0.5):
            return EXPONENTIAL, 0
        case family.Spherical():
            return SPHERICAL, 0
        case family.Gaussian():
            return GAUSSIAN, 0
        case family.Matern(nu=1.5 | 2.5 as nu):
            return HALF_INTEGER, (nu - 1.5) / 3
        case family.Matern(nu=nu):
            return TABULATED, nu
        case family.Power(exponent=power):
            return POWER, power / 2
        case family.ThinPlate():
            return THIN_PLATE, 0
        case family.CubicSpline():
            return ODD, 0
        case family.QuinticSpline():
            return ODD, 1
        case Stable(exponent=power):
            return rare.STABLE, power / 2
        case Cauchy(alpha=alpha):
            return rare.CAUCHY, alpha
        case Cubic():
            return rare.CUBIC, 0
        case Circular():
            return rare.CIRCULAR, 0
        case HoleEffect():
            return rare.HOLE_EFFECT, 0
        case ZonalNugget():
            return rare.ZONAL_NUGGET, 0
    raise TypeError(f"no compiled formula for {part!r}")


@lru_cache(maxsize=64)
def _matern_table(nu: float) -> np.ndarray:
    """Return the Matern correlation as a polynomial on each interval of u².

    The coefficients, highest first, are in the position -1/2..1/2 within the interval.
    """
    nodes = np.cos(np.pi * (np.arange(COEFFICIENTS) + 0.5) / COEFFICIENTS) / 2
    mantissas = 1 + (np.arange(INTERVALS)[:, None] + 0.5 + nodes) / INTERVALS
    squares = 2.0 ** np.arange(LOWEST, HIGHEST + 1)[:, None, None] * mantissas
    values = matern(np.sqrt(squares), nu).reshape(-1, COEFFICIENTS)
    return np.linalg.solve(np.vander(nodes), values.T).T.ravel()
