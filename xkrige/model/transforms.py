"""From kriged logarithms back to the data's units."""

from typing import Any

import numpy as np


def back_transform(estimate: Any, variance: Any, lagrange: Any) -> tuple[Any, Any]:
    """The unbiased estimate Z = exp(Y + σ²/2 + μ·f₀), and the variance Z² (exp(σ²) - 1).

    Y and σ² are the kriged logarithm and its variance. The exponent adds half of what the
    logarithm's variance exceeds Y's by. With a known mean, both are exact given the data.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        value = np.exp(estimate + variance / 2 + lagrange)
        return value, value * value * np.expm1(variance)
