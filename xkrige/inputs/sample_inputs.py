"""What every verb starts with: the samples, read and checked against the options."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from xkrige._version import __version__
from xkrige.errors import InputError, warn
from xkrige.geo.raster import Raster
from xkrige.geo.shapes import Discretisation
from xkrige.geo.space import Space
from xkrige.inputs.covariates import ExternalDrift, find_rasters, function_names
from xkrige.inputs.options import Options
from xkrige.inputs.sample_table import SampleTable
from xkrige.inputs.samples import check_frame
from xkrige.inputs.stack import from_stations
from xkrige.kriging.covariance import FieldCovariance, has_slopes
from xkrige.kriging.problem import Group, KrigingSpec
from xkrige.model.composite import Coregionalization
from xkrige.model.drift import DEGREES, Terms
from xkrige.model.ellipse import Ellipse
from xkrige.model.search import Search
from xkrige.model.structures import Model, Nugget, total
from xkrige.model.transforms import TRANSFORMS, Transform
from xkrige.support.supports import Supports


@dataclass(frozen=True)
class SampleInputs:
    """The samples of a call, and its options."""

    frame: Any
    options: Options
    table: SampleTable
    rasters: Mapping[Hashable, Raster]

    @classmethod
    def read(
        cls,
        data: Any,
        value: Any,
        options: Options,
        crs: pyproj.CRS | None = None,
        ds: xr.Dataset | None = None,
    ) -> "SampleInputs":
        """`crs` is the targets' CRS, and `ds` a grid whose variables may serve as covariates."""
        stations = isinstance(data, xr.DataArray | xr.Dataset)
        if stations:
            along_z = options.z in data.dims
            data, value, by = from_stations(data, value, options.z if along_z else options.by)
            options = replace(options, by=options.by if along_z else by)
        frame = check_frame(data, "data")
        crs = options.crs or crs or frame.crs
        rasters = find_rasters(options, ds, crs)
        return cls(
            frame, options, SampleTable.read(frame, value, options, crs, rasters, stations), rasters
        )

    @property
    def space(self) -> Space:
        return self.table.samples.space

    @property
    def transform(self) -> Transform:
        return TRANSFORMS[self.options.transform]

    @property
    def terms(self) -> Terms:
        options, space = self.options, self.space
        externals = len(options.covariates) + len(options.functions)
        return Terms(options.degree, space.drift_axes, space.dimensions, externals)

    @property
    def term_labels(self) -> list[str]:
        axes = "xy" + "z" * self.space.has_z + "u"
        externals = [*map(str, self.options.covariates), *function_names(self.options.functions)]
        return self.terms.labels(axes, externals)

    def externals(self, option: str) -> ExternalDrift:
        return ExternalDrift.of_rasters(self.options, self.rasters, option)

    def field(self, model: Model) -> FieldCovariance:
        """Check that a model suits the space and the drift."""
        self.check_ellipses([s._ellipse for s in model.structures], repr(model))
        field = FieldCovariance(model, self.space.axes, self.space.dimensions)
        if not model._functions:
            return field
        places = self.table.data.supports.rows[: field.dimensions]
        step = 1e-5 * (np.ptp(places, axis=1).max() or 1.0)
        field = replace(field, unembed=self.space.unembed, step=step)
        _check_definite(field, Supports(places[:, :: 1 + places.shape[1] // 500]))
        return field

    def model_of(self, step: int, model: Model) -> Model:
        """The part of a given model that a step uses."""
        steps, secondary = self.table.stack, self.options.secondary
        if isinstance(model, Coregionalization):
            return model._of([steps.quantities[step // steps.labels] or model.names[0], *secondary])
        if secondary:
            raise InputError(
                f"Cokriging needs an xk.Coregionalization as its model, or none to fit one; got "
                f"{model!r}."
            )
        return model

    def spec(self, model: Model, search: Search | None = None) -> KrigingSpec:
        """Check a model against the options, and return how to krige with it."""
        options, error = self.options, None
        if model._order > options.degree:
            needs = f'drift="{[*DEGREES][model._order]}" or higher'
            instead = "no known mean" if options.mean is not None else needs
            raise InputError(f"{model!r} has no sill, so it needs {instead}.")
        if model._order >= 0 and self.transform.needs_sill:
            raise InputError(
                f'transform="log" needs a model with a sill, for the field to have a mean; '
                f"got {model!r}."
            )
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
        return KrigingSpec(field, self.terms, search, options.mean, error)

    def usable_steps(self, fewest: int) -> list[int]:
        """The steps with enough samples, with a warning of the others."""
        steps, counts = self.table.stack, self.table.counts()
        if not steps.dims:
            return [0]
        short = np.flatnonzero(counts < fewest)
        if len(short) == len(steps):
            raise InputError(
                f"No step has the {fewest} samples that it needs; the fullest has {counts.max()}. "
                "Check by=, or use a simpler drift or a given model."
            )
        if len(short):
            names = ", ".join(steps.name(step) for step in short[:5])
            warn(
                f"{len(short):,} of the {len(steps):,} steps have fewer than {fewest} samples and "
                f"are NaN: {names}{', ...' * (len(short) > 5)}."
            )
        return np.flatnonzero(counts >= fewest).tolist()

    def discretisation(self, models: Iterable[Model], pixel: float) -> Discretisation:
        """Two nodes to a covariate's pixel are enough, and two to a third of the range."""
        extent = max(np.ptp(row) for row in self.table.data.supports.rows[:2]) or np.inf
        return Discretisation(
            min(pixel, *(model._length[0] for model in set(models))), float(extent)
        )

    def check_directions(self, owner: str) -> None:
        if not self.space.has_north:
            raise InputError(
                f"{owner} depends on direction, but the samples span so much of the globe, or lie "
                "so near a pole, that an azimuth has no single meaning. Leave that out, or work in "
                "a projected CRS with crs=."
            )

    def check_ellipses(self, ellipses: list[Ellipse], owner: str) -> None:
        if not self.space.has_z and any(ellipse.is_3d for ellipse in ellipses):
            raise InputError(f"{owner} has a dip or vertical_ratio: name the third axis with z=.")
        if any(ellipse.needs_north for ellipse in ellipses):
            self.check_directions(owner)

    def attrs(self, groups: list[Group]) -> dict[str, Any]:
        """What a result says of how it was made."""
        options, steps = self.options, self.table.stack
        models = {step: repr(g.spec.field.model) for g in groups for step in g.steps}
        if len(set(models.values())) > 1:
            models = {0: "; ".join(f"{steps.name(s)}: {models[s]}" for s in sorted(models))}
        polynomial = [*DEGREES][options.degree] if options.mean is None else f"mean {options.mean}"
        attrs = {
            "value": ", ".join(map(str, steps.quantities)),
            "model": next(iter(models.values()), None),
            "drift": " + ".join(
                [polynomial, *self.term_labels[len(self.terms) - self.terms.externals :]]
            ),
            "search": repr(groups[0].spec.search or "all").strip("'") if groups else None,
            "crs": self.space.crs and self.space.crs.to_string(),
            "noise": None if options.noise is None else str(options.noise),
            "secondary": ", ".join(map(str, options.secondary)) or None,
            "transform": options.transform,
            "version": __version__,
        }
        return {f"krige_{name}": text for name, text in attrs.items() if text is not None}


def _check_definite(field: FieldCovariance, supports: Supports) -> None:
    functions = field.model._functions
    matrix = replace(field, model=total(functions)).between(supports, supports)
    values, size = np.linalg.eigvalsh(matrix), np.abs(matrix).max()
    if np.abs(matrix - matrix.T).max() > 1e-8 * size or values[0] < -1e-8 * values[-1]:
        raise InputError(
            f"{total(functions)!r} is not symmetric and positive definite: on {len(supports)} of the "
            f"samples its eigenvalues run from {values[0]:.3g} to {values[-1]:.3g}. Check that it "
            "returns covariances, not semivariances."
        )
