"""Writing a report."""

import os
import warnings
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

from xkrige.api.keywords import (
    BarrierShapes,
    Covariates,
    Drift,
    SampleData,
    Smoothing,
    checks_keywords,
)
from xkrige.api.report.evidence import Evidence, step_numbers
from xkrige.api.report.layers import Layer
from xkrige.api.report.page import Page, check_packages
from xkrige.api.report.recipe import Recipe
from xkrige.api.report.remake import ForeignSamples, Remake, remake
from xkrige.api.report.source import source_of
from xkrige.errors import InputError, KrigingWarning
from xkrige.fitting.result import Fit
from xkrige.inputs.names import one_value
from xkrige.inputs.targets import DISTRIBUTION
from xkrige.io.files import checked_path, replacing
from xkrige.model.structures import Model
from xkrige.model.transforms import LEARNT, transform_from_json

SUFFIXES = (".html", ".htm")


@checks_keywords
def report(
    data: SampleData,
    value: Hashable,
    result: xr.Dataset | xr.DataArray,
    path: str | os.PathLike[str],
    *,
    model: Fit | Model | None = None,
    drift: Drift | None = None,
    covariates: Covariates | None = None,
    gradients: gpd.GeoDataFrame | None = None,
    kernel: Smoothing | None = None,
    barriers: BarrierShapes | None = None,
) -> Path:
    """Write one self-contained HTML page by which a reviewer can judge a map.

    The model and the options are read from the result. The map is made again from `data`, and
    samples that give another map are refused. This needs the ``plot`` extra.

    Parameters
    ----------
    data, value
        The samples and the column that were kriged.
    result : Dataset or DataArray
        What `predict` returned, or its NetCDF file or GeoTIFF, opened with xarray. A large one is
        solved or kept only at the cells that the page shows. Of a stack the first step is drawn,
        and of a volume the middle level; select another with ``sel``.
    path : str or path-like
        A name that ends in ``.html``. An earlier file is replaced only by a complete one.
    drift, covariates, gradients, kernel, barriers
        The functions, rasters and shapes that `predict` was given, which a result does not store.
    model : Fit or variogram, optional
        The map's `Fit`, which brings its rasters, functions and barriers, or its `Covariance`.

    Returns
    -------
    pathlib.Path
        The file written.

    Examples
    --------
    >>> result = predict(wells, "head", grid(wells, 100))  # doctest: +SKIP
    >>> report(wells, "head", result, "head.html")  # doctest: +SKIP
    """
    given = {
        "model": model,
        "drift": drift,
        "covariates": covariates,
        "gradients": gradients,
        "kernel": kernel,
        "barriers": barriers,
    }
    return write_page(data, one_value("report", value), result, path, given)


def write_page(
    data: SampleData,
    value: Hashable,
    result: xr.Dataset | xr.DataArray,
    path: str | os.PathLike[str],
    given: Mapping[str, object],
    earlier: Sequence[str] | None = None,
    command: str | None = None,
) -> Path:
    """Do the work of `report`. A `command` knows the warnings that it gave `earlier`."""
    target = checked_path(path)
    if target.suffix.lower() not in SUFFIXES:
        raise InputError(f"A report's name must end in .html; got {target.name!r}.")
    check_packages()
    layer = Layer.of(result, value)
    recipe = Recipe.of(layer.ds, value, layer.step, given)
    step = None
    if recipe.is_of_one_step:
        data, step = _of_step(data, layer)

    with warnings.catch_warnings(record=True) as caught:  # the map has given them already
        warnings.simplefilter("always", KrigingWarning)
        shown = layer.shown()
        recipe, remade = _remade(data, value, layer, shown, recipe, given["model"])
        evidence = Evidence.of(data, value, recipe.sample_options, layer.step)
    if remade.obstacle is not None:
        _check_sizes(evidence, shown)
    heard = [str(each.message) for each in caught if each.category is KrigingWarning]
    source = source_of(value, layer, recipe, step)
    messages = heard if earlier is None else earlier
    page = Page(value, layer, shown, evidence, remade, source, recipe, messages, command)
    text = page.html()
    with replacing(target) as draft:
        draft.write_text(text, encoding="utf-8", errors="backslashreplace")
    return target


def _remade(
    data: SampleData, value: Hashable, layer: Layer, shown: xr.Dataset, recipe: Recipe, fit: object
) -> tuple[Recipe, Remake]:
    """Make the map again: as written out if that will do, else with the transform that it had."""
    try:
        return recipe, remake(data, value, layer, shown, recipe)
    except ForeignSamples as error:
        if isinstance(fit, Fit):
            recipe = recipe.with_fit(fit)
            return recipe, remake(data, value, layer, shown, recipe)
        if recipe.keywords.get("transform") not in LEARNT:
            raise
        if DISTRIBUTION not in layer.ds.coords:
            advice = "A GeoTIFF does not store a learnt transform: give the map's Fit as model=."
            raise InputError(f"{error} {advice}") from None
    recipe = recipe.with_transform(transform_from_json(str(layer.ds[DISTRIBUTION].values)))
    return recipe, remake(data, value, layer, shown, recipe)


def _of_step(data: SampleData, layer: Layer) -> tuple[pd.DataFrame, object]:
    """Return the rows of the step that is shown, and their label as a plain value."""
    if not isinstance(data, pd.DataFrame):
        raise InputError(
            "Each step of this stack has a model of its own, so the report is of one step. Give "
            "data as a table, or krige that step alone."
        )
    rows = data[step_numbers(data, layer.by, layer.step)[1]]
    label = rows[layer.by].iloc[:1].tolist()[0]
    return rows, label if isinstance(label, int | float) else str(label)


def _check_sizes(evidence: Evidence, shown: xr.Dataset) -> None:
    """Refuse samples of quite another size than the map, where it cannot be made again."""
    observed = evidence.validation["observed"]
    low, high = float(observed.min()), float(observed.max())
    estimates = shown["estimate"].values
    margin = high - low + 1e-6 * abs(high)
    is_near = (estimates >= low - margin) & (estimates <= high + margin)
    if np.isfinite(estimates).any() and not is_near.any():
        raise ForeignSamples(f"they run from {low:.4g} to {high:.4g}, far from all its estimates")
