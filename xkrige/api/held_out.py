"""Kriging each row of a frame without it, which every kind of cross-validation starts from."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from xkrige.errors import InputError, warn
from xkrige.fitting.plan import Plan
from xkrige.inputs.sample_inputs import SampleInputs
from xkrige.kriging.holdout import leave_one_out, without
from xkrige.kriging.problem import Group, KrigingSpec, Request, Solution
from xkrige.model.status import count_flagged, describe_flagged


def describe_folds(plan: Plan, labels: np.ndarray | None) -> str:
    rows = plan.sample_inputs.table.rows
    return "leave-one-out" if labels is None else f"{len(np.unique(labels[rows]))} folds"


def krige_rows(plan: Plan, labels: np.ndarray | None, request: Request) -> np.ndarray:
    """Return each row's held-out estimate, variance and Lagrange term, on the kriged scale.

    `labels` gives each row's fold, or None for leave-one-out. The result is (3, quantities, rows).
    """
    stack = plan.sample_inputs.table.stack
    count = len(plan.sample_inputs.frame)
    found = np.full((3, len(stack.quantities), count), np.nan)
    status = np.zeros(count, np.uint8)
    for group in plan.groups:
        for rows, column, solution, where in _held_out(plan.sample_inputs, group, labels, request):
            own = column % len(solution.status)
            quantity = group.steps[column] // stack.labels
            found[0, quantity, rows] = solution.estimate[0, column, where]
            found[1, quantity, rows] = solution.variance[0, own, where]
            found[2, quantity, rows] = (
                0.0 if solution.lagrange is None else solution.lagrange[own, where]
            )
            status[rows] = solution.status[own, where]
    if flagged := count_flagged(status):
        warn("In cross-validation, " + describe_flagged(flagged, has_status=False))
    return found


def _spec_of_measurements(sample_inputs: SampleInputs, group: Group) -> KrigingSpec:
    """Return how to krige the measurements themselves: correlated error joins the field."""
    spec = group.spec
    options = sample_inputs.options
    if spec.error is None:
        return spec
    if not group.data.supports.are_points and (options.secondary or options.gradients is not None):
        raise InputError(
            "Cross-validation predicts the measurements, correlated error included, which it "
            "cannot do in cokriging. Give noise as a variance."
        )
    return replace(spec, field=sample_inputs.field(spec.field.model + spec.error.model), error=None)


def _held_out(
    sample_inputs: SampleInputs, group: Group, labels: np.ndarray | None, request: Request
) -> Iterator[tuple[np.ndarray, int, Solution, np.ndarray]]:
    """Yield rows of the frame, their column of the group, a solution, and their places in it."""
    table = sample_inputs.table
    spec = _spec_of_measurements(sample_inputs, group)
    solve = leave_one_out if labels is None else without
    request = replace(request, columns=range(len(group.steps)))
    entries = [table.entries_of(step) for step in group.steps]
    folds = [0 * rows if labels is None else labels[rows] for rows, _ in entries]
    for fold in np.unique(np.concatenate(folds)):
        # Steps that hold out the same samples share one solution.
        solutions: dict[bytes, Solution] = {}
        for column, ((rows, members), own) in enumerate(zip(entries, folds, strict=True)):
            index, where = np.unique(members[own == fold], return_inverse=True)
            if not index.size:
                continue
            if index.tobytes() not in solutions:
                solutions[index.tobytes()] = solve(group.data, spec, index, request)
            yield rows[own == fold], column, solutions[index.tobytes()], where
