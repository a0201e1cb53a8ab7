"""What the warnings and the flags mean for someone who reads the map."""

import re
from collections.abc import Iterable

import numpy as np

from xkrige.model import status

#: A pattern in a warning, and its meaning. The first that matches applies.
_WARNINGS = {
    "are outliers|is an outlier": "These values are far from what the samples around them "
    "suggest. Each is a mistake or a real hot spot, which only a knowledge of the site can tell.",
    "strongly skewed": "A few large values dominate. The map may go below zero, and its intervals "
    "are too wide among small values and too narrow among large ones.",
    "token for zero": "A tiny number stands in for zero, and its logarithm distorts the model.",
    "Check the .*fitted model": "The samples do not settle the variogram well. That affects the "
    "standard deviation more than the estimate.",
    "^Dropped|^Skipped": "These rows had no part in the map.",
    "duplicate|same place|share a": "Several values at one place count as their mean.",
    "repeated measurements": "Each estimate rests on few places, so the map may look patchy.",
    "steps have fewer": "Those steps of the stack have no map.",
    "distorts distances": "Equal distances on this map are not equal on the ground, so the weights "
    "of the samples are somewhat off.",
    "overlap": "The map lies away from its samples or its mask, which often means a wrong CRS.",
    "no CRS|plain plane|degrees": "Distances may be in other units than were meant, and the map "
    "may not line up with other layers.",
    "two disagree": "The trend was learnt from one version of the covariate and applied to "
    "another, which can shift the whole map.",
    r"target\(s\)": "These places could not be kriged as was asked. The table of flags explains.",
    "missing value|fill value": "A code for a missing value would badly distort the map if it were "
    "kriged as a number.",
    "along a line": "The samples say nothing of a trend across their line.",
    "float32": "The file rounds away some of the map's detail.",
}
_OTHERWISE = "The map was made all the same. Check that this is what was meant."

#: Each flag's short name and its meaning, in rising order of precedence in the picture.
FLAGS = {
    status.DRIFT_REDUCED: ("Simpler trend", "The samples nearby could not fix the whole trend."),
    status.STABILISED: ("Stabilised", "The equations were nearly singular, and were steadied."),
    status.UNSAMPLED_CLASS: ("Unsampled class", "No sample has this class of a covariate."),
    status.TOO_FEW_NEIGHBORS: ("Too few samples", "No estimate: too few samples are in reach."),
    status.NO_COVARIATE: ("No covariate", "No estimate: a covariate has no value here."),
    status.PARTIAL: ("Partly out of reach", "No estimate: part of the area could not be kriged."),
    status.UNSOLVED: ("Unsolved", "No estimate: the model is not valid with these samples."),
    status.NO_GEOMETRY: ("No geometry", "No estimate: the target has no place."),
    status.MASKED: ("Outside the mask", "No estimate was asked for."),
}
_BLANK = ("No estimate", "The result does not say why.")
_PLAIN = ("Not flagged", "Kriged as was asked.")


def explained(warnings: Iterable[str]) -> list[tuple[str, str]]:
    """Return each warning with its meaning. One that starts like an earlier one is dropped."""
    found: dict[str, tuple[str, str]] = {}
    for text in warnings:
        meaning = next((m for p, m in _WARNINGS.items() if re.search(p, text)), _OTHERWISE)
        opening = " ".join(re.sub(r"[\d,.]+", "", text).split()[:5])
        found.setdefault(opening + meaning, (text, meaning))
    return list(found.values())


def flag_classes(
    flags: np.ndarray, estimates: np.ndarray
) -> tuple[np.ndarray, list[tuple[str, str]]]:
    """Return each target's class in the map of flags, and the classes' names and meanings."""
    kinds = [(np.isnan(estimates) & (flags == 0), _BLANK)]
    kinds += [(flags & bit > 0, words) for bit, words in FLAGS.items()]
    classes = np.zeros(flags.shape, int)
    legend = [_PLAIN]
    for has_flag, words in kinds:
        if has_flag.any():
            classes[has_flag] = len(legend)
            legend.append(words)
    return classes, legend
