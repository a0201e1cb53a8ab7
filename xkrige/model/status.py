"""The bits of the `status` variable, and the warning about flagged targets."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

TOO_FEW_NEIGHBORS = 1
DRIFT_REDUCED = 2
STABILISED = 4
MASKED = 8
NO_COVARIATE = 16
PARTIAL = 32
UNSOLVED = 64
NO_GEOMETRY = 128
#: The flags from here on go in the variable ``status_2``, where each is 256 times smaller.
UNSAMPLED_CLASS = 256
#: The flags of targets that are NaN.
NO_RESULT = 255 - DRIFT_REDUCED - STABILISED

MEANINGS = {
    TOO_FEW_NEIGHBORS: "too_few_neighbors",
    DRIFT_REDUCED: "drift_reduced",
    STABILISED: "stabilised",
    MASKED: "masked",
    NO_COVARIATE: "no_covariate",
    PARTIAL: "partial",
    UNSOLVED: "unsolved",
    NO_GEOMETRY: "no_geometry",
}
MEANINGS_2 = {UNSAMPLED_CLASS >> 8: "unsampled_class"}

_WARNINGS = {
    DRIFT_REDUCED: "used fewer drift terms, as their neighbours could not determine them all "
    "(use more neighbours or a simpler drift)",
    STABILISED: "had a singular system that was stabilised (add a Nugget to the model)",
    PARTIAL: "are NaN, being partly out of reach or partly on a covariate's nodata",
    UNSOLVED: "are NaN, as the model is not valid with their neighbours",
    UNSAMPLED_CLASS: "lie in a class that no sample has, and got the other classes' mean drift and "
    "a larger variance",
}


def count_flagged(status: np.ndarray) -> Counter[int]:
    """Return how many targets carry each flag that a user must be told of."""
    present = int(np.bitwise_or.reduce(status, axis=None))
    return Counter({bit: int(np.count_nonzero(status & bit)) for bit in _WARNINGS if bit & present})


def describe_flagged(counts: Mapping[int, int], has_status: bool = True) -> str:
    """Return one message for the counts of `count_flagged`.

    `has_status` says whether the function that the user called offers `status` as an extra.
    """
    parts = [f"{counts[bit]:,} target(s) {_WARNINGS[bit]}" for bit in sorted(counts)]
    ending = '. extras=["status"] shows which.' if has_status else "."
    return "; ".join(parts) + ending
