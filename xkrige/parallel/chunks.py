"""How a result is cut into tiles."""

import math
from collections.abc import Hashable, Mapping
from numbers import Integral
from typing import TypeGuard

from dask.array.core import normalize_chunks

from xkrige.errors import InputError
from xkrige.inputs.targets import GeometryTargets, Targets

Chunks = dict[Hashable, tuple[int, ...]]

#: The most values of one variable in a tile of a stack.
_STACK_VALUES = 2**25
#: The same for a simulation, whose realisations are far more often reduced than kept.
_SIMULATED_VALUES = 2**23
#: The first dimension of a simulation.
REALISATIONS = "realization"
#: The most tiles to aim for; more would make the graph slow to build.
_MOST_TILES = 10_000
#: The most tiles of any result. The graph takes a few kilobytes for each.
_TILE_LIMIT = 10**6


def choose_chunks(
    given: object,
    targets: Targets,
    leading: Mapping[Hashable, int],
    widest: float,
    cost: float,
    share: bool,
    realisations: int | None = None,
) -> Chunks:
    """Return the chunks along `leading` and then along the targets' dimensions.

    A size that the user did not give is the target's own, or else a good one, at most `widest`
    cells across. `cost` is that of a target relative to the usual, and costly targets get smaller
    tiles. Steps are solved together only if they `share` their weights.
    """
    if realisations is not None and realisations > 32 and math.prod(targets.shape) < 2**29:
        widest = min(widest, 256)  # a small tile has room for many realisations of its weights
    first: dict[Hashable, int] = {} if realisations is None else {REALISATIONS: realisations}
    sizes = {**first, **leading, **dict(zip(targets.dims, targets.shape, strict=True))}
    steps = list(leading.values())[-1] if leading and share else 1
    wanted: dict[Hashable, object] = {
        **_default(targets, steps, widest, cost),
        **targets.own_chunks,
        **_asked(given, targets, sizes),
    }
    _check_count(wanted, sizes)
    chunks: Chunks = {dim: _cut(dim, wanted[dim], sizes[dim]) for dim in targets.dims}
    # By default a tile holds several steps only along the last of the leading dimensions.
    cells = math.prod(max(chunk) for chunk in chunks.values())
    steps_that_fit = max((_SIMULATED_VALUES if first else _STACK_VALUES) // cells, 1)
    runs = dict.fromkeys(leading, 1)
    if leading:
        runs[list(leading)[-1]] = min(steps_that_fit, steps)
    leading_chunks = {dim: _cut(dim, wanted.get(dim, runs[dim]), sizes[dim]) for dim in leading}
    chunks = leading_chunks | chunks
    _check_count(chunks, sizes)
    if realisations is None:
        return chunks
    fitting = max(_SIMULATED_VALUES // math.prod(map(max, chunks.values())), 1)
    even = math.ceil(realisations / math.ceil(realisations / min(fitting, 1024)))
    own = _cut(REALISATIONS, wanted.get(REALISATIONS, even), realisations)
    _check_count({REALISATIONS: own, **chunks}, sizes)
    return {REALISATIONS: own, **chunks}


def _default(targets: Targets, steps: int, widest: float, cost: float) -> dict[Hashable, int]:
    """Return a good size of tile along each of the targets' dimensions.

    It aims at eight tiles or more, unless they would be too small to be worth a task.
    """
    cells = math.prod(targets.shape)
    fewest = max(2**16 / cost, 1024)
    if isinstance(targets, GeometryTargets):
        least, most = (1, 256) if targets.shapes is not None else (int(fewest / 4), 2**18)
        an_eighth = math.ceil(cells / 8)
        most_in_stack = max(_STACK_VALUES // steps, 256)
        return {"geometry": int(min(max(an_eighth, least), most, most_in_stack, max(widest**2, 1)))}
    levels = min(targets.shape[0], 64) if len(targets.shape) == 3 else 1

    def too_large(side: int) -> bool:
        size = side * side * levels
        if size > 2**22 or side > widest or (side > 256 and size * steps > _STACK_VALUES):
            return True
        if size > 2**18:
            # So large a tile is used only to keep down the number of tiles.
            return cells < size * _MOST_TILES / 4
        return size > fewest and cells < 8 * size

    side = next((side for side in (2048, 1024, 512, 256, 128, 64, 32) if not too_large(side)), 16)
    return dict(zip(targets.dims[::-1], (side, side, levels), strict=False))


def _asked(
    given: object, targets: Targets, sizes: Mapping[Hashable, int]
) -> dict[Hashable, object]:
    """Return the user's `chunks` by dimension, leaving out those that are to be chosen."""
    if given is None or (isinstance(given, str) and given == "auto"):
        return {}
    if isinstance(given, tuple | list) and len(given) == len(targets.dims):
        return dict(zip(targets.dims, given, strict=True))
    if not isinstance(given, Mapping):
        return dict.fromkeys(targets.dims, given)
    unknown = [dim for dim in given if dim not in sizes]
    if unknown:
        raise InputError(f"chunks names {unknown}, but the result's dimensions are {list(sizes)}.")
    return {dim: size for dim, size in given.items() if size not in (None, "auto")}


def _check_count(wanted: Mapping[Hashable, object], sizes: Mapping[Hashable, int]) -> None:
    """Refuse chunks that make too many tiles, before any of them is listed."""
    count = 1
    for dim, chunk in wanted.items():
        if isinstance(chunk, tuple | list):
            count *= len(chunk)
        elif _is_integer(chunk) and int(chunk) > 0:
            count *= math.ceil(sizes[dim] / int(chunk))
    if count > _TILE_LIMIT:
        raise InputError(
            f"These chunks make {count:,} tiles, and a result may have {_TILE_LIMIT:,}. Give "
            "larger chunks, such as chunks=1024, or map a part of the grid at a time."
        )


def _is_integer(value: object) -> TypeGuard[Integral]:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _cut(dim: Hashable, chunk: object, size: int) -> tuple[int, ...]:
    """Return the sizes of a dimension's chunks, from one size or a list of them all."""
    if isinstance(chunk, tuple | list):
        if all(map(_is_integer, chunk)) and sum(chunk) == size and min(chunk) >= 0:
            return tuple(int(part) for part in chunk if part)
    elif _is_integer(chunk) and (int(chunk) > 0 or chunk == -1):
        return normalize_chunks(int(chunk), (size,))[0]
    raise InputError(
        f"chunks must be a size above 0, -1 for all, or a mapping of dimensions to sizes; got "
        f"{chunk!r} for {dim!r}, which has length {size:,}."
    )
