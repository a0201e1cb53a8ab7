"""Matplotlib, which is optional, and the axes of a figure."""

from __future__ import annotations

from collections.abc import Sequence
from types import ModuleType
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from xkrige.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The user's ``ax=``: an axes for each panel, or None for a new figure.
Panels: TypeAlias = "Axes | Sequence[Axes] | np.ndarray | None"


def pyplot(backend: str | None = None) -> ModuleType:
    """Import and return `matplotlib.pyplot`, which is optional, and switch to any `backend`."""
    try:
        import matplotlib.pyplot as plt
    except ImportError:
        raise ImportError("Plots need matplotlib: pip install 'xkrige[plot]'") from None
    if backend is not None:
        plt.switch_backend(backend)
    return plt


def panels(given: Panels, count: int, height: float = 4.5) -> list[Axes]:
    """Return `count` axes: the user's, or those of a new figure."""
    if given is None:
        _, given = pyplot().subplots(1, count, figsize=(5.5 * count, height), layout="constrained")
    axes = list(np.asarray(given).ravel())
    if len(axes) < count:
        raise InputError(
            f"This figure has {count} panels, so ax must be {count} axes; got {len(axes)}."
        )
    return axes[:count]
