"""The targets of a call, checked against its options, with their covariates and mask."""

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace

import geopandas as gpd
import numpy as np
import shapely
import xarray as xr

from xkrige.errors import InputError, warn
from xkrige.geo.grid import Grid
from xkrige.geo.raster import Raster, Sampler
from xkrige.geo.space import check_both_have_crs, reproject
from xkrige.inputs.covariates import ExternalDrift, find_rasters
from xkrige.inputs.diagnostics import warn_if_apart, warn_if_sources_differ
from xkrige.inputs.mask import read_mask
from xkrige.inputs.options import Options
from xkrige.inputs.sample_inputs import SampleInputs
from xkrige.inputs.stepwise import Stepwise
from xkrige.inputs.target_builder import TargetBuilder
from xkrige.inputs.targets import GeometryTargets, GridTargets, Targets, read_targets
from xkrige.model.checks import refuse_first
from xkrige.model.structures import Model
from xkrige.support.stencil import Stencil, gauss, product_rule


@dataclass(frozen=True)
class TargetInputs:
    """Both sides of a call: its samples, and its targets with all that is read at them."""

    sample_inputs: SampleInputs
    targets: Targets
    #: Where the targets get each covariate: a raster, or a column of their own.
    covariates: tuple[Raster | xr.Variable, ...]
    mask: Raster | shapely.Geometry | None
    #: The side of the finest covariate's pixels in the working space; infinite with no raster.
    pixel: float

    @classmethod
    def read(
        cls, data: object, value: object, at: object, options: Options, ds: xr.Dataset | None = None
    ) -> "TargetInputs":
        """Read the targets, and then the samples in their CRS, or in that of the grid `ds`."""
        targets = read_targets(at, options)
        if isinstance(targets, GridTargets) and isinstance(data, gpd.GeoDataFrame):
            targets.settle_crs(getattr(data, "crs", None))
        crs = targets.crs
        if ds is not None and ds is not at:
            crs = Grid.of(ds).crs or crs
        elif isinstance(targets, GridTargets):
            ds = targets.ds
        span = *targets.probes(tuple(slice(0, size) for size in targets.shape)), targets.crs
        sample_inputs = SampleInputs.read(data, value, options, crs, ds, span)
        rasters = dict(sample_inputs.rasters)
        if ds is not None and isinstance(targets, GeometryTargets):
            for name in options.recalled:
                if name in ds.variables:
                    rasters[name] = _newer_raster(name, ds, sample_inputs, targets)
        inputs = cls.of(sample_inputs, targets, rasters)
        for name, source in zip(options.covariates, inputs.covariates, strict=True):
            warn_if_sources_differ(sample_inputs, targets, name, source)
        return inputs

    @classmethod
    def of(
        cls, sample_inputs: SampleInputs, targets: Targets, rasters: Mapping[Hashable, Raster]
    ) -> "TargetInputs":
        """Check targets against the samples. `rasters` has the covariates that the targets lack."""
        options = sample_inputs.options
        space = sample_inputs.space
        if isinstance(targets, GridTargets):
            targets.settle_crs(space.crs)
            targets.settle_section(sample_inputs.frame)
        check_both_have_crs(space.crs, targets.crs, "at")
        _check_support(options, targets)
        probes = targets.probes(tuple(slice(0, size) for size in targets.shape))
        x, y = reproject(*probes, targets.crs, space.crs)
        warn_if_apart(sample_inputs, targets, x, y)

        covariates = [targets.covariate(name, rasters, options) for name in options.covariates]
        if reaches_between(options) and not all(isinstance(c, Raster) for c in covariates):
            sample_inputs.externals("A gradient or kernel")  # refuses a covariate with no raster
            covariates = [sample_inputs.rasters[name] for name in options.covariates]
        for i, categories in options.categories_by_position.items():
            if isinstance(source := covariates[i], Raster):
                covariates[i] = categories.raster(source)
        pixel = math.inf
        placed = np.isfinite(x + y)
        if placed.any():
            from_rasters = ExternalDrift(tuple(c for c in covariates if isinstance(c, Raster)), ())
            pixel = from_rasters.pixel(space, x[placed], y[placed])
        mask = read_mask(sample_inputs, targets, probes)
        return cls(sample_inputs, targets, tuple(covariates), mask, pixel)

    @property
    def varies_by_step(self) -> bool:
        """Whether each step reads covariates of its own, and so needs its own tiles."""
        return any(isinstance(covariate, Stepwise) for covariate in self.covariates)

    def cell_sides(self) -> list[float]:
        """Return a middle cell's width and height in the working space, and a voxel's thickness."""
        targets = self.targets
        space = self.sample_inputs.space
        assert isinstance(targets, GridTargets)
        middle = [slice(size // 2, size // 2 + 1) for size in targets.grid.shape]
        cell = targets.grid.window(*middle)
        ends = np.array([[-0.5, 0.5]])
        sides = []
        for edge in targets.grid.edges:
            step = edge.window(*middle)
            x, y = reproject(cell.x + ends * step.x, cell.y + ends * step.y, targets.crs, space.crs)
            length = np.linalg.norm(np.diff(space.embed(x, y, 0 * x)))
            sides.append(float(np.nan_to_num(length)))
        if targets.thickness is not None:
            sides.append(np.abs(targets.thickness).max())
        return sides

    def builder(
        self, models: Iterable[Model], samplers: Mapping[Hashable, Sampler | None]
    ) -> TargetBuilder:
        """Return what turns a tile's targets into supports, as finely as the models need."""
        options = self.sample_inputs.options
        models = set(models)
        stencil = probe = reach = None
        if options.kernel is not None:
            stencil = Stencil.weighted(*options.kernel)
            probe = stencil.rule
            reach = options.kernel[1]
        elif options.support == "cell" and isinstance(self.targets, GridTargets):
            stencil, probe = self._cell_rules(models)
        return TargetBuilder(
            self.sample_inputs.space,
            self.targets.crs,
            samplers,
            options.functions,
            None if isinstance(self.mask, Raster) else self.mask,
            self.sample_inputs.discretisation(models, self.pixel),
            stencil,
            probe,
            reach,
            "gradient" in options.extras,
            options.categories_by_position,
        )

    def _cell_rules(self, models: set[Model]) -> tuple[Stencil, np.ndarray]:
        """Return the quadrature over a cell for covariances, and the one for covariates."""
        sides = self.cell_sides()
        across, upwards = np.min([model._length for model in models], axis=0)
        widths = [s / n for s, n in zip(sides, (across, across, upwards), strict=False)]
        stencil = Stencil.box(widths, self._spacings(sides))
        pixels = [min(math.ceil(side / self.pixel - 1e-6), 16) for side in sides[:2]]
        rules = [gauss(3) if count <= 1 else gauss(2, count) for count in pixels]
        return stencil, product_rule(*rules, *[gauss(2)] * (len(sides) - 2))

    def _spacings(self, sides: list[float]) -> list[float]:
        """Return the length of each side of a cell, in spacings of evenly spread samples."""
        table = self.sample_inputs.table
        extents = np.ptp(table.data.supports.rows[: len(sides)], axis=1)
        cells = np.prod(np.maximum(extents / np.maximum(sides, 1e-300), 1))
        samples_per_cell = np.diff(table.starts).max() / cells
        if self.sample_inputs.whole is not None:
            samples_per_cell *= self.sample_inputs.whole.rows / len(self.sample_inputs.frame)
        mean_side = np.prod(sides) ** (1 / len(sides)) or 1
        return (np.divide(sides, mean_side) * samples_per_cell ** (1 / len(sides))).tolist()


def reaches_between(options: Options) -> bool:
    """Return whether covariates are read between the targets, where only a raster knows them."""
    return "gradient" in options.extras or options.kernel is not None


def _check_support(options: Options, targets: Targets) -> None:
    """Refuse options that have no meaning for this kind of target."""
    if isinstance(targets, GeometryTargets):
        has_points = targets.has_points
        has_shapes = targets.shapes is not None
        has_sizes = not has_points
    else:
        has_points = has_shapes = False
        has_sizes = options.support == "cell"
    faults = {
        'support="cell" is for grids, but at holds points. Buffer them into polygons.': (
            options.support == "cell" and has_points
        ),
        'extras=["total"] needs an area or a length: give polygons or lines, or a grid with '
        'support="cell".': "total" in options.extras and not has_sizes,
        "kernel smooths points and grids; polygons and lines are averages already.": (
            options.kernel is not None and has_shapes
        ),
        "The gradient is estimated at points, but at holds lines or polygons. Use their "
        "centroids.": "gradient" in options.extras and has_shapes,
    }
    refuse_first(faults)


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
