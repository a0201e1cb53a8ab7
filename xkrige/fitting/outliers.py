"""The samples that their neighbours contradict: their table, their warning and their treatment."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from xkrige.errors import warn
from xkrige.fitting.robust import FEWEST_SCREENED, find_outliers
from xkrige.geo.shapes import Discretisation
from xkrige.inputs import columns
from xkrige.inputs.sample_inputs import SampleInputs
from xkrige.kriging.residuals import Residuals
from xkrige.model.structures import Model
from xkrige.parallel.stream import local_threads

#: How many outliers a warning names.
_NAMED = 3
_FATES = {
    "keep": 'The map passes through them. Correct them, or use outliers="drop" or "downweight".',
    "downweight": "They were given the noise that explains them.",
    "drop": "They were left out.",
}


class _Found(NamedTuple):
    """Outliers, as samples of a `SampleTable`. The numbers are on the kriged scale."""

    samples: np.ndarray
    estimates: np.ndarray
    #: The size that errors usually have at each one's place.
    yardsticks: np.ndarray


def no_outliers() -> pd.DataFrame:
    """Return the table of `Fit.outliers` with no rows."""
    return pd.DataFrame(columns=["value", "expected", "zscore", "x", "y"], dtype=float)


def treat_outliers(
    sample_inputs: SampleInputs, models: Mapping[int, Model]
) -> tuple[SampleInputs, pd.DataFrame]:
    """Find the outliers under each step's model, warn of them, and do what the call asks.

    Returns the samples to krige, and a table of the outliers by the frame's index, worst first.
    """
    found = _find(sample_inputs, models)
    if not found.samples.size:
        return sample_inputs, no_outliers()
    listed, steps = _tabulate(sample_inputs, found)
    warn(_describe(sample_inputs, listed, steps))

    table = sample_inputs.table
    if sample_inputs.options.outliers == "drop":
        table = table.without(np.isin(np.arange(len(table.data)), found.samples))
    elif sample_inputs.options.outliers == "downweight":
        errors = table.data.values[found.samples, 0] - found.estimates
        noise = table.data.noise.copy()
        noise[found.samples] += errors**2 - found.yardsticks**2
        table = replace(table, data=replace(table.data, noise=noise))
    return replace(sample_inputs, table=table), listed


def _find(sample_inputs: SampleInputs, models: Mapping[int, Model]) -> _Found:
    table = sample_inputs.table.discretised(Discretisation(refine=0.3))
    parts = [_Found(np.zeros(0, int), np.zeros(0), np.zeros(0))]
    for steps in table.alike(models):
        data = table.together(steps)
        own = data.first_variable()
        if len(own) < FEWEST_SCREENED:
            continue
        residuals = Residuals.of(own, sample_inputs.spec(models[steps[0]]), local_threads())
        suspect, estimates, yardsticks = find_outliers(residuals, own.values)
        positions, column = np.nonzero(suspect)
        samples = table.starts[steps][column] + np.arange(len(data))[data.primary][positions]
        parts.append(_Found(samples, estimates[suspect], yardsticks[suspect]))
    found = _Found(*map(np.concatenate, zip(*parts, strict=True)))
    order = np.argsort(found.samples)
    return _Found(*(part[order] for part in found))


def _tabulate(sample_inputs: SampleInputs, found: _Found) -> tuple[pd.DataFrame, np.ndarray]:
    """Return a row for each measurement that went into an outlier, and each one's step."""
    frame = sample_inputs.frame
    table = sample_inputs.table
    is_outlier = np.isin(table.members, found.samples)
    rows = table.rows[is_outlier]
    members = table.members[is_outlier]
    which = np.searchsorted(found.samples, members)
    steps = np.searchsorted(table.starts, members, "right") - 1

    by_quantity = [columns.numbers(frame, name, "value")[rows] for name in table.stack.quantities]
    values = np.array(by_quantity)[steps // table.stack.labels, np.arange(len(rows))]
    areas = np.broadcast_to(table.samples.divisors(sample_inputs.options.extensive), len(frame))[
        rows
    ]
    expected, zscores = np.empty((2, len(rows)))
    for quantity, transform in enumerate(sample_inputs.transforms):
        own = steps // table.stack.labels == quantity
        estimates, yardsticks = found.estimates[which[own]], found.yardsticks[which[own]]
        expected[own] = transform.inverse(estimates)
        zscores[own] = (transform.forward((values / areas)[own]) - estimates) / yardsticks
    places = frame.geometry.iloc[rows].representative_point()
    listed = pd.DataFrame(
        {
            "value": values,
            "expected": expected * areas,
            "zscore": zscores,
            "x": places.x.to_numpy(),
            "y": places.y.to_numpy(),
        },
        frame.index[rows],
    )
    order = np.argsort(-np.abs(listed["zscore"].to_numpy()), kind="stable")
    return listed.iloc[order], steps[order]


def _describe(sample_inputs: SampleInputs, listed: pd.DataFrame, steps: np.ndarray) -> str:
    stack = sample_inputs.table.stack
    worst = []
    for (label, row), step in zip(listed.head(_NAMED).iterrows(), steps, strict=False):
        when = f" ({stack.name(step)})" if stack.dims else ""
        what = f"row {label}{when} is {row['value']:.10g} for about {row['expected']:.4g}"
        worst.append(f"{what} at ({row['x']:.7g}, {row['y']:.7g})")
    are_outliers = (
        "is an outlier, far from what its"
        if len(listed) == 1
        else "are outliers, far from what their"
    )
    more = "; xk.fit(...).outliers lists all" if len(listed) > _NAMED else ""
    return (
        f"{len(listed):,} of the {len(sample_inputs.table.rows):,} samples {are_outliers} "
        f"neighbours suggest: {'; '.join(worst)}{more}. "
        f"{_FATES[sample_inputs.options.outliers]}"
    )
