"""What a `Fit` given as the model adds to a call."""

from collections.abc import Mapping
from typing import Any

from xkrige.errors import InputError
from xkrige.fitting.result import FIT_OPTIONS, Fit
from xkrige.geo.space import same_crs
from xkrige.inputs.options import ALL, Options
from xkrige.model.structures import Model


def checked_options(verb: str, given: Mapping[str, Any], allowed: Any = ALL) -> Options:
    """`Options.checked`, where a `Fit` given as the model brings its own options."""
    fit = given.get("model")
    if not isinstance(fit, Fit):
        return Options.checked(verb, given, allowed)
    explicit = {
        name: value
        for name, value in given.items()
        if value is not None and (value is not False or name == "extensive")
    }
    fit_options = {name: getattr(fit, name) for name in FIT_OPTIONS}
    merged = fit_options | explicit | {"model": fit.model}
    for name in FIT_OPTIONS:
        ours = getattr(Options.alone(name, merged[name]), name)
        same = same_crs(ours, fit.crs) if name == "crs" else ours == fit_options[name]
        if name in ("covariates", "secondary"):
            same = set(ours) == set(fit_options[name])
        if not same and not (name == "noise" and not ours and not fit.noise):
            shown = [getattr(value, "name", value) for value in (ours, fit_options[name])]
            raise InputError(
                f"{name}={shown[0]!r} conflicts with the Fit, which was made with {name}="
                f"{shown[1]!r}. Leave it out, fit again, or give model=fit.model."
            )
    options = Options.checked(verb, merged, [*allowed, *FIT_OPTIONS])
    return options.with_rasters(fit._rasters)


def fitted_value(verb: str, value: Any, model: Any, options: Options, frame: Any) -> Any:
    """The column that a verb without values goes by: the one named, else that of a `Fit`."""
    if value is None and isinstance(model, Fit) and model.value in frame:
        value = model.value
    if value is None and (options.secondary or not isinstance(options.model, Model)):
        raise InputError(
            f"{verb} needs a variogram as model, or a column as value= to fit or cokrige."
        )
    return None if value is None else options.one_value(verb, value)
