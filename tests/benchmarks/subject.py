"""The adapter for xkrige itself, through its public interface alone.

The clock runs from a ready GeoDataFrame and target to computed arrays, so it covers the checks of
input, the index and the task graph. xkrige is imported late, for a fresh process to time that too.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from .job import Grid, Job, Result, Structure
from .measure import best_of

CRS = "EPSG:32631"


def arguments(job: Job) -> dict[str, Any]:
    """The job as keyword arguments of ``xk.predict``."""
    import xkrige as xk

    model = xk.Nugget(job.nugget)
    for structure in job.structures:
        model += _structure(structure, job.ndim)
    options = {
        "data": _frame(job, job.samples).assign(value=job.values),
        "value": "value",
        "at": _grid(job) if isinstance(job.targets, Grid) else _frame(job, job.points),
        "model": model,
        "drift": job.drift or "constant",
        "covariates": list(job.covariates) or None,
        "neighbors": job.neighbors,
    }
    return options | {"z": "z"} if job.ndim == 3 else options


def prepare(job: Job, **options: Any) -> Callable[[], Any]:
    """A function that kriges the job and returns the computed Dataset."""
    import xkrige as xk

    keywords = arguments(job) | options

    def compute() -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", xk.KrigingWarning)
            return xk.predict(**keywords).compute()

    return compute


def krige(job: Job) -> tuple[Result, np.ndarray]:
    """The best of a few runs, and which targets xkrige flags as mended."""
    mended = _flat(prepare(job, extras=["status"])().status) != 0
    # Finding the status has warmed everything up.
    result, seconds = best_of(prepare(job), warm_up=lambda: None)
    return Result(_flat(result.estimate), _flat(result["variance"]), seconds), mended


def _flat(variable: Any) -> np.ndarray:
    return variable.transpose("z", "y", "x", ..., missing_dims="ignore").values.ravel()


def _structure(structure: Structure, ndim: int) -> Any:
    import xkrige as xk

    names = ["sill", "azimuth", "ratio"]
    names += ["dip", "vertical_ratio"] if ndim == 3 else []
    names += ["nu"] if structure.family == "matern" else []
    keywords = {name: getattr(structure, name) for name in names}
    keywords["range" if structure.family == "spherical" else "scale"] = structure.scale
    return getattr(xk, structure.family.capitalize())(**keywords)


def _frame(job: Job, points: np.ndarray) -> Any:
    import geopandas as gpd

    columns = job.covariates_at(points) | ({"z": points[:, 2]} if job.ndim == 3 else {})
    return gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(*points.T[:2]), crs=CRS)


def _grid(job: Job) -> Any:
    import xkrige as xk

    grid, dims = xk.grid(job.targets.bounds, job.targets.cell, crs=CRS), ("y", "x")
    if job.targets.levels:
        grid, dims = grid.assign_coords(z=list(job.targets.levels)), ("z", *dims)
    if job.covariates:
        for name, values in job.covariates_at(job.points).items():
            grid[name] = dims, values.reshape([grid.sizes[dim] for dim in dims])
    return grid
