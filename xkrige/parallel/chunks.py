"""How a result is cut into tiles."""

import math
from collections.abc import Hashable, Mapping
from numbers import Integral
from typing import Any

from dask.array.core import normalize_chunks

from xkrige.errors import InputError
from xkrige.inputs.targets import GeometryTargets, Targets

Chunks = dict[Hashable, tuple[int, ...]]

#: The most values of one variable in a tile of a stack.
_STACK_VALUES = 2**25
#: The most tiles to aim for; more would make the graph slow to build.
_MOST_TILES = 10_000


def choose_chunks(
    given: Any,
    targets: Targets,
    leading: Mapping[Hashable, int],
    widest: float,
    cost: float,
    share: bool,
) -> Chunks:
    """Chunks along `leading` and then the targets' dimensions.

    What the user did not give is the target's own, else a good size, at most `widest` cells across.
    `cost` is that of a target, over the usual; costly targets get smaller tiles. Steps are
    solved together only if they `share` their weights.
    """
    sizes = {**leading, **dict(zip(targets.dims, targets.shape, strict=True))}
    steps = list(leading.values())[-1] if leading and share else 1
    wanted = {
        **_default(targets, steps, widest, cost),
        **targets.own_chunks,
        **_asked(given, targets, sizes),
    }
    chunks = {dim: _cut(dim, wanted[dim], sizes[dim]) for dim in targets.dims}
    cells = math.prod(max(chunk) for chunk in chunks.values())
    runs = dict.fromkeys(leading, 1) | dict.fromkeys(
        [*leading][-1:], min(max(_STACK_VALUES // cells, 1), steps)
    )
    return {dim: _cut(dim, wanted.get(dim, runs[dim]), sizes[dim]) for dim in leading} | chunks


def _default(targets: Targets, steps: int, widest: float, cost: float) -> dict[Hashable, Any]:
    cells, fewest = math.prod(targets.shape), max(2**16 / cost, 1024)
    if isinstance(targets, GeometryTargets):
        least, most = (1, 256) if targets.shapes is not None else (int(fewest / 4), 2**18)
        return {"geometry": min(max(-(-cells // 8), least), most, max(_STACK_VALUES // steps, 256))}
    levels = min(targets.shape[0], 64) if len(targets.shape) == 3 else 1

    def too_large(side: int) -> bool:
        size = side * side * levels
        if size > 2**22 or side > widest or (side > 256 and size * steps > _STACK_VALUES):
            return True
        return (
            cells < size * _MOST_TILES / 4 if size > 2**18 else size > fewest and cells < 8 * size
        )

    side = next((side for side in (2048, 1024, 512, 256, 128, 64, 32) if not too_large(side)), 16)
    return dict(zip(targets.dims[::-1], (side, side, levels), strict=False))


def _asked(given: Any, targets: Targets, sizes: Mapping[Hashable, int]) -> dict[Hashable, Any]:
    if given is None or (isinstance(given, str) and given == "auto"):
        return {}
    if isinstance(given, tuple | list) and len(given) == len(targets.dims):
        return dict(zip(targets.dims, given, strict=True))
    if not isinstance(given, Mapping):
        return dict.fromkeys(targets.dims, given)
    if unknown := [dim for dim in given if dim not in sizes]:
        raise InputError(f"chunks names {unknown}, but the result's dimensions are {list(sizes)}.")
    return {dim: size for dim, size in given.items() if size not in (None, "auto")}


def _cut(dim: Hashable, chunk: Any, size: int) -> tuple[int, ...]:
    parts = chunk if isinstance(chunk, tuple | list) else [chunk]
    if all(isinstance(part, Integral) and not isinstance(part, bool) for part in parts):
        if parts is chunk and sum(parts) == size and min(parts) >= 0:
            return tuple(int(part) for part in parts if part)
        if parts is not chunk and (chunk > 0 or chunk == -1):
            return normalize_chunks(int(chunk), (size,))[0]
    raise InputError(
        f"chunks must be a size above 0, -1 for all, or a mapping of dimensions to sizes; got "
        f"{chunk!r} for {dim!r}, which has length {size:,}."
    )
