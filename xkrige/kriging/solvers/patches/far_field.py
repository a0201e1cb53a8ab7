"""When patches apply, and the whitening of a lattice's right-hand sides through them."""

from collections.abc import Callable

import numpy as np

from xkrige.kriging.covariance import FieldCovariance
from xkrige.kriging.solvers.factor import Factor, Whitened
from xkrige.kriging.solvers.patches.accuracy import Accuracy
from xkrige.kriging.solvers.patches.costs import Costs
from xkrige.kriging.solvers.patches.descent import Descent
from xkrige.kriging.solvers.patches.lattice import Lattice
from xkrige.kriging.solvers.patches.nearness import Nearness
from xkrige.support.supports import Supports


def suits(field: FieldCovariance, samples: Supports, targets: Supports) -> bool:
    """Return whether a call has point samples, a formula, and enough of a grid's points to gain."""
    model = field.packed
    is_grid = targets.keys is not None and targets.stencil is None
    if model is None or not (is_grid and targets.are_points and samples.are_points):
        return False
    return Costs(len(samples), model.structures + model.others).worth_starting(len(targets))


def whiten(
    field: FieldCovariance,
    samples: Supports,
    factor: Factor,
    lattice: Lattice,
    accuracy: Accuracy,
    shift: Callable[[np.ndarray], np.ndarray] | None,
) -> Whitened:
    """Return what the equations need of y = L⁻¹k₀ at a lattice's targets; NaN where patches fail.

    For a model with no sill, `shift` gives the smooth function that is added to k₀ at some places.
    """
    model = field.packed
    assert model is not None
    descent = Descent(
        lattice=lattice,
        model=model,
        nearness=Nearness.of(field),
        samples=samples.rows[: field.dimensions],
        factor=factor,
        shift=shift,
        allowed=accuracy.allowed(factor.span.T @ factor.values, model.sill),
    )
    found = descent.run()
    terms = factor.span.shape[1]
    return Whitened(found[:terms], found[terms:-1], found[-1])
