"""What one task returns, and how its arrays are taken out of it."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from xkrige.errors import warn
from xkrige.model.status import describe_flagged

#: Tasks that return a `Tile` have keys ``(TILE_PREFIX + token, *block)``.
TILE_PREFIX = "krige-tile-"
#: The key of a graph node that holds True. A consumer that reports the total of flagged cells
#: itself replaces the node with False.
WARN_KEY = "krige-warn"
#: The key of a graph node that holds 1. A preview replaces it with n, to solve every n-th row and
#: column of a grid and repeat them.
STRIDE_KEY = "krige-stride"


@dataclass
class Tile:
    """Every variable of one tile, and the counts of its flagged cells by status bit."""

    arrays: dict[str, np.ndarray]
    flagged: Counter[int]
    reported: bool = False


def pick(tile: Tile, name: str, loud: bool) -> np.ndarray:
    """Return one variable of a tile; the first to be taken reports the flagged cells."""
    if loud and tile.flagged and not tile.reported:
        tile.reported = True
        warn(f"In one tile, {describe_flagged(tile.flagged)}")
    return tile.arrays[name]
