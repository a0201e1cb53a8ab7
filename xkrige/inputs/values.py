"""The columns to krige: amounts on the scale of their transform, or the indicators of classes."""

from collections.abc import Hashable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from xkrige.errors import InputError, warn
from xkrige.inputs import columns
from xkrige.inputs.names import one_value
from xkrige.inputs.options import Options
from xkrige.inputs.stack import Stack, plain_labels
from xkrige.model.transforms import KINDS, LEARNT, Identity, Transform

#: Each class is a map of its own.
_MOST_CLASSES = 255
_REMEDIES = {
    "log": 'Use transform="auto", which takes zeros, or mark detection limits with censored=.',
    "sqrt": 'Correct them, or use transform="normal_score", which takes any values.',
}


class Values(NamedTuple):
    """What the rows of a frame measure."""

    stack: Stack
    #: The number of each row's label in the stack, or -1.
    codes: np.ndarray
    #: For each quantity, each row's value and whether that is only a detection limit.
    numbers: list[np.ndarray]
    below: list[np.ndarray | bool]

    @classmethod
    def read(cls, frame: pd.DataFrame, value: object, options: Options) -> "Values":
        if options.classes:
            name = one_value("Kriging classes", value)
            labels, indicators = _indicators(frame, name, options.thresholds)
            stack, codes = Stack.of_classes(frame, name, labels, options.by)
            return cls(stack, codes, indicators, [False] * len(labels))
        stack, codes = Stack.of(frame, value, options.by)
        if stack.quantities == (None,):
            return cls(stack, codes, [np.zeros(len(frame))], [False])
        marks = options.censored or (None,) * len(stack.quantities)
        if len(marks) != len(stack.quantities):
            raise InputError(
                f"censored needs a column, or None, for each of the values {list(stack.quantities)}"
                f"; got {list(marks)}."
            )
        numbers = [_amounts(frame, name, options) for name in stack.quantities]
        below = [_below(frame, mark, own) for mark, own in zip(marks, numbers, strict=True)]
        return cls(stack, codes, numbers, below)

    @property
    def measured(self) -> np.ndarray:
        """Which rows have any value."""
        return np.isfinite(self.numbers).any(axis=0) & (self.codes >= 0)


def first_transform(options: Options) -> Transform:
    """Return the transform that is applied as the samples are read. A learnt one comes later."""
    kind = Identity if options.transform in LEARNT else KINDS[options.transform]
    return kind().within(options.bounds)


def check_bounds(frame: pd.DataFrame, name: Hashable, values: np.ndarray, options: Options) -> None:
    """Refuse values outside the bounds."""
    low, high = Identity().within(options.bounds).ends
    outside = np.isfinite(values) & ((values < low) | (values > high))
    if outside.any():
        raise InputError(
            f"{name!r} is outside bounds={options.bounds} in {columns.some_rows(frame, outside)}, "
            f"with values such as {values[outside][0]:g}. Correct them, or widen the bounds."
        )


def _amounts(frame: pd.DataFrame, name: Hashable, options: Options) -> np.ndarray:
    """Return a column's numbers, refusing those that the transform has no score for."""
    values = columns.numbers(frame, name, "value")
    transform = KINDS.get(options.transform, Identity)()
    refused = transform.refuses(values)
    if refused.any():
        remedy = _REMEDIES.get(str(transform.name), _REMEDIES["sqrt"])
        raise InputError(
            f'transform="{transform.name}" needs {transform.domain}, but {name!r} is '
            f"{values[refused].min():g} to {values[refused].max():g} in "
            f"{columns.some_rows(frame, refused)}. {remedy}"
        )
    return values


def _below(frame: pd.DataFrame, name: Hashable | None, values: np.ndarray) -> np.ndarray | bool:
    """Return which values are detection limits. A blank mark means that a value was measured."""
    if name is None:
        return False
    column = columns.column(frame, name, "censored")
    if not columns.is_numeric(column) or not column.dropna().isin([0, 1]).all():
        raise InputError(
            f"censored must name a column of True and False, but {name!r} holds values such as "
            f"{column.dropna().unique()[:3].tolist()}. Make one, as with data[{name!r}] == '<'."
        )
    below = columns.numbers(frame, name, "censored") == 1
    known = np.isfinite(values)
    if known.any() and below[known].all():
        raise InputError(
            f"All the values are censored, by {name!r}, so nothing says how far below their limits "
            "they lie. Add measured samples, or check that True marks a detection limit."
        )
    return below


def _indicators(
    frame: pd.DataFrame, name: Hashable, thresholds: tuple[float, ...] | None
) -> tuple[pd.Index, list[np.ndarray]]:
    """Return the classes, and for each a column that is 1 in it, 0 outside and NaN if unknown."""
    codes, labels = read_classes(frame, name, thresholds)
    if len(labels) > _MOST_CLASSES:
        raise InputError(
            f"{name!r} has {len(labels):,} classes, and at most {_MOST_CLASSES} can be mapped. If "
            "it holds amounts, cut them into classes with thresholds=."
        )
    is_sampled = np.isin(np.arange(len(labels)), codes)
    if is_sampled.sum() < 2:
        remedy = "Choose thresholds among the values" if thresholds else "Check the column"
        raise InputError(
            f"The samples of {name!r} have {is_sampled.sum()} class(es), "
            f"{labels[is_sampled].tolist()}, and a map needs two. {remedy}."
        )
    if not is_sampled.all():
        warn(
            f"No sample of {name!r} is in the class(es) {labels[~is_sampled].tolist()}, so their "
            "probability is 0 everywhere."
        )
    return labels, [np.where(codes < 0, np.nan, codes == i) for i in range(len(labels))]


def read_classes(
    frame: pd.DataFrame, name: Hashable, thresholds: tuple[float, ...] | None
) -> tuple[np.ndarray, pd.Index]:
    """Return each row's position among the classes, or -1, and the classes."""
    if thresholds is None:
        return _classes(columns.column(frame, name, "value"))
    values = columns.numbers(frame, name, "value")
    codes = np.where(np.isfinite(values), np.searchsorted(thresholds, values), -1)
    edges = [f"{level:.12g}" for level in thresholds]
    between = [f"{low} to {high}" for low, high in pairwise(edges)]
    return codes, pd.Index([f"up to {edges[0]}", *between, f"above {edges[-1]}"], dtype=object)


def _classes(column: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Return each row's class, or -1, and the classes: a categorical's own, else those found."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        labels = plain_labels(column.cat.categories)
        if labels.dtype == object:  # such as the intervals of `pd.cut`, which no file can store
            labels = pd.Index([str(label) for label in labels], dtype=object)
        return column.cat.codes.to_numpy(), labels
    if column.dtype == object and not columns.is_numeric(column):
        column = column.map(str, na_action="ignore")
    codes, labels = pd.factorize(column, sort=True)
    labels = plain_labels(labels.infer_objects())
    if _are_amounts(labels, column.count()):
        raise InputError(
            f"{column.name!r} holds amounts, with {len(labels):,} values in {column.count():,} "
            "samples. Cut them into classes with thresholds=. If they are classes, make them text."
        )
    return codes, labels


def _are_amounts(labels: pd.Index, samples: int) -> bool:
    """Return whether a column's distinct values show two of the three signs of measurements."""
    if labels.dtype.kind not in "iuf":
        return False
    have_fractions = bool((labels % 1 != 0).any())
    seldom_repeat = len(labels) > samples / 4
    are_many = len(labels) > 20
    return sum([have_fractions, seldom_repeat, are_many]) >= 2
