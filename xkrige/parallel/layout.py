"""The layout of a call: its targets in order, their tiles, and what each tile reads."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyproj

from xkrige.errors import InputError
from xkrige.geo.raster import Raster
from xkrige.geo.space import reproject
from xkrige.inputs.stepwise import Stepwise
from xkrige.inputs.target_builder import HEIGHT, MASK, Located, TargetBuilder
from xkrige.inputs.target_inputs import TargetInputs, reaches_between
from xkrige.inputs.targets import GeometryTargets, GridTargets, Targets
from xkrige.kernels.index import stretched
from xkrige.kriging.problem import Group
from xkrige.parallel.chunks import Chunks, choose_chunks
from xkrige.parallel.partition import Partitioned
from xkrige.parallel.sources import Aligned, ByStep, Source, Windowed

#: By default a tile covers at most this many of a covariate's pixels across.
_WIDEST_WINDOW = 4096


@dataclass(frozen=True)
class Layout:
    """Targets in the order of their tiles. `chunks` has the leading dimensions, then theirs."""

    targets: Targets
    chunks: Chunks
    #: The covariates by position, and any raster mask and heights.
    sources: dict[Hashable, Source]
    builder: TargetBuilder
    #: Whether the first of `chunks` are those of the realisations.
    is_simulation: bool = False
    #: The samples, if they stay in partitions. The groups then hold only a subsample.
    partitioned: Partitioned | None = None

    def probes(self, window: tuple[slice, ...]) -> tuple[np.ndarray, np.ndarray, pyproj.CRS | None]:
        """Return a lattice of points that spans all that a tile reads, and its CRS."""
        x, y = self.targets.probes(window)
        space = self.builder.space
        reach = self.builder.reach
        if reach is None:
            return x, y, self.targets.crs
        x, y = reproject(x, y, self.targets.crs, space.crs)
        dx, dy = (reach / unit for unit in space.unit_lengths(y))
        return np.block([[x - dx, x + dx]] * 2), np.block([[y - dy] * 2, [y + dy] * 2]), space.crs

    def cover(
        self, window: tuple[slice, ...], stretch: np.ndarray
    ) -> tuple[np.ndarray, float] | None:
        """Return points, and a distance from them within which all of a tile's targets lie.

        Both are in the metric of `stretch`. It is None if no target has a place.
        """
        space = self.builder.space
        x, y, crs = self.probes(window)
        x, y = reproject(x, y, crs, space.crs)
        levels = np.zeros(1)
        if self.targets.z is not None:
            cuts = dict(zip(self.targets.dims, window, strict=True))
            z = self.targets.z.isel(cuts, missing_dims="ignore")
            thickness = self.targets.tile_targets(window).thickness
            margin = 0 if thickness is None else np.abs(thickness).max()
            levels = np.linspace(float(z.min()) - margin, float(z.max()) + margin, 5)
        lattice = space.embed(*np.broadcast_arrays(x, y, levels[:, None, None]))
        places = stretched(stretch, np.array(lattice))
        is_placed = np.isfinite(places).all(axis=0)
        if not is_placed.any():
            return None
        steps = [np.linalg.norm(np.diff(places, axis=axis), axis=0) for axis in (1, 2, 3)]
        # Half of each step bounds a parallelogram. The rest allows for a lattice that bends.
        slack = 0.6 * sum(np.nanmax(step, initial=0) for step in steps)
        return places[:, is_placed], slack if is_placed.all() else 3 * slack


def lay_out(
    target_inputs: TargetInputs,
    groups: Sequence[Group],
    realisations: int | None = None,
    partitioned: Partitioned | None = None,
) -> Layout:
    """Cut the targets into tiles. Geometries are first ordered, so that each tile is compact."""
    chunks = _chunks(target_inputs, groups, realisations, partitioned)
    targets = target_inputs.targets
    if isinstance(targets, GeometryTargets) and len(chunks["geometry"]) > 1:
        targets = targets.by_location()
    layout = _layout(target_inputs, targets, chunks, groups)
    return replace(layout, is_simulation=realisations is not None, partitioned=partitioned)


def locate_now(target_inputs: TargetInputs, group: Group) -> tuple[list[Located], np.ndarray]:
    """Locate all the targets at once, as one tile. Returns their parts, and each one's status."""
    targets = target_inputs.targets
    chunks: Chunks = {dim: (size,) for dim, size in zip(targets.dims, targets.shape, strict=True)}
    layout = _layout(target_inputs, targets, chunks, [group])
    whole = tuple(slice(0, size) for size in targets.shape)
    values = {
        key: source.whole(layout.probes(whole))
        for key, source in layout.sources.items()
        if not isinstance(source, ByStep)
    }
    tile_targets = targets.tile_targets(whole)
    density = None
    if tile_targets.shapes is not None:
        density = group.data.density(layout.builder.space.dimensions)
    status = np.zeros(math.prod(targets.shape), np.uint8)
    builder = replace(layout.builder, marks_unsampled=False)
    return list(builder.locate(tile_targets, values, status, density)), status


def _layout(
    target_inputs: TargetInputs, targets: Targets, chunks: Chunks, groups: Sequence[Group]
) -> Layout:
    sources = _sources(target_inputs, targets, {dim: chunks[dim] for dim in targets.dims})
    samplers = {key: source.sampler for key, source in sources.items()}
    models = [group.spec.field.model for group in groups]
    return Layout(targets, chunks, sources, target_inputs.builder(models, samplers))


def _chunks(
    target_inputs: TargetInputs,
    groups: Sequence[Group],
    realisations: int | None,
    partitioned: Partitioned | None,
) -> Chunks:
    targets = target_inputs.targets
    options = target_inputs.sample_inputs.options
    stack = target_inputs.sample_inputs.table.stack
    widest = math.inf
    has_rasters = any(isinstance(source, Raster) for source in target_inputs.covariates)
    lengths = [_WIDEST_WINDOW * target_inputs.pixel] if has_rasters else []
    if partitioned is not None:
        lengths.append(partitioned.widest_tile(groups))
    if isinstance(targets, GridTargets) and lengths and min(targets.grid.shape) > 1:
        widest = min(lengths) / (max(target_inputs.cell_sides()[:2]) or 1e-300)
    elif partitioned is not None:
        # As if the targets were spread like the samples, in a square.
        extent = max(np.ptp(row) for row in groups[0].data.supports.rows[:2]) or 1.0
        widest = math.sqrt(math.prod(targets.shape)) * lengths[-1] / extent

    search = groups[0].spec.search
    cost = (len(groups[0].data) / 100) ** 2 if search is None else (search.n / 32) ** 2
    if search is not None and search.blend:
        cost = 1  # a leaf that spans two tiles is factorised in each, so small tiles do not pay
    if options.support == "cell" or reaches_between(options):
        cost *= 4
    steps_share_weights = sum(len(group.steps) for group in groups) > 1.5 * len(groups)
    if target_inputs.varies_by_step:
        steps_share_weights = False
        if isinstance(options.chunks, Mapping) and options.chunks.get(stack.by, 1) not in (1, None):
            raise InputError(
                f"With a covariate for each {stack.by!r}, a tile holds one step. Leave "
                f"{stack.by!r} "
                "out of chunks, and rechunk the result."
            )
    leading = dict(zip(stack.dims, stack.shape, strict=True))
    return choose_chunks(
        options.chunks, targets, leading, widest, max(cost, 1), steps_share_weights, realisations
    )


def _sources(
    target_inputs: TargetInputs, targets: Targets, chunks: Chunks
) -> dict[Hashable, Source]:
    """Return what the tiles read, for `targets` in the order that they have now."""
    options = target_inputs.sample_inputs.options

    def from_raster(raster: Raster, between_targets: bool) -> Aligned | Windowed:
        variable = None if between_targets else targets.aligned(raster)
        return Windowed(raster) if variable is None else Aligned(variable, chunks, raster.sampler)

    sources: dict[Hashable, Source] = {}
    for i, covariate in enumerate(target_inputs.covariates):
        if isinstance(covariate, Stepwise):
            layers = covariate.for_steps(target_inputs.sample_inputs.table.stack.dims[options.by])
            sources[i] = ByStep([from_raster(layer, reaches_between(options)) for layer in layers])
        elif isinstance(covariate, Raster):
            sources[i] = from_raster(covariate, reaches_between(options))
        else:
            assert isinstance(targets, GeometryTargets)
            sources[i] = Aligned(targets.in_order(covariate), chunks)
    if isinstance(target_inputs.mask, Raster):
        sources[MASK] = from_raster(target_inputs.mask, False)
    if targets.z is not None:
        sources[HEIGHT] = Aligned(targets.z, chunks)
    return sources
