"""Fitting a variogram."""

from collections.abc import Hashable, Sequence
from typing import Any

from xkrige.api.fit_options import checked_options
from xkrige.fitting.plan import make_plan
from xkrige.fitting.result import FIT_OPTIONS, Fit
from xkrige.fitting.summary import summarise
from xkrige.inputs.options import as_names
from xkrige.inputs.sample_inputs import SampleInputs
from xkrige.model.checks import choice

_OPTIONS = "model", *FIT_OPTIONS, "duplicates", "by", "gradients"


def fit(
    data: Any,
    value: Hashable,
    *,
    model: Any = None,
    method: str = "reml",
    fixed: Sequence[str] = (),
    **options: Any,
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
    **options
        `drift`, `covariates`, `mean`, `noise`, `transform`, `crs`, `z`, `z_scale`, `secondary`,
        `gradients`, `duplicates`, `extensive` and `by`, as for `predict`. Steps are pooled.

    Returns
    -------
    Fit

    Examples
    --------
    >>> fitted = fit(wells, "head", drift="linear")  # doctest: +SKIP
    >>> ds.krige.predict(wells, "head", model=fitted)  # doctest: +SKIP
    """
    checked = checked_options("fit", {**options, "model": model}, _OPTIONS)
    refit = {
        "method": choice("method", method, ("reml", "wls", "cv")),
        "fixed": as_names("fixed", fixed),
    }
    sample_inputs = SampleInputs.read(data, checked.one_value("fit", value), checked)
    return summarise(make_plan(sample_inputs, refit), method)
