"""The task that solves one tile, and the variables that it returns."""

import math
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from xkrige.geo.raster import Window
from xkrige.inputs.target_builder import TargetBuilder
from xkrige.inputs.targets import TileTargets
from xkrige.kernels.search.tree import lattice_curve, reorder
from xkrige.kriging.covariance import has_slopes
from xkrige.kriging.problem import Density, Request
from xkrige.kriging.simulation.conditioning import Draws, Simulator
from xkrige.kriging.solvers.solver import Solver
from xkrige.kriging.transformed import InDataUnits, Solve, solve_in_data_units
from xkrige.kriging.unsampled import solve_with_unsampled
from xkrige.kriging.variance_scale import Scaled
from xkrige.model import status as flags
from xkrige.model.drift import Terms
from xkrige.parallel.tile import Tile
from xkrige.support.supports import Supports

#: A tile's part of one source, or a solver.
_Given: TypeAlias = np.ndarray | Window | Solver | Scaled

#: The types of the variables that are not float64.
DTYPES = {"status": np.uint8, "status_2": np.uint8, "n_neighbors": np.int32}
#: The extra dimension of the variables that have one of their own.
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
    #: The steps' numbers in the whole stack.
    steps: tuple[int, ...]


class Layers(NamedTuple):
    """A tile's leading dimensions, and who solves each of its steps."""

    shape: tuple[int, ...]
    shares: tuple[Share, ...]
    #: In a simulation, the realisations along the first dimension.
    realisations: range | None = None

    def repeated(self, realisations: range) -> "Layers":
        """Return the layers of some realisations, each of which has all of these."""
        size = math.prod(self.shape)
        offsets = range(0, size * len(realisations), size)
        shares = tuple(
            share._replace(positions=tuple(o + p for o in offsets for p in share.positions))
            for share in self.shares
        )
        return Layers((len(realisations), *self.shape), shares, realisations)


class Simulation(NamedTuple):
    """What a simulation's tiles share. Only an unconditional one has a `mean`."""

    seed: int
    mean: float | None = None


@dataclass(frozen=True)
class TileSpec:
    """Everything about a call that its tiles share, except the samples."""

    builder: TargetBuilder
    request: Request
    terms: Terms
    names: tuple[str, ...]
    #: What starts the names of the scores' estimate and variance; empty without a transform.
    prefix: str
    simulation: Simulation | None = None
    #: How many steps make one map, in which a flagged target counts once.
    classes: int = 1

    def length(self, name: str) -> tuple[int, ...]:
        """Return the length of a variable's own dimension as a shape, empty if it has none."""
        lengths = {"direction": self.builder.space.axes, "term": len(self.terms)}
        return (lengths[OWN_DIMS[name]],) if name in OWN_DIMS else ()

    def variables(
        self, solved: InDataUnits, sizes: np.ndarray | None, solver: Solver | Scaled
    ) -> Iterator[tuple[str, np.ndarray]]:
        """Yield each variable's name, and its values as ([own,] columns or 1, targets)."""
        order = solver.spec.field.order
        solution, estimate, variance = solved
        if self.prefix:
            yield f"{self.prefix}estimate", solution.estimate[0]
            yield f"{self.prefix}variance", solution.variance[0]
        yield "estimate", estimate
        yield "variance", variance
        yield "status", solution.status.astype(np.uint8, copy=False)
        if "status_2" in self.names:
            yield "status_2", (solution.status.astype(np.uint16) >> 8).astype(np.uint8)
        yield "n_neighbors", solution.count[None]
        if "variance_scale" in self.names:
            scale = 1.0 if solution.scale is None else solution.scale
            yield "variance_scale", np.where(np.isnan(variance), np.nan, scale)
        if "total" in self.names:
            assert sizes is not None
            yield "total", estimate * sizes
            yield "total_variance", variance * sizes**2
        # Adding NaN blanks a variance that the model leaves undefined.
        rhs = self.request.rhs_slices(self.terms)
        if "drift" in rhs:
            row = rhs["drift"].start
            known = order < 0 or (order == 0 and self.request.origin is not None)
            yield "drift", solution.estimate[row]
            yield "drift_variance", solution.variance[row] + (0 if known else np.nan)
        if "gradient" in rhs:
            rows = rhs["gradient"]
            yield "gradient", solution.estimate[rows]
            known = has_slopes(solver.spec.field, solver.data.supports)
            yield "gradient_variance", solution.variance[rows] + (0 if known else np.nan)
        if "coefficients" in rhs:
            rows = rhs["coefficients"]
            ranks = self.terms.ranks
            listed = self.terms.listed
            unknown = np.where((ranks >= 0) & (ranks <= order), np.nan, 0)[:, None, None]
            yield "coefficient", solution.estimate[rows][listed]
            yield "coefficient_variance", (solution.variance[rows] + unknown)[listed]


def solve_tile(
    tile_spec: TileSpec,
    tile_targets: TileTargets,
    layers: Layers,
    keys: tuple[Hashable, ...],
    density: Density | None,
    stride: int,
    *given: _Given,
) -> Tile:
    """Solve a tile for all variables. `given` is the sources named by `keys`, then the solvers.

    With a `stride` of n, only every n-th row and column of a grid is solved, and then repeated.
    """
    if stride > 1 and len(tile_targets.shape) > 1:
        every = ..., slice(None, None, stride), slice(None, None, stride)
        thin = (value[every] if isinstance(value, np.ndarray) else value for value in given)
        tile = solve_tile(tile_spec, tile_targets.thinned(stride), layers, keys, density, 1, *thin)
        return _repeated(tile, stride, tile_targets.shape)
    parts = [value for value in given if not isinstance(value, Solver | Scaled)]
    sources = dict(zip(keys, parts, strict=True))
    solvers = [value for value in given if isinstance(value, Solver | Scaled)]
    steps = math.prod(layers.shape)
    canvas = _Canvas(tile_spec, steps, tile_targets.shape)
    # The builder writes here the status of each target that it cannot place.
    unplaced = np.zeros(math.prod(tile_targets.shape), np.uint8)
    flagged = Counter[int]()
    located = tile_spec.builder.locate(tile_targets, sources, unplaced, density)
    for index, supports, sizes in located:
        for share, solver in zip(layers.shares, solvers, strict=True):
            variables, status = _solve(tile_spec, solver, supports, sizes, layers, share)
            flagged.update(_count_flagged(status, len(share.steps) // len(status)))
            canvas.paint(share, index, variables)
    flagged.update(_count_flagged(unplaced, steps // len(layers.realisations or [0])))
    if layers.realisations and layers.realisations.start:
        flagged.clear()  # the first realisations have told of the same targets
    arrays = {
        name: array.reshape((*layers.shape, *tile_spec.length(name), *tile_targets.shape))
        for name, array in canvas.finish(layers, unplaced).items()
    }
    return Tile(
        arrays, Counter({bit: math.ceil(n / tile_spec.classes) for bit, n in flagged.items()})
    )


def _solve(
    tile_spec: TileSpec,
    solver: Solver | Scaled,
    targets: Supports,
    sizes: np.ndarray | None,
    layers: Layers,
    share: Share,
) -> tuple[Iterable[tuple[str, np.ndarray]], np.ndarray]:
    """Return the variables of one solver's share of a tile, and their status."""
    spec = solver.spec
    solve: Solve = solver.solve
    if spec.class_variances:
        solve = partial(solve_with_unsampled, solve, np.array(spec.class_variances))
    if tile_spec.simulation is None:
        request = replace(tile_spec.request, columns=share.columns)
        solved = solve_in_data_units(solve, spec.transform, targets, request)
        return tile_spec.variables(solved, sizes, solver), solved.scores.status
    assert layers.realisations is not None
    seed, mean = tile_spec.simulation
    draws = Draws(seed, layers.realisations, share.steps)
    simulator = Simulator.of(solver.data, spec, mean)
    values, status = simulator.simulate(solve, solver.data, spec, targets, share.columns, draws)
    return [(tile_spec.names[0], values)], status


def _repeated(tile: Tile, stride: int, shape: tuple[int, ...]) -> Tile:
    """Return a thinned tile with its rows and columns repeated to fill `shape`."""
    rows, columns = (np.arange(size) // stride for size in shape[-2:])
    arrays = {name: array.take(columns, -1).take(rows, -2) for name, array in tile.arrays.items()}
    return Tile(arrays, tile.flagged)


def _count_flagged(status: np.ndarray, copies: int) -> dict[int, int]:
    """Return the number of cells with each flag, where each status stands for `copies` steps."""
    return {bit: count * copies for bit, count in flags.count_flagged(status).items()}


class _Canvas:
    """A tile's arrays, each (steps, [own,] targets)."""

    def __init__(self, tile_spec: TileSpec, steps: int, shape: tuple[int, ...]) -> None:
        size = math.prod(shape)
        self.arrays = {
            name: np.empty((steps, *tile_spec.length(name), size), DTYPES.get(name, float))
            for name in tile_spec.names
        }
        self._shape = shape

    def paint(
        self, share: Share, index: np.ndarray, variables: Iterable[tuple[str, np.ndarray]]
    ) -> None:
        """Write the wanted variables for the steps of `share` and the targets `index`.

        A variable with a single column gives it to every step.
        """
        # Reading a whole grid back out of Morton order is faster than writing it into place.
        is_whole = len(self._shape) > 1 and len(index) == math.prod(self._shape)
        for name, values in variables:
            if name not in self.arrays:
                continue
            array = self.arrays[name]
            columns = values.shape[-2]
            for column, position in enumerate(share.positions):
                if not is_whole:
                    array[position][..., index] = values[..., column % columns, :]
                elif column < columns:
                    _, _, ranks = lattice_curve(self._shape)
                    reorder(values[..., column, :], ranks, array[position])
                else:
                    array[position] = array[share.positions[0]]

    def finish(self, layers: Layers, unplaced: np.ndarray) -> dict[str, np.ndarray]:
        """Blank the steps that have no solver, and the targets that were not placed."""
        served = {position for share in layers.shares for position in share.positions}
        idle = [step for step in range(math.prod(layers.shape)) if step not in served]
        left_out = np.flatnonzero(unplaced)
        for name, array in self.arrays.items():
            if name == "status":
                array[idle] = flags.TOO_FEW_NEIGHBORS
                array[..., left_out] = unplaced[left_out]
            else:
                blank = 0 if name in DTYPES else np.nan
                array[idle] = blank
                array[..., left_out] = blank
        return self.arrays
