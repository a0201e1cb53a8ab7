"""Tell Dask the size of what our tasks return, so that it can place and spill those values."""

from dask.sizeof import sizeof

from xkrige.geo.raster import Window
from xkrige.kriging.problem import Data
from xkrige.kriging.solvers.moving import Moving
from xkrige.kriging.solvers.unique import Unique
from xkrige.kriging.variance_scale import Scaled, VarianceScale
from xkrige.parallel.stream.jobs import Outcome
from xkrige.parallel.task import TileSpec
from xkrige.parallel.tile import Tile

_RETURNED_BY_TASKS = Data, Moving, Outcome, Scaled, Tile, TileSpec, Unique, VarianceScale, Window


def size_with_parts(value: object) -> int:
    """Return the bytes of a value and of all that it holds, counting a shared part once."""
    seen: set[int] = set()
    total = 0
    stack = [value]
    while stack:
        part = stack.pop()
        if id(part) in seen:
            continue
        seen.add(id(part))
        held = _parts(part)
        # Not `sys.getsizeof`: a class's own `__sizeof__` would count its parts a second time.
        total += sizeof(part) if held is None else object.__sizeof__(part)
        stack.extend(held or ())
    return total


def _parts(value: object) -> list[object] | None:
    """Return what a container or one of our objects holds, or None if Dask is to measure it."""
    if isinstance(value, dict):
        return list(value.values())
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, _RETURNED_BY_TASKS) or type(value).__module__.startswith("xkrige."):
        return list(getattr(value, "__dict__", {}).values())
    return None


sizeof.register(_RETURNED_BY_TASKS, size_with_parts)
