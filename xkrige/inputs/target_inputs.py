"""From a call's options and targets to what its tiles need: a locator, chunks and inputs."""

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
import xarray as xr

from xkrige.errors import InputError, warn
from xkrige.geo.grid import Grid
from xkrige.geo.raster import Raster
from xkrige.geo.space import check_both_have_crs, reproject, reproject_shapes
from xkrige.inputs.covariates import ExternalDrift, find_rasters, read_raster
from xkrige.inputs.diagnostics import warn_if_apart, warn_if_mask_misses, warn_if_sources_differ
from xkrige.inputs.options import Options
from xkrige.inputs.sample_inputs import SampleInputs
from xkrige.inputs.target_builder import HEIGHT, MASK, Located, TargetBuilder
from xkrige.inputs.targets import GeometryTargets, GridTargets, Targets, read_targets
from xkrige.kriging.problem import Group
from xkrige.model.checks import refuse_first
from xkrige.model.structures import Model
from xkrige.parallel.chunks import Chunks, choose_chunks
from xkrige.parallel.graph import probes_of
from xkrige.parallel.sources import Aligned, Input, Windowed
from xkrige.support.stencil import Stencil, gauss, product_rule

#: By default a tile covers at most this many of a covariate's pixels across.
_WIDEST_WINDOW = 4096


class TargetInputs:
    """Checks the targets against the options, and finds where their covariates come from."""

    def __init__(
        self, sample_inputs: SampleInputs, targets: Targets, rasters: Mapping[Hashable, Raster]
    ) -> None:
        """`rasters` has the covariates that the targets lack."""
        self.sample_inputs, self.targets, options = sample_inputs, targets, sample_inputs.options
        check_both_have_crs(sample_inputs.space.crs, targets.crs, "at")
        self._check_support()
        whole = tuple(slice(0, size) for size in targets.shape)
        self._probes = targets.probes(whole)
        x, y = reproject(*self._probes, targets.crs, sample_inputs.space.crs)
        warn_if_apart(sample_inputs, targets, x, y)
        # Slopes and kernels reach between the targets, where only a raster knows the covariate.
        self._reaches = "gradient" in options.extras or options.kernel is not None
        sources = {i: targets.covariate(n, rasters) for i, n in enumerate(options.covariates)}
        if self._reaches and not all(isinstance(source, Raster) for source in sources.values()):
            sources = dict(enumerate(sample_inputs.externals("A gradient or kernel").covariates))
        self._sources = sources
        self._rasters = {i: source for i, source in sources.items() if isinstance(source, Raster)}
        placed = np.isfinite(x + y)
        self.pixel = math.inf
        if placed.any():
            externals = ExternalDrift(tuple(self._rasters.values()), ())
            self.pixel = externals.pixel(sample_inputs.space, x[placed], y[placed])

    @classmethod
    def read(
        cls, data: Any, value: Any, at: Any, options: Options, ds: xr.Dataset | None = None
    ) -> "TargetInputs":
        """Read the targets, and then the samples in their CRS, or in that of the grid `ds`."""
        targets = read_targets(at, options)
        if ds is None and isinstance(targets, GridTargets):
            ds, crs = targets.ds, targets.crs
        else:
            crs = (None if ds is None else Grid.of(ds).crs) or targets.crs
        sample_inputs = SampleInputs.read(data, value, options, crs, ds)
        rasters = dict(sample_inputs.rasters)
        if ds is not None and isinstance(targets, GeometryTargets):
            for name in (name for name in options.recalled if name in ds.variables):
                rasters[name] = _newer_raster(name, ds, sample_inputs, targets)
        target_inputs = cls(sample_inputs, targets, rasters)
        for name, source in zip(options.covariates, target_inputs._sources.values(), strict=True):
            warn_if_sources_differ(sample_inputs, targets, name, source)
        return target_inputs

    def locate_now(self, group: Group) -> tuple[list[Located], np.ndarray]:
        """All the targets as one tile, with no laziness: their parts, and the others' status."""
        targets, model = self.targets, group.spec.field.model
        inputs = self.inputs(
            {dim: (size,) for dim, size in zip(targets.dims, targets.shape, strict=True)}
        )
        builder, whole = (
            self.builder([model], inputs),
            tuple(slice(0, size) for size in targets.shape),
        )
        tile_targets, status = (
            targets.tile_targets(whole),
            np.zeros(math.prod(targets.shape), np.uint8),
        )
        values = {
            key: source.whole(probes_of(builder, targets, whole)) for key, source in inputs.items()
        }
        density = (
            None if tile_targets.shapes is None else group.data.density(builder.space.dimensions)
        )
        return list(builder.locate(tile_targets, values, status, density)), status

    def _check_support(self) -> None:
        options, targets = self.sample_inputs.options, self.targets
        is_table = isinstance(targets, GeometryTargets)
        has_points = isinstance(targets, GeometryTargets) and targets.has_points
        has_shapes = isinstance(targets, GeometryTargets) and targets.shapes is not None
        faults = {
            'support="cell" is for grids, but at holds points. Buffer them into polygons.': (
                options.support == "cell" and has_points
            ),
            'extras=["total"] needs an area or a length: give polygons or lines, or a grid with '
            'support="cell".': "total" in options.extras
            and (has_points if is_table else options.support != "cell"),
            "kernel smooths points and grids; polygons and lines are averages already.": (
                options.kernel is not None and has_shapes
            ),
            "The gradient is estimated at points, but at holds lines or polygons. Use their "
            "centroids.": "gradient" in options.extras and has_shapes,
        }
        refuse_first(faults)
        options.check_transform(has_shapes or self.sample_inputs.table.samples.shapes is not None)

    def _cell_sides(self) -> list[float]:
        """A middle cell's width and height in the working space, and a voxel's thickness."""
        targets, space = self.targets, self.sample_inputs.space
        assert isinstance(targets, GridTargets)
        middle = [slice(size // 2, size // 2 + 1) for size in targets.grid.shape]
        cell, sides = targets.grid.window(*middle), []
        for edge in targets.grid.edges:
            step, ends = edge.window(*middle), np.array([[-0.5, 0.5]])
            x, y = reproject(cell.x + ends * step.x, cell.y + ends * step.y, targets.crs, space.crs)
            sides.append(float(np.nan_to_num(np.linalg.norm(np.diff(space.embed(x, y, 0 * x))))))
        return sides + ([] if targets.thickness is None else [np.abs(targets.thickness).max()])

    def _spacings(self, sides: list[float]) -> list[float]:
        """How many spacings of evenly spread samples each side of a cell is long."""
        table = self.sample_inputs.table
        extents = np.ptp(table.data.supports.rows[: len(sides)], axis=1)
        cells = np.prod(np.maximum(extents / np.maximum(sides, 1e-300), 1))
        each = np.diff(table.starts).max() / cells
        return (
            np.divide(sides, np.prod(sides) ** (1 / len(sides)) or 1) * each ** (1 / len(sides))
        ).tolist()

    def chunks(self, leading: dict[Hashable, int], groups: list[Group]) -> Chunks:
        targets, widest = self.targets, math.inf
        if isinstance(targets, GridTargets) and self._rasters and min(targets.grid.shape) > 1:
            widest = _WIDEST_WINDOW * self.pixel / (max(self._cell_sides()[:2]) or 1e-300)
        group, share = groups[0], sum(len(g.steps) for g in groups) > 1.5 * len(groups)
        search = group.spec.search
        cost = (len(group.data) / 100) ** 2 if search is None else (search.n / 32) ** 2
        cost *= 4 if self.sample_inputs.options.support == "cell" or self._reaches else 1
        chunks = choose_chunks(
            self.sample_inputs.options.chunks, targets, leading, widest, max(cost, 1), share
        )
        if isinstance(targets, GeometryTargets) and len(chunks["geometry"]) > 1:
            targets.sort()
        return chunks

    def inputs(self, chunks: Chunks) -> dict[Hashable, Input]:
        """Covariates by position, a raster mask and heights. Call it after `chunks`."""
        sample_inputs, targets = self.sample_inputs, self.targets
        chunks = {dim: chunks[dim] for dim in targets.dims}

        def of_raster(raster: Raster, anywhere: bool = False) -> Input:
            variable = None if anywhere else targets.aligned(raster)
            return (
                Windowed(raster) if variable is None else Aligned(variable, chunks, raster.sampler)
            )

        inputs: dict[Hashable, Input] = {}
        for i, name in enumerate(sample_inputs.options.covariates):
            if i in self._rasters:
                inputs[i] = of_raster(self._rasters[i], self._reaches)
            else:
                inputs[i] = Aligned(targets.covariate(name, {}), chunks)  # type: ignore[arg-type]
        if isinstance(sample_inputs.options.mask, xr.DataArray):
            raster = read_raster(
                "mask", sample_inputs.options.mask, None, sample_inputs.options, nearest=True
            )
            check_both_have_crs(sample_inputs.space.crs, raster.sampler.grid.crs, "mask")
            inputs[MASK] = of_raster(raster)
            if isinstance(inputs[MASK], Windowed):
                warn_if_mask_misses(raster, *self._probes, targets.crs)
        if targets.z is not None:
            inputs[HEIGHT] = Aligned(targets.z, chunks)
        return inputs

    def builder(self, models: Iterable[Model], inputs: dict[Hashable, Input]) -> TargetBuilder:
        options, models = self.sample_inputs.options, set(models)
        stencil = probe = reach = None
        if options.kernel is not None:
            stencil, reach = Stencil.weighted(*options.kernel), options.kernel[1]
            probe = stencil.rule
        elif options.support == "cell" and isinstance(self.targets, GridTargets):
            sides, (across, upwards) = (
                self._cell_sides(),
                np.min([m._length for m in models], axis=0),
            )
            widths = [s / n for s, n in zip(sides, (across, across, upwards), strict=False)]
            stencil = Stencil.box(widths, self._spacings(sides))
            pixels = [min(math.ceil(side / self.pixel - 1e-6), 16) for side in sides[:2]]
            rules = [gauss(3) if count <= 1 else gauss(2, count) for count in pixels]
            probe = product_rule(*rules, *[gauss(2)] * (len(sides) - 2))
        return TargetBuilder(
            self.sample_inputs.space,
            self.targets.crs,
            {key: source.sampler for key, source in inputs.items()},
            options.functions,
            self._region(options.mask),
            self.sample_inputs.discretisation(models, self.pixel),
            stencil,
            probe,
            reach,
            "gradient" in options.extras,
        )

    def _region(self, mask: Any) -> Any:
        if isinstance(mask, xr.DataArray | None):
            return None
        if isinstance(mask, shapely.Geometry):
            mask = gpd.GeoSeries([mask], crs=self.targets.crs)
        if isinstance(mask, gpd.GeoDataFrame | gpd.GeoSeries):
            check_both_have_crs(self.sample_inputs.space.crs, mask.crs, "mask")
            shapes = mask.geometry.dropna().to_numpy()
            shapes = shapes[~shapely.is_empty(shapes)]
            if len(shapes) and (shapely.get_dimensions(shapes) == 2).all():
                shapes = reproject_shapes(shapes, mask.crs, self.targets.crs)
                valid = shapely.make_valid(shapes, spec="structure", keep_collapsed=False)
                region = shapely.union_all(valid)
                warn_if_mask_misses(region, *self._probes, self.targets.crs)
                return region
            mask = list(mask.geom_type.unique())
        got = mask if isinstance(mask, str | list) else type(mask).__name__
        raise InputError(f"mask must be polygons or a boolean DataArray; got {got!r}.")


def _newer_raster(
    name: Hashable, ds: xr.Dataset, sample_inputs: SampleInputs, targets: GeometryTargets
) -> Raster:
    """For the targets, the variable of `ds` takes the place of a `Fit`'s raster if it can."""
    try:
        wanted = replace(sample_inputs.options, covariates=(name,), rasters={})
        raster = find_rasters(wanted, ds, sample_inputs.space.crs)[name]
        index = np.array(raster.sampler.locate(targets.x, targets.y, targets.crs)).T + 0.5
        if not ((index < 0) | (index > raster.sampler.grid.shape)).any():
            return raster
    except InputError:
        pass
    warn(
        f"The dataset's {name!r} is not one layer that covers every target, so they take the Fit's "
        "raster. To use another, give it in covariates=."
    )
    return sample_inputs.rasters[name]
