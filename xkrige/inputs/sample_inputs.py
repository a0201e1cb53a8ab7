"""What every verb starts with: the samples, read and checked against the options."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace

import geopandas as gpd
import numpy as np
import pyproj
import xarray as xr

from xkrige._version import __version__
from xkrige.errors import InputError, warn
from xkrige.geo.raster import Raster
from xkrige.geo.shapes import Discretisation
from xkrige.geo.space import Space, reproject
from xkrige.inputs import columns
from xkrige.inputs.barriers import place_barriers
from xkrige.inputs.categories import find_categories
from xkrige.inputs.contours import along_contours
from xkrige.inputs.covariates import ExternalDrift, find_rasters, function_names
from xkrige.inputs.lazy_table import in_memory
from xkrige.inputs.names import as_names
from xkrige.inputs.options import Options
from xkrige.inputs.raster_cells import as_samples
from xkrige.inputs.sample_table import SampleTable
from xkrige.inputs.samples import Whole
from xkrige.inputs.stack import from_stations
from xkrige.inputs.subsamples import Subsample
from xkrige.inputs.units import common_units
from xkrige.inputs.values import Values, first_transform
from xkrige.kriging.barriers import Barriers
from xkrige.kriging.covariance import FieldCovariance, has_slopes
from xkrige.kriging.problem import Group, KrigingSpec
from xkrige.model.composite import Coregionalization
from xkrige.model.drift import DEGREES, Terms
from xkrige.model.ellipse import Ellipse
from xkrige.model.search import Search
from xkrige.model.structures import Model, Nugget, total
from xkrige.model.transforms import BoxCox, Transform
from xkrige.model.validity import check_validity
from xkrige.support.supports import Supports


@dataclass(frozen=True)
class SampleInputs:
    """The samples of a call, and its options."""

    frame: gpd.GeoDataFrame
    options: Options
    table: SampleTable
    #: The covariates that are known as rasters.
    rasters: Mapping[Hashable, Raster]
    #: For each quantity, the transform that has made the table's values scores.
    transforms: tuple[Transform, ...]
    #: Set if the frame is only a subsample.
    whole: Whole | None = None
    barriers: Barriers | None = None

    @classmethod
    def read(
        cls,
        data: object,
        value: object,
        options: Options,
        crs: pyproj.CRS | None = None,
        ds: xr.Dataset | None = None,
        span: tuple[np.ndarray, np.ndarray, pyproj.CRS | None] | None = None,
    ) -> "SampleInputs":
        """Read a table or an array of stations.

        `crs` is the targets' CRS, and `ds` a grid whose variables may serve as covariates.
        `span` has points around the targets, and their CRS.
        """
        gaps_expected = False
        whole = None
        data, value, options = as_samples(data, value, options)
        if isinstance(data, Subsample):
            data, whole = data
        if isinstance(data, xr.DataArray | xr.Dataset):
            gaps_expected = True
            if options.z in data.dims:
                data, value, _ = from_stations(data, value, options.z)
            else:
                data, value, by = from_stations(data, value, options.by)
                options = replace(options, by=by)
        if value is None:
            options.check_needs_no_values()
        frame = in_memory(data, value, options)
        crs = options.crs or crs or frame.crs
        rasters = find_rasters(options, ds, crs)
        if not len(frame):
            raise InputError("data has no rows. Check the file, and any filter applied to it.")
        if options.contours:
            frame = along_contours(frame, [*as_names("value", value), options.z], options.by)
        values = Values.read(frame, value, options)
        if options.covariates:
            z = None if options.z is None else columns.levels(frame, options.z, options.z_scale)
            categories = find_categories(
                frame,
                values.measured,
                options.covariates,
                options.categorical,
                rasters,
                z,
                options.by,
            )
            options = replace(options, categories=categories)
        table = SampleTable.read(frame, values, options, crs, rasters, gaps_expected, whole)
        transforms = (first_transform(options),) * len(table.stack.quantities)
        barriers = None
        if options.barriers is not None:
            space = table.samples.space
            places = table.data.supports.rows[:2]
            if span is not None:
                x, y = reproject(span[0].ravel(), span[1].ravel(), span[2], space.crs)
                places = np.hstack([places, space.embed(x, y, 0 * x)[:2]])
            barriers = place_barriers(options.barriers, space, places)
        return cls(frame, options, table, rasters, transforms, whole, barriers)

    @property
    def space(self) -> Space:
        return self.table.samples.space

    @property
    def has_values(self) -> bool:
        """Whether anything was measured. A call for the variance alone has only places."""
        return self.table.stack.quantities != (None,)

    @property
    def transform(self) -> Transform:
        """The first quantity's transform."""
        return self.transforms[0]

    def alone(self) -> "SampleInputs":
        """Return the inputs for kriging a first variable without secondary variables or slopes."""
        return replace(self, options=replace(self.options, secondary=(), gradients=None))

    @property
    def units(self) -> str | None:
        """The units of the estimate, if the values state them. Totals become amounts an area."""
        is_plain = self.has_values and not (self.options.extensive or self.options.classes)
        return common_units(self.frame, self.table.stack.quantities) if is_plain else None

    def transform_of(self, step: int) -> Transform:
        return self.transforms[step // self.table.stack.labels]

    @property
    def terms(self) -> Terms:
        """The terms of the drift."""
        options = self.options
        space = self.space
        externals = len(self._external_labels)
        return Terms(options.degree, space.drift_axes, space.dimensions, externals)

    @property
    def term_labels(self) -> list[str]:
        """The names of the drift's terms. The axis u points up from the middle on the globe."""
        axes = "xyzu" if self.space.has_z else "xyu"
        return self.terms.labels(axes, self._external_labels)

    @property
    def _external_labels(self) -> list[str]:
        categories = self.options.categories
        labels = []
        for name in self.options.covariates:
            labels += categories[name].term_labels if name in categories else [str(name)]
        return labels + function_names(self.options.functions)

    def externals(self, option: str) -> ExternalDrift:
        """Return the external drift for an `option` that needs every covariate as a raster."""
        return ExternalDrift.of_rasters(self.options, self.rasters, option)

    def field(self, model: Model) -> FieldCovariance:
        """Check that a model suits the working space, and return its covariance there."""
        check_validity(model, self.space.has_z, self.space.is_geographic, self.space.wide)
        self.check_ellipses([s._ellipse for s in model._leaves], repr(model))
        field = FieldCovariance(model, self.space.axes, self.space.dimensions)
        if not model._functions:
            return field
        places = self.table.data.supports.rows[: field.dimensions]
        step = 1e-5 * (np.ptp(places, axis=1).max() or 1.0)
        field = replace(field, unembed=self.space.unembed, step=step)
        stride = 1 + places.shape[1] // 500
        _check_definite(field, Supports(places[:, ::stride]))
        return field

    def model_of(self, step: int, model: Model) -> Model:
        """Return the part of a given model that a step uses."""
        stack = self.table.stack
        secondary = self.options.secondary
        if isinstance(model, Coregionalization):
            primary = stack.quantities[step // stack.labels] or model.names[0]
            return model._of([primary, *secondary])
        if secondary:
            raise InputError(
                f"Cokriging needs an xk.Coregionalization as its model, or none to fit one; got "
                f"{model!r}."
            )
        return model

    def spec(
        self, model: Model, search: Search | None = None, local_variance: bool = False
    ) -> KrigingSpec:
        """Check a model against the options, and return how to krige with it."""
        options = self.options
        if model._order > options.degree:
            needs = f'drift="{[*DEGREES][model._order]}" or higher'
            instead = "no known mean" if options.mean is not None else needs
            raise InputError(f"{model!r} has no sill, so it needs {instead}.")
        if model._order >= 0 and self.transform.needs_sill:
            raise InputError(
                f'transform="log" needs a model with a sill, for the field to have a mean; '
                f"got {model!r}."
            )
        error = None
        if isinstance(options.noise, Model):
            parts = [s for s in options.noise.structures if not isinstance(s, Nugget)]
            error = self.field(total(parts)) if parts else None
        is_zero = not (model._functions or any(s._amount for s in model.structures))
        if is_zero and error is None and not self.table.data.noise.all():
            raise InputError(
                f"{model!r} is 0 at every distance. Give it a sill or a slope above 0."
            )
        field = self.field(model)
        if options.gradients is not None and not has_slopes(field, self.table.data.supports, False):
            raise InputError(
                f"gradients are slopes of the field, but {model!r} has none. Use Gaussian, Matern "
                "with nu above 1, or a cubic or quintic spline."
            )
        return KrigingSpec(
            field, self.terms, search, options.mean, error, local_variance, barriers=self.barriers
        )

    def usable_steps(self, fewest: int) -> list[int]:
        """Return the steps that have at least `fewest` samples, and warn of the others."""
        stack = self.table.stack
        counts = self.table.counts()
        if not stack.dims:
            return [0]
        short = np.flatnonzero(counts < fewest)
        if len(short) == len(stack):
            raise InputError(
                f"No step has the {fewest} samples that it needs; the fullest has {counts.max()}. "
                "Check by=, or use a simpler drift or a given model."
            )
        if self.options.classes and len(short):  # every class has the same samples
            short = short[short < stack.labels]
            stack = stack.without_classes()
        if len(short):
            names = ", ".join(stack.name(step) for step in short[:5])
            more = ", ..." if len(short) > 5 else ""
            warn(
                f"{len(short):,} of the {len(stack):,} steps have fewer than {fewest} samples and "
                f"are NaN: {names}{more}."
            )
        return np.flatnonzero(counts >= fewest).tolist()

    def discretisation(self, models: Iterable[Model], pixel: float) -> Discretisation:
        """Return how finely to discretise polygons and lines.

        The length scale is the lesser of a covariate's pixel and a third of the shortest range.
        Two nodes to that length are enough.
        """
        extent = max(np.ptp(row) for row in self.table.data.supports.rows[:2]) or np.inf
        length = min(pixel, *(model._length[0] for model in set(models)))
        return Discretisation(length, float(extent))

    def check_directions(self, owner: str) -> None:
        """Refuse `owner`, which depends on direction, if the samples have no common north."""
        if not self.space.has_north:
            raise InputError(
                f"{owner} depends on direction, but the samples span so much of the globe, or lie "
                "so near a pole, that an azimuth has no single meaning. Leave that out, or work in "
                "a projected CRS with crs=."
            )

    def check_ellipses(self, ellipses: list[Ellipse], owner: str) -> None:
        """Refuse an anisotropy that needs a third axis or a north, if the space has none."""
        if not self.space.has_z and any(ellipse.is_3d for ellipse in ellipses):
            raise InputError(
                f"{owner} has a rake, dip or vertical_ratio: name the third axis with z=."
            )
        if any(ellipse.needs_north for ellipse in ellipses):
            self.check_directions(owner)

    def attrs(self, groups: list[Group]) -> dict[str, str]:
        """Return the attributes that say how a result was made."""
        options = self.options
        crs = self.space.crs
        stack = self.table.stack
        attrs = {
            "value": ", ".join(
                map(str, [stack.column(0)] if options.classes else stack.quantities)
            ),
            "thresholds": ", ".join(map(str, options.thresholds or ())) or None,
            "model": self._describe_models(groups),
            "drift": self._describe_drift(),
            "search": _describe_search(groups[0].spec.search) if groups else None,
            "crs": None if crs is None else crs.to_string(),
            "noise": None if options.noise is None else str(options.noise),
            "secondary": ", ".join(map(str, options.secondary)) or None,
            "transform": ", ".join(dict.fromkeys(t.name or "none" for t in self.transforms))
            if options.transform
            else None,
            "power": ", ".join(f"1/{t.degree}" for t in self.transforms if isinstance(t, BoxCox))
            or None,
            "bounds": None if options.bounds is None else str(options.bounds),
            "censored": ", ".join(map(str, options.censored)) or None,
            "outliers": None if options.outliers == "keep" else options.outliers,
            "local_variance": "true" if groups and groups[0].spec.local_variance else None,
            "barriers": None if options.barriers is None else f"{len(options.barriers):,} shape(s)",
            "contours": "true" if options.contours else None,
            "version": __version__,
        }
        return {f"krige_{name}": text for name, text in attrs.items() if text is not None}

    def _describe_models(self, groups: list[Group]) -> str | None:
        """Return the model as text, or each step's if they differ."""
        models = {step: repr(group.spec.field.model) for group in groups for step in group.steps}
        if len(set(models.values())) <= 1:
            return next(iter(models.values()), None)
        stack = self.table.stack
        return "; ".join(f"{stack.name(step)}: {models[step]}" for step in sorted(models))

    def _describe_drift(self) -> str:
        options = self.options
        polynomial = [*DEGREES][options.degree] if options.mean is None else f"mean {options.mean}"
        first_external = len(self.terms) - self.terms.externals
        return " + ".join([polynomial, *self.term_labels[first_external:]])


def _describe_search(search: Search | None) -> str:
    return "all" if search is None else repr(search)


def _check_definite(field: FieldCovariance, supports: Supports) -> None:
    """Refuse the user's own covariance functions unless they are valid on these supports."""
    functions = field.model._functions
    matrix = replace(field, model=total(functions)).between(supports, supports)
    values = np.linalg.eigvalsh(matrix)
    is_asymmetric = np.abs(matrix - matrix.T).max() > 1e-8 * np.abs(matrix).max()
    is_indefinite = values[0] < -1e-8 * values[-1]
    if is_asymmetric or is_indefinite:
        raise InputError(
            f"{total(functions)!r} is not symmetric and positive definite: on {len(supports)} of "
            f"the samples its eigenvalues run from {values[0]:.3g} to {values[-1]:.3g}. Check that "
            "it returns covariances, not semivariances."
        )
