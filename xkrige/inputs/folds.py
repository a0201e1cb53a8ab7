"""The folds of a cross-validation: which rows are held out together."""

from collections.abc import Hashable, Sequence
from numbers import Integral
from typing import TypeAlias

import numpy as np
import pandas as pd

from xkrige.errors import InputError, warn
from xkrige.inputs import columns
from xkrige.inputs.contours import SOURCE
from xkrige.inputs.sample_inputs import SampleInputs
from xkrige.model.checks import integer, number

Folds: TypeAlias = int | str | Sequence[Hashable] | np.ndarray | pd.Series


def fold_labels(
    sample_inputs: SampleInputs, folds: Folds | None, block_size: float | None
) -> np.ndarray | None:
    """Return the number of each row's fold, or None for leave-one-out."""
    is_by_line = sample_inputs.options.contours and block_size is None
    if folds is None and block_size is None and not is_by_line:
        return None
    frame = sample_inputs.frame
    rows = np.unique(sample_inputs.table.rows)
    if isinstance(folds, Integral | None):
        labels = np.zeros(len(frame), int)
        labels[rows] = _dealt(_units(sample_inputs, rows, block_size), folds)
        return labels
    given = columns.column(frame, folds, "folds") if isinstance(folds, str) else folds
    if isinstance(given, pd.Series) and not given.index.equals(frame.index):
        given = _aligned(given, frame.index)
    if (
        SOURCE in frame
        and not isinstance(folds, str)
        and np.shape(np.asarray(given)) != (len(frame),)
    ):
        raise InputError("With contours, give folds as a count or as a column's name.")
    has_pairs = isinstance(given, list | tuple) and any(isinstance(g, list | tuple) for g in given)
    if block_size is not None or has_pairs or np.asarray(given).shape != (len(frame),):
        raise InputError(
            "folds must be a count, a column's name or a label for each row, and block_size goes "
            f"only with a count; got a {type(folds).__name__} and block_size={block_size!r}."
        )
    labels = pd.factorize(np.asarray(given))[0]
    if (labels[rows] < 0).any() or len(np.unique(labels[rows])) < 2:
        raise InputError("folds must give every row a label, and have at least two different ones.")
    return labels


def _units(sample_inputs: SampleInputs, rows: np.ndarray, block_size: float | None) -> np.ndarray:
    """Number the places of some rows, or the squares that hold them. A unit is never split."""
    if sample_inputs.options.contours and block_size is None:
        # A point is easy to krige from the rest of its own line, so whole lines are held out.
        return np.unique(sample_inputs.frame[SOURCE].to_numpy()[rows], return_inverse=True)[1]
    space = sample_inputs.space
    places = sample_inputs.table.samples.supports.rows[: space.dimensions, rows]
    if block_size is not None:
        size = number("block_size", block_size, above=0)
        offsets = places - places.min(axis=1, keepdims=True)
        places = offsets[: 3 if space.wide else 2] // size
    return np.unique(places, axis=1, return_inverse=True)[1].ravel()


def _dealt(units: np.ndarray, folds: object) -> np.ndarray:
    """Deal units into folds at random, but always alike. By default there are ten folds."""
    total = units.max() + 1
    count = min(10, total) if folds is None else integer("folds", folds, at_least=2)
    if not 2 <= count <= total:
        raise InputError(
            f"There are only {total} place(s) or block(s) to deal into {max(count, 2)} folds. "
            "Use fewer folds, or a smaller block_size."
        )
    return np.random.default_rng(0).permutation(total)[units] % count


def _aligned(labels: pd.Series, index: pd.Index) -> pd.Series:
    """Match labels to rows by their index, if that names every row and is not just 0, 1, 2, ..."""
    if not (labels.index.is_unique and index.isin(labels.index).all()):
        return labels
    aligned = labels.reindex(index)
    if not labels.index.equals(pd.RangeIndex(len(index))):
        return aligned
    if not aligned.reset_index(drop=True).equals(labels):
        warn(
            "folds was matched to the rows by position, but its index would match them otherwise. "
            "Give folds.to_numpy() for positions, or folds[data.index] for the index."
        )
    return labels
