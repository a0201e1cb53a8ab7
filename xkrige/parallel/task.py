"""The task that solves one tile, and the variables that it returns."""

import math
from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from xkrige.inputs.target_builder import TargetBuilder
from xkrige.inputs.targets import TileTargets
from xkrige.kernels.search.tree import lattice_curve
from xkrige.kriging.covariance import has_slopes
from xkrige.kriging.problem import Request, Solution
from xkrige.kriging.solvers.solver import Solver
from xkrige.model import status as flags
from xkrige.model.drift import Terms
from xkrige.model.transforms import Transform
from xkrige.parallel.tile import Tile

#: The types of the variables that are not float64, and the dimension of those that have their own.
DTYPES = {"status": np.uint8, "n_neighbors": np.int32}
OWN_DIMS = {
    "gradient": "direction",
    "gradient_variance": "direction",
    "coefficient": "term",
    "coefficient_variance": "term",
}


class Share(NamedTuple):
    """The steps of a tile that one solver serves: its columns, and their positions in the tile."""

    columns: range
    positions: tuple[int, ...]


class Layers(NamedTuple):
    """A tile's leading dimensions, and who solves each of its steps."""

    shape: tuple[int, ...]
    shares: tuple[Share, ...]


@dataclass(frozen=True)
class TileSpec:
    """Everything about a call that its tiles share, except the samples."""

    builder: TargetBuilder
    request: Request
    terms: Terms
    names: tuple[str, ...]
    transform: Transform

    def length(self, name: str) -> tuple[int, ...]:
        """The length of a variable's own dimension, if it has one."""
        lengths = {"direction": self.builder.space.axes, "term": len(self.terms)}
        return (lengths[OWN_DIMS[name]],) if name in OWN_DIMS else ()

    def variables(
        self, solution: Solution, sizes: np.ndarray | None, solver: Solver
    ) -> Iterator[tuple[str, np.ndarray]]:
        """Every variable as ([own,] columns or 1, targets)."""
        order = solver.spec.field.order
        estimate, variance = solution.estimate[0], solution.variance[0]
        if self.transform.prefix:
            yield f"{self.transform.prefix}estimate", estimate
            yield f"{self.transform.prefix}variance", variance
        estimate, variance = self.transform.moments(estimate, variance, solution.lagrange)
        yield from (("estimate", estimate), ("variance", variance))
        yield from (("status", solution.status), ("n_neighbors", solution.count[None]))
        if "total" in self.names:
            assert sizes is not None
            yield from (("total", estimate * sizes), ("total_variance", variance * sizes**2))
        sides = self.request.sides(self.terms)
        if where := sides.get("drift"):
            known = order < 0 or (order == 0 and self.request.origin is not None)
            yield "drift", solution.estimate[where.start]
            yield "drift_variance", solution.variance[where.start] + (0 if known else np.nan)
        if where := sides.get("gradient"):
            yield "gradient", solution.estimate[where]
            known = has_slopes(solver.spec.field, solver.data.supports)
            yield "gradient_variance", solution.variance[where] + (0 if known else np.nan)
        if where := sides.get("coefficients"):
            ranks, listed = self.terms.ranks, self.terms.listed
            unknown = np.where((ranks >= 0) & (ranks <= order), np.nan, 0)[:, None, None]
            yield "coefficient", solution.estimate[where][listed]
            yield "coefficient_variance", (solution.variance[where] + unknown)[listed]


def solve_tile(
    tile_spec: TileSpec,
    tile_targets: TileTargets,
    layers: Layers,
    keys: tuple[Hashable, ...],
    density: Any,
    stride: int,
    *given: Any,
) -> Tile:
    """Solve a tile for all variables. `given` is the inputs named by `keys`, then the solvers."""
    if stride > 1 and len(tile_targets.shape) > 1:
        every = ..., slice(None, None, stride), slice(None, None, stride)
        thin = (value[every] if isinstance(value, np.ndarray) else value for value in given)
        tile = solve_tile(tile_spec, tile_targets.thinned(stride), layers, keys, density, 1, *thin)
        rows, columns = (np.arange(size) // stride for size in tile_targets.shape[-2:])
        arrays = {name: a.take(columns, -1).take(rows, -2) for name, a in tile.arrays.items()}
        return Tile(arrays, tile.flagged)
    inputs, solvers = dict(zip(keys, given, strict=False)), given[len(keys) :]
    steps, size = math.prod(layers.shape), math.prod(tile_targets.shape)
    unplaced, canvas = np.zeros(size, np.uint8), _Canvas(tile_spec, steps, tile_targets.shape)
    flagged = Counter[int]()
    for index, supports, sizes in tile_spec.builder.locate(tile_targets, inputs, unplaced, density):
        for share, solver in zip(layers.shares, solvers, strict=True):
            solution = solver.solve(supports, replace(tile_spec.request, columns=share.columns))
            copies = len(share.positions) // len(solution.status)
            flagged.update({k: n * copies for k, n in flags.count_flagged(solution.status).items()})
            canvas.paint(share, index, tile_spec.variables(solution, sizes, solver))
    flagged.update({k: n * steps for k, n in flags.count_flagged(unplaced).items()})
    arrays = canvas.finish(layers, unplaced)
    shapes = {
        name: (*layers.shape, *tile_spec.length(name), *tile_targets.shape) for name in arrays
    }
    return Tile({name: array.reshape(shapes[name]) for name, array in arrays.items()}, flagged)


class _Canvas:
    """A tile's arrays, each (steps, [own,] targets)."""

    def __init__(self, tile_spec: TileSpec, steps: int, shape: tuple[int, ...]) -> None:
        self.arrays = {
            name: np.empty(
                (steps, *tile_spec.length(name), math.prod(shape)), DTYPES.get(name, float)
            )
            for name in tile_spec.names
        }
        self._shape = shape

    def paint(self, share: Share, index: np.ndarray, variables: Any) -> None:
        # Reading a whole grid back out of Morton order is faster than writing it into place.
        is_whole = len(self._shape) > 1 and len(index) == math.prod(self._shape)
        for name, values in variables:
            if name not in self.arrays:
                continue
            array, columns = self.arrays[name], values.shape[-2]
            for column, position in enumerate(share.positions):
                if not is_whole:
                    array[position][..., index] = values[..., column % columns, :]
                elif column < columns:
                    ranks = lattice_curve(self._shape)[2]
                    values[..., column, :].take(ranks, -1, array[position], "clip")
                else:
                    array[position] = array[share.positions[0]]

    def finish(self, layers: Layers, unplaced: np.ndarray) -> dict[str, np.ndarray]:
        """Blank the steps that have no solver, and the targets that were not placed."""
        served = {position for share in layers.shares for position in share.positions}
        idle = [step for step in range(math.prod(layers.shape)) if step not in served]
        left = np.flatnonzero(unplaced)
        for name, array in self.arrays.items():
            is_status, blank = name == "status", 0 if name in DTYPES else np.nan
            array[idle] = flags.TOO_FEW_NEIGHBORS if is_status else blank
            array[..., left] = unplaced[left] if is_status else blank
        return self.arrays
