"""Simulation onto a grid or geometries."""

import secrets
from collections.abc import Hashable, Mapping, Sequence

import geopandas as gpd
import xarray as xr

from xkrige.api.fit_options import read_options
from xkrige.api.keywords import (
    BarrierShapes,
    Censored,
    Columns,
    Covariates,
    Crs,
    Drift,
    Limits,
    ModelChoice,
    Neighbors,
    Noise,
    SampleData,
    Smoothing,
    Target,
    ZScale,
    checks_keywords,
)
from xkrige.api.result import describe_units, stack_labels
from xkrige.api.unconditional import plan_without_samples
from xkrige.errors import InputError
from xkrige.fitting.plan import Plan, make_plan
from xkrige.inputs.options import ChunkSizes, Mask
from xkrige.inputs.target_inputs import TargetInputs
from xkrige.kriging.problem import Request
from xkrige.model.checks import integer
from xkrige.model.families import HoleEffect
from xkrige.model.spectra import spectrum
from xkrige.model.structures import Nugget
from xkrige.parallel.chunks import REALISATIONS
from xkrige.parallel.graph import lazy_variables
from xkrige.parallel.layout import lay_out
from xkrige.parallel.task import Simulation, TileSpec

_NAME = "simulation"
_MOST_REALISATIONS = 10**6


@checks_keywords
def simulate(
    data: SampleData | None,
    value: Columns | None,
    at: Target,
    *,
    n: int = 1,
    seed: int | None = None,
    model: ModelChoice | None = None,
    drift: Drift | None = None,
    covariates: Covariates | None = None,
    mean: float | None = None,
    crs: Crs | None = None,
    noise: Noise | None = None,
    neighbors: Neighbors | None = None,
    support: str = "point",
    mask: Mask | None = None,
    duplicates: str = "mean",
    chunks: ChunkSizes | None = None,
    by: Hashable | None = None,
    pooled: bool = True,
    z: Hashable | None = None,
    z_scale: ZScale | None = None,
    extensive: bool | None = None,
    secondary: Columns | None = None,
    gradients: gpd.GeoDataFrame | None = None,
    transform: str | None = None,
    origin: Sequence[object] | None = None,
    kernel: Smoothing | None = None,
    outliers: str | None = None,
    local_variance: bool | None = None,
    bounds: Limits | None = None,
    censored: Censored | None = None,
    categorical: Columns = (),
    barriers: BarrierShapes | None = None,
    contours: bool | None = None,
) -> xr.DataArray:
    """Draw maps that pass through the samples and are as rough as the truth, lazily.

    A value depends on the seed, the realisation's number and the place alone. It does not depend
    on `n`, the chunks or the other targets.

    Parameters
    ----------
    data, value, at
        As for `predict`. With ``data=None`` the fields are unconditional, and need a `model` and a
        `mean`.
    n : int
        How many realisations.
    seed : int, optional
        By default a new one is drawn. ``attrs["krige_seed"]`` records it.
    origin : (x, y), optional
        Without data, the place where a model with no sill takes the value `mean`, and in degrees
        the place whose north an azimuth goes by. By default (0, 0).
    model, drift, covariates, mean, crs, noise, neighbors, support, mask, duplicates, by, pooled
        As for `predict`.
    z, z_scale, extensive, secondary, gradients, transform, kernel, outliers, local_variance
        As for `predict`.
    bounds, censored, categorical, chunks
        As for `predict`. `chunks` may also name ``"realization"``.
    barriers, contours
        As for `predict`.

    Returns
    -------
    xarray.DataArray
        Backed by Dask, with the dimension ``realization`` and then those of `predict`.

    Examples
    --------
    >>> import xkrige as xk
    >>> cells = xk.grid((0, 0, 100, 50), 10)
    >>> xk.simulate(None, None, cells, n=3, seed=1, model=xk.Gaussian(1, scale=20), mean=0).shape
    (3, 5, 10)
    """
    return simulate_with(None, locals())


def simulate_with(ds: xr.Dataset | None, arguments: Mapping[str, object]) -> xr.DataArray:
    """Do the work of `simulate`, with a grid `ds` that supplies the covariates and the CRS."""
    n = integer("n", arguments["n"], at_least=1)
    if n > _MOST_REALISATIONS:
        raise InputError(f"n may be at most {_MOST_REALISATIONS:,}; got {n:,}. Draw fewer.")
    given_seed = arguments["seed"]
    # A seed that is drawn here fits the 32 bits that every NetCDF format can store.
    seed = secrets.randbits(31) if given_seed is None else integer("seed", given_seed, at_least=0)
    data, value, at = (arguments[name] for name in ("data", "value", "at"))
    if data is None:
        target_inputs, plan, mean = plan_without_samples(ds, arguments)
        return _lazy_draws(target_inputs, plan, n, Simulation(seed, mean))
    if value is None:
        raise InputError(
            "simulate needs a column as value to pass through. For unconditional fields, give "
            "data=None."
        )
    if arguments["origin"] is not None:
        raise InputError(
            "origin is for fields without data, which these samples fix. Leave it out."
        )
    target_inputs = TargetInputs.read(data, value, at, read_options(arguments), ds)
    plan = make_plan(target_inputs.sample_inputs, target_inputs)
    return _lazy_draws(target_inputs, plan, n, Simulation(seed))


def _lazy_draws(
    target_inputs: TargetInputs, plan: Plan, n: int, simulation: Simulation
) -> xr.DataArray:
    sample_inputs = plan.sample_inputs
    _check_spectra(plan)
    if REALISATIONS in target_inputs.targets.dims:
        raise InputError(f"The targets have a dimension {REALISATIONS!r} already. Rename it.")
    labels = stack_labels(plan, {*target_inputs.targets.dims, REALISATIONS, _NAME})
    labels[REALISATIONS] = REALISATIONS, list(range(n))
    layout = lay_out(target_inputs, plan.groups, n)
    tile_spec = TileSpec(layout.builder, Request(), sample_inputs.terms, (_NAME,), "", simulation)
    variables = lazy_variables(tile_spec, plan.groups, layout)
    describe_units(variables, sample_inputs)
    draws = layout.targets.label(variables, labels)[_NAME]
    attrs = sample_inputs.attrs(plan.groups)
    if simulation.mean is not None:
        attrs = {
            name: text
            for name, text in attrs.items()
            if name not in ("krige_value", "krige_search")
        }
        attrs["krige_drift"] = f"mean {simulation.mean}"
    seed = simulation.seed
    return draws.assign_attrs(attrs, krige_seed=seed if seed < 2**63 else str(seed))


def _check_spectra(plan: Plan) -> None:
    """Refuse a model that has no spectrum in the working space."""
    space = plan.sample_inputs.space
    fields = [f for group in plan.groups for f in (group.spec.field, group.spec.error) if f]
    for structure in {s for field in fields for s in field.model._leaves}:
        if isinstance(structure, Nugget | HoleEffect) or structure.axes is not None:
            continue
        # The curvature of a region is too slight to count as a dimension.
        needed = space.dimensions if space.wide else space.axes
        if spectrum(structure, space.dimensions).dimensions < needed:
            raise InputError(
                f"{structure!r} is no covariance on the whole globe with a third axis, so no field "
                "has it. Use Exponential or Matern."
            )
