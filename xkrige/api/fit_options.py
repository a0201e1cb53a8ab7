"""What a `Fit` given as the model adds to a call."""

from collections.abc import Mapping
from typing import Any

from xkrige.errors import InputError
from xkrige.fitting.result import BROUGHT, Fit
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
    brought = {name: getattr(fit, name) for name in BROUGHT}
    merged = brought | explicit | {"model": fit.model}
    for name in BROUGHT:
        ours = getattr(Options.alone(name, merged[name]), name)
        same = same_crs(ours, fit.crs) if name == "crs" else ours == brought[name]
        if name in ("covariates", "secondary"):
            same = set(ours) == set(brought[name])
        if not same and not (name == "noise" and not ours and not fit.noise):
            shown = [getattr(value, "name", value) for value in (ours, brought[name])]
            raise InputError(
                f"{name}={shown[0]!r} conflicts with the Fit, which was made with {name}="
                f"{shown[1]!r}. Leave it out, fit again, or give model=fit.model."
            )
    options = Options.checked(verb, merged, [*allowed, *BROUGHT])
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
