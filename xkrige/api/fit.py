"""Fitting a variogram."""

from collections.abc import Hashable, Sequence

import geopandas as gpd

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
    ZScale,
    checks_keywords,
)
from xkrige.api.partitioned import samples_to_fit
from xkrige.errors import InputError
from xkrige.fitting.models import Refit, fit_models
from xkrige.fitting.result import Fit
from xkrige.fitting.summary import summarise
from xkrige.inputs.names import as_names, one_value
from xkrige.inputs.sample_inputs import SampleInputs
from xkrige.model.checks import choice


@checks_keywords
def fit(
    data: SampleData,
    value: Hashable,
    *,
    model: ModelChoice | None = None,
    method: str = "reml",
    fixed: Sequence[str] = (),
    drift: Drift | None = None,
    covariates: Covariates | None = None,
    mean: float | None = None,
    crs: Crs | None = None,
    noise: Noise | None = None,
    neighbors: Neighbors | None = None,
    duplicates: str = "mean",
    by: Hashable | None = None,
    z: Hashable | None = None,
    z_scale: ZScale | None = None,
    extensive: bool | None = None,
    secondary: Columns | None = None,
    gradients: gpd.GeoDataFrame | None = None,
    transform: str | None = None,
    outliers: str | None = None,
    local_variance: bool | None = None,
    bounds: Limits | None = None,
    censored: Censored | None = None,
    categorical: Columns = (),
    barriers: BarrierShapes | None = None,
    contours: bool | None = None,
    classes: bool = False,
    thresholds: float | Sequence[float] | None = None,
) -> Fit:
    """Fit a variogram under a drift.

    Parameters
    ----------
    data, value
        As for `predict`.
    model : str, variogram or None
        A family, such as "spherical", which is fitted with a nugget; or a model to start from.
        None chooses among the families, a nugget, anisotropy and a second structure.
    method : {"reml", "wls", "cv"}
        Restricted maximum likelihood, weighted least squares on the empirical variogram of
        residuals, or the logarithmic score of leave-one-out cross-validation.
    fixed : list of str
        Parameters of the starting model to hold: "nu" in every structure, "0.range" in the first.
    drift, covariates, mean, crs, noise, duplicates, by, z, z_scale, extensive, secondary
        As for `predict`.
    neighbors, gradients, transform, outliers, local_variance, bounds, censored, categorical
        As for `predict`. The steps of `by` are pooled.
    barriers, contours
        As for `predict`.
    classes : bool
        Fit one model to the indicators of the column's classes, for `predict_classes`.
    thresholds : float or list of float, optional
        Likewise, for the classes into which these cut a number.

    Returns
    -------
    Fit

    Examples
    --------
    >>> fitted = fit(wells, "head", drift="linear")  # doctest: +SKIP
    >>> ds.krige.predict(wells, "head", model=fitted)  # doctest: +SKIP
    """
    options = read_options(locals())
    refit = Refit(choice("method", method, ("reml", "wls", "cv")), as_names("fixed", fixed))
    if method == "wls" and options.barriers is not None:
        raise InputError('method="wls" pairs samples across barriers. Use method="reml" or "cv".')
    samples, column, options = samples_to_fit(data, one_value("fit", value), options)
    sample_inputs = SampleInputs.read(samples, column, options)
    return summarise(fit_models(sample_inputs, refit), method, transform == "auto")
