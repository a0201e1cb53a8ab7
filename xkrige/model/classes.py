"""From the kriged indicators of classes to probabilities. Classes lie along the first axis."""

import numpy as np
from scipy.special import entr

#: The position of the most likely class at a target that has no probabilities.
NO_CLASS = -1
#: Probabilities that agree to this many decimals are tied, so that rounding picks no winner.
_TIE_DECIMALS = 9


def probabilities(indicators: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Clip kriged indicators to [0, 1], and scale them to a sum of 1.

    Negative weights can take an indicator out of that range. Where none is left above 0, the
    classes get their `shares` of the samples.
    """
    clipped = np.clip(indicators, 0, 1)
    is_empty = ~clipped.any(axis=0)
    clipped[:, is_empty] = shares[:, None]
    clipped /= clipped.sum(axis=0)
    return clipped


def most_likely(probability: np.ndarray) -> np.ndarray:
    """Return the position of the largest probability, and of the first in a tie."""
    position = probability.round(_TIE_DECIMALS).argmax(axis=0).astype(np.int16)
    position[np.isnan(probability[0])] = NO_CLASS
    return position


def entropy(probability: np.ndarray) -> np.ndarray:
    """Return -Σ p ln p, which is 0 where one class is certain and ln k where k are alike."""
    return entr(probability).sum(axis=0)
