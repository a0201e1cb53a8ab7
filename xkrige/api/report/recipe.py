"""The call that made a result, recovered from its attributes."""

import ast
import json
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace

import xarray as xr

from xkrige.api.fit_options import read_options
from xkrige.errors import InputError
from xkrige.fitting.result import Fit
from xkrige.inputs.options import Options, check_option
from xkrige.inputs.record import RECORD_ATTR
from xkrige.model.structures import Model
from xkrige.model.text import from_repr
from xkrige.model.transforms import Transform

#: What a result cannot store, and a cross-validation cannot do without.
_NEEDED = {
    "drift": "drift functions",
    "barriers": "barriers",
    "gradients": "measured slopes",
}
#: The options that only concern the targets.
_OF_TARGETS = ("support", "kernel")


@dataclass(frozen=True)
class Recipe:
    """The keywords of `predict` that make one value's map again."""

    keywords: dict[str, object]
    #: The keywords that cannot be written out, so that the caller has to supply them.
    inputs: tuple[str, ...]
    #: Whether each step has a model of its own, so that `keywords` suit only the step shown.
    is_of_one_step: bool
    #: A transform that the samples do not give again, so that the call needs the map's `Fit`.
    learnt: Transform | None = None

    @classmethod
    def of(
        cls, result: xr.Dataset, value: Hashable, step: str | None, given: Mapping[str, object]
    ) -> "Recipe":
        """Read a result's attributes. `given` has the caller's keywords, for what they lack."""
        attrs = result.attrs
        record = recorded(attrs)
        supplied = _with_those_of_fit(given)
        used = [name for name in ("drift", "gradients", "kernel", "mask") if record.pop(name, None)]
        if "krige_barriers" in attrs:
            used.append("barriers")
        model, is_of_one_step = _model(attrs["krige_model"], value, step, given["model"])
        keywords = {"model": model} | _stated_keywords(attrs) | record
        if isinstance(censored := keywords.get("censored"), list) and len(censored) > 1:
            keywords["censored"] = censored[_position(attrs, value)]
        if ", " in str(keywords.get("transform")):  # "auto" chose one for each value
            keywords["transform"] = "auto"

        for name in used:
            if supplied.get(name) is not None:
                keywords[name] = supplied[name]
            elif name in _NEEDED:
                raise InputError(
                    f"The map was made with {_NEEDED[name]}, which a result does not store. Give "
                    f"them to report as {name}=, as you did to predict."
                )
        if "covariates" in keywords and (rasters := _rasters(supplied.get("covariates"))):
            names = check_option("covariates", keywords["covariates"])
            assert isinstance(names, tuple)
            keywords["covariates"] = {name: rasters.get(name) for name in names}
            used.append("covariates")
        if model._functions:
            used.append("model")
        return cls(keywords, tuple(used), is_of_one_step)

    def with_fit(self, fit: Fit) -> "Recipe":
        """Return the recipe that takes its model, and the transform that it learnt, from a fit."""
        keywords = self.keywords | {"model": fit, "transform": None}
        return replace(self, keywords=keywords, inputs=(*self.inputs, "model"))

    def with_transform(self, learnt: Transform) -> "Recipe":
        """Return the recipe that takes the result's own transform, as its `Fit` would."""
        return replace(self, learnt=learnt, inputs=(*self.inputs, "model"))

    @property
    def options(self) -> Options:
        return self._read(self.keywords)

    @property
    def sample_options(self) -> Options:
        """The options for kriging at the samples themselves."""
        return self._read({k: v for k, v in self.keywords.items() if k not in _OF_TARGETS})

    def _read(self, keywords: Mapping[str, object]) -> Options:
        options = read_options(keywords)
        return replace(options, learnt=self.learnt or options.learnt)


def recorded(attrs: Mapping[Hashable, object]) -> dict[str, object]:
    """Return the options in a result's record, which holds only those that were used."""
    return dict(json.loads(str(attrs.get(RECORD_ATTR, "{}"))))


def _with_those_of_fit(given: Mapping[str, object]) -> dict[str, object]:
    """Return the caller's keywords, with the shapes, rasters and functions that a fit brings."""
    fit = given["model"]
    if not isinstance(fit, Fit):
        return dict(given)
    brought = {"drift": fit.drift, "barriers": fit.barriers}
    stated = {name: item for name, item in given.items() if item is not None}
    rasters = {**fit._rasters, **_rasters(given["covariates"])}
    return {**given, **brought, **stated, "covariates": rasters}


def _rasters(covariates: object) -> dict[Hashable, object]:
    if not isinstance(covariates, Mapping):
        return {}
    return {name: raster for name, raster in covariates.items() if raster is not None}


def _position(attrs: Mapping[Hashable, object], value: Hashable) -> int:
    return str(attrs["krige_value"]).split(", ").index(str(value))


def _stated_keywords(attrs: Mapping[Hashable, str]) -> dict[str, object]:
    """Return the keywords that have attributes of their own, without those at their defaults."""
    drift = attrs["krige_drift"].partition(" + ")[0]
    search = attrs["krige_search"]
    has_mean = drift.startswith("mean ")
    transform = attrs.get("krige_transform")
    keywords = {
        "drift": None if has_mean or drift == "constant" else drift,
        "mean": float(drift.removeprefix("mean ")) if has_mean else None,
        "neighbors": "all" if search == "all" else from_repr(search),
        "crs": attrs.get("krige_crs"),
        "noise": _noise(attrs.get("krige_noise")),
        "transform": None if transform == "none" else transform,
        "bounds": ast.literal_eval(attrs.get("krige_bounds", "None")),
        "outliers": attrs.get("krige_outliers"),
        "local_variance": "krige_local_variance" in attrs or None,
        "contours": "krige_contours" in attrs or None,
    }
    return {name: item for name, item in keywords.items() if item is not None}


def _noise(text: str | None) -> object:
    """Return the noise as a variance or a variogram, or else as the column's name that it is."""
    if text is None:
        return None
    try:
        return from_repr(text) if text.endswith(")") else float(text)
    except ValueError:
        return text


def _model(text: str, value: Hashable, step: str | None, given: object) -> tuple[Model, bool]:
    """Return the model of the map shown, and whether the other steps have other models."""
    own = given.model if isinstance(given, Fit) else given
    if isinstance(own, Model) and repr(own) == text:
        return own, False
    models = {name: model for name, _, model in (e.rpartition(": ") for e in text.split("; "))}
    of_value = {n: m for n, m in models.items() if f"{n} ".startswith(f"{value} ")} or models
    differ = len(set(of_value.values())) > 1
    if differ:
        day = str(step).removesuffix(" 00:00:00")
        labels = [n for n in of_value if n.removeprefix(f"{value} ") == day]
        if not labels:
            raise InputError(
                "Each step of this stack has a model of its own, but the step shown has none. "
                "Select one that has a map, with result.sel(...)."
            )
        of_value = {labels[0]: of_value[labels[0]]}
    for candidate in (text, next(iter(of_value.values()))):
        try:
            model = from_repr(candidate)
        except InputError:
            continue
        if isinstance(model, Model):
            return model, differ
    raise InputError(
        f"The map's model, {text[:200]}, holds code, which a result does not store. Give that "
        "model to report as model=."
    )
