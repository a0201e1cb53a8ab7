"""The Python source that makes a map again."""

from collections.abc import Hashable

import numpy as np

from xkrige.api.report.layers import Layer
from xkrige.api.report.recipe import Recipe
from xkrige.geo.grid import grid
from xkrige.model.text import to_source

#: What each name that the source leaves to its reader stands for.
_INPUTS = {
    "data": "the samples",
    "targets": "the grid or the geometries that were mapped",
    "covariates": "a dict of each covariate's raster, or of None where it is a column",
    "mask": "the mask",
    "barriers": "the barriers",
    "gradients": "the measured slopes",
    "drift": "the drift functions",
    "kernel": "the smoothing function and its reach",
    "model": "the map's Fit, or its Covariance",
}


def source_of(value: Hashable, layer: Layer, recipe: Recipe, step: object) -> str:
    """Return a call of `predict`. `step` is the value of `by`, if only that step is made."""
    targets = _grid_source(layer)
    inputs = ["data", *([] if targets else ["targets"]), *recipe.inputs]
    keywords = {name: to_source(item) for name, item in recipe.keywords.items() if item is not None}
    if layer.grid is not None and "covariates" in keywords:
        inputs.append("covariates")
    keywords |= {name: name for name in inputs if name not in ("data", "targets")}
    data = f"data[data[{layer.by!r}] == {step!r}]" if recipe.is_of_one_step else "data"
    arguments = [data, repr(value), "targets", *(f"{k}={text}" for k, text in keywords.items())]
    lines = [
        "import xkrige as xk",
        "",
        *(f"# You supply `{name}`: {_INPUTS[name]}." for name in dict.fromkeys(inputs)),
        *([f"targets = {targets}"] if targets else []),
        "result = xk.predict(",
        *("    " + argument.replace("\n", "\n    ") + "," for argument in arguments),
        ")",
    ]
    return "\n".join(lines)


def _grid_source(layer: Layer) -> str | None:
    """Return the call of `xkrige.grid` that gives a layer's cells, if one does."""
    cells = layer.grid
    if cells is None or not cells.is_rectilinear or min(cells.shape) < 2:
        return None
    x, y = cells.x[0], cells.y[:, 0]
    dx, dy = (float(f"{(c[-1] - c[0]) / (len(c) - 1):.12g}") for c in (x, y[::-1]))
    has_levels = layer.z in layer.ds.dims
    if min(dx, dy) <= 0 or (layer.z is not None and not has_levels):
        return None
    left, top = float(x[0] - dx / 2), float(y[0] + dy / 2)
    bounds = (left, top - dy * len(y), left + dx * len(x), top)
    crs = None if cells.crs is None else cells.crs.to_string()
    made = grid(bounds, (dx, dy))
    for ours, theirs, size in ((made["x"].values, x, dx), (made["y"].values, y, dy)):
        if ours.shape != theirs.shape or np.abs(ours - theirs).max() > 1e-6 * size:
            return None
    text = f"xk.grid({bounds}, {dx if dx == dy else (dx, dy)}, crs={crs!r})"
    if not has_levels:
        return text
    levels = layer.ds[layer.z].values
    if levels.dtype.kind not in "iuf":
        return None
    return f"{text}.expand_dims({{{layer.z!r}: {levels.tolist()}}})"
