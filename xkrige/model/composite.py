"""Models beyond sums of formulas: the user's own covariance, and several variables at once."""

from collections.abc import Callable, Hashable, Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from xkrige.errors import InputError
from xkrige.model.structures import Model, Structure, total

#: A matrix as a tuple of rows, which can be hashed.
Matrix = tuple[tuple[float, ...], ...]


class Covariance(Structure):
    """Any covariance, stationary or not. It can be added to other structures.

    Parameters
    ----------
    function : callable
        ``function(a, b)`` maps coordinates (n, d) and (m, d) of the working CRS to covariances
        (n, m). It must be symmetric and positive definite.

    Examples
    --------
    >>> import numpy as np
    >>> brownian = Covariance(lambda a, b: np.minimum.outer(a[:, 0], b[:, 0]))
    """

    _IS_FORMULA = False

    function: Callable[[np.ndarray, np.ndarray], ArrayLike]

    def __init__(self, function: Callable[[np.ndarray, np.ndarray], ArrayLike]) -> None:
        if not callable(function):
            raise InputError(f"Covariance takes a function(a, b); got {function!r}.")
        self._set(function=function)

    @property
    def _amount(self) -> float:
        return 0.0

    def _semivariance(self, h: np.ndarray) -> np.ndarray:
        raise InputError(
            "A Covariance depends on two places, not on a distance. Call its function."
        )

    def __repr__(self) -> str:
        name = getattr(self.function, "__name__", type(self.function).__name__)
        return f"Covariance({name})"


class Coregionalization(Model):
    """The linear model of coregionalization: γᵢⱼ(h) = Σ matrix[i, j] structure(h).

    Parameters
    ----------
    names : list of str
        The columns that the matrices' rows stand for.
    parts : list of (structure, matrix)
        Each matrix is symmetric and positive semi-definite. Structures usually have a sill of 1.

    Examples
    --------
    >>> from xkrige import Spherical
    >>> model = Coregionalization(["zinc", "lead"], [(Spherical(1, range=9), [[4, 1], [1, 2]])])
    >>> model(9)
    array([[4., 1.],
           [1., 2.]])
    """

    ADDS = False

    names: tuple[Hashable, ...]
    parts: tuple[tuple[Structure, Matrix], ...]

    def __init__(self, names: Sequence[Hashable], parts: Iterable[tuple[Model, ArrayLike]]) -> None:
        if isinstance(names, str) or not len(names) or len(set(names)) < len(names):
            raise InputError(f"names must list each variable's column once; got {names!r}.")
        checked = []
        for part in parts:
            is_pair = isinstance(part, tuple | list) and len(part) == 2
            if not (is_pair and isinstance(part[0], Model) and part[0].ADDS):
                raise InputError(f"Each part must be a pair (structure, matrix); got {part!r}.")
            model, given = part
            matrix = _checked_matrix(model, given, len(names))
            checked += [(structure, matrix) for structure in model.structures]
        if not checked:
            raise InputError("A Coregionalization needs at least one (structure, matrix).")
        self._set(names=tuple(names), parts=tuple(checked))

    @property
    def structures(self) -> tuple[Structure, ...]:
        return tuple(structure for structure, _ in self.parts)

    def __call__(
        self, h: ArrayLike, azimuth: float | None = None, *, dz: ArrayLike | None = None
    ) -> np.ndarray:
        """Return the direct and cross semivariances at distance `h`, along the last two axes."""
        terms = (np.multiply.outer(s(h, azimuth, dz=dz), matrix) for s, matrix in self.parts)
        return np.asarray(sum(terms))

    def __add__(self, other: object) -> Model:
        if isinstance(other, Coregionalization) and other.names == self.names:
            return Coregionalization(self.names, self.parts + other.parts)
        return super().__add__(other)

    def _of(self, names: Sequence[Hashable]) -> Model:
        """Return the model of some variables, in their order.

        That of one variable is a plain sum of structures, unless it holds a `Covariance`.
        """
        missing = [name for name in names if name not in self.names]
        if missing:
            raise InputError(f"The Coregionalization has {list(self.names)}, but not {missing}.")
        rows = [self.names.index(name) for name in names]
        index = np.ix_(rows, rows)
        parts = [(structure, np.array(matrix)[index]) for structure, matrix in self.parts]
        if len(names) > 1 or self._functions:
            return Coregionalization(names, parts)
        return total(s._with_amount(s._amount * matrix.item()) for s, matrix in parts)

    def __repr__(self) -> str:
        parts = [(structure, np.array(matrix).tolist()) for structure, matrix in self.parts]
        return f"Coregionalization({list(self.names)}, {parts})"


def _checked_matrix(structure: Model, given: ArrayLike, size: int) -> Matrix:
    """Return a symmetric, positive semi-definite matrix, or raise `InputError`.

    The tests are made on correlations, so that the units of the variables do not matter.
    """
    try:
        matrix = np.array(given, float)
    except (TypeError, ValueError):
        matrix = np.zeros(0)
    if matrix.shape != (size, size) or not np.isfinite(matrix).all():
        raise InputError(f"{structure!r} needs a {size} × {size} matrix of numbers; got {given!r}.")
    spreads = np.sqrt(np.abs(matrix.diagonal()))
    scaled = matrix / np.maximum(np.outer(spreads, spreads), 1e-200)
    if not np.allclose(scaled, scaled.T, rtol=0, atol=1e-10):
        raise InputError(f"The matrix of {structure!r} must be symmetric; got {matrix.tolist()}.")
    if np.linalg.eigvalsh(scaled).min() < -1e-10:
        raise InputError(
            f"The matrix of {structure!r} must be positive semi-definite, or variances can be "
            f"negative; got {matrix.tolist()}. Keep each |b[i][j]| within √(b[i][i] b[j][j]), or "
            "fit the model with xk.fit(..., secondary=[...])."
        )
    return tuple(map(tuple, ((matrix + matrix.T) / 2).tolist()))
