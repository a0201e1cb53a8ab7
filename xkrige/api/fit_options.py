"""The first stage of a call: its keywords, and those that a `Fit` brings, become `Options`."""

from collections.abc import Hashable, Mapping
from dataclasses import replace

import geopandas as gpd

from xkrige.errors import InputError
from xkrige.fitting.result import FIT_OPTIONS, Fit
from xkrige.geo.space import read_crs, same_crs
from xkrige.inputs.names import one_value
from xkrige.inputs.options import OPTION_NAMES, Options, check_option
from xkrige.inputs.times import with_days
from xkrige.model.structures import Model


def read_options(arguments: Mapping[str, object]) -> Options:
    """Return the options among a verb's arguments, with those of a `Fit` given as the model."""
    given = {name: arguments[name] for name in OPTION_NAMES if name in arguments}
    fit = given.get("model")
    if not isinstance(fit, Fit):
        return with_days(Options.checked(given), arguments.get("data"))
    if fit.classes and "classes" not in given:
        raise InputError(
            f"The Fit is of the classes of {fit.value!r}. Use it in xk.predict_classes or "
            "xk.cross_validate_classes."
        )
    explicit = {name: value for name, value in given.items() if _is_stated(name, value)}
    if fit._was_auto and explicit.get("transform") == "auto":
        del explicit["transform"]
    for name in FIT_OPTIONS:
        if name in explicit:
            _check_agreement(name, explicit[name], fit)
    brought = {name: getattr(fit, name) for name in FIT_OPTIONS}
    brought |= {name: value for name, value in fit._preferences.items() if name in given}
    options = Options.checked(brought | explicit | {"model": fit.model})
    remembered = frozenset(brought.keys() - explicit.keys())
    return replace(options.with_rasters(fit._rasters), remembered=remembered, learnt=fit._learnt)


def _is_stated(name: str, value: object) -> bool:
    """Return whether an option beside a `Fit` says anything. None, and mostly False, do not."""
    if name == "categorical":
        return bool(check_option(name, value))
    switches_off = name in ("extensive", "local_variance", "censored", "barriers", "contours")
    return value is not None and (value is not False or switches_off)


def _check_agreement(name: str, given: object, fit: Fit) -> None:
    """Refuse an option that differs from the one that the model was fitted under."""
    ours = check_option(name, given)
    theirs = getattr(fit, name)
    if name == "crs":
        agree = same_crs(read_crs(ours), theirs)
    elif name in ("covariates", "secondary", "categorical"):
        agree = isinstance(ours, tuple) and set(ours) == set(theirs)
    elif name == "noise":
        agree = ours == theirs or not (ours or theirs)
    else:
        agree = ours == theirs
    if not agree:
        ours, theirs = (getattr(value, "name", value) for value in (ours, theirs))
        raise InputError(
            f"{name}={ours!r} conflicts with the Fit, which was made with {name}={theirs!r}. "
            "Leave it out, fit again, or give model=fit.model."
        )


def fitted_value(
    verb: str, value: object, model: object, options: Options, frame: gpd.GeoDataFrame
) -> Hashable | None:
    """Return the column that a verb without values goes by: the one named, else a `Fit`'s."""
    if value is None and isinstance(model, Fit) and model.value in frame:
        value = model.value
    if value is None and (options.secondary or not isinstance(options.model, Model)):
        raise InputError(
            f"{verb} needs a variogram as model, or a column as value= to fit or cokrige."
        )
    return None if value is None else one_value(verb, value)
