"""PyKrige: Cython for a moving neighbourhood, NumPy for a unique one.

A moving neighbourhood runs on one core, so the targets are shared between forked processes. The
constructors also compute an empirical variogram and cross-validation statistics, which take minutes
and which kriging does not use; both are switched off here, in PyKrige's favour.
"""

import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib.util import find_spec
from typing import Any
from unittest import mock

import numpy as np
from scipy.special import gamma, kv
from threadpoolctl import threadpool_limits

from ..job import Job, Result, Structure
from ..measure import CORES, timed

NAME = "PyKrige"
TOLERANCE = 1e-9

RANGES = {"spherical": 1.0, "exponential": 3.0, "gaussian": 1.75}  # in units of our scale
MAX_SAMPLES = 10_000  # at which each process needs a few gigabytes
BATCH = 5_000  # targets at once in a unique neighbourhood, where each has a row of all distances


def installed() -> bool:
    return find_spec("pykrige") is not None


def refusal(job: Job) -> str | None:
    moving = job.neighbors != "all"
    if moving and (job.drift or job.covariates):
        return "has no moving neighbourhood with a drift"
    if len(job.samples) > MAX_SAMPLES:
        return "holds a matrix of all pairs of samples"
    if len({structure.anisotropy for structure in job.structures}) > 1:
        return "has one anisotropy for all structures"
    if not job.structures[0].isotropic and moving:
        return "always searches along the model's anisotropy"
    if not job.structures[0].isotropic and job.ndim == 3:
        return "this adapter does not translate its three rotations"
    return None


def krige(job: Job) -> Result:
    import pykrige  # noqa: F401  (off the clock, and before the fork)

    points = job.points

    def unique() -> list:
        return [_execute(job, points)]

    def moving() -> list:
        with (
            threadpool_limits(1),
            ProcessPoolExecutor(CORES, multiprocessing.get_context("fork")) as pool,
        ):
            shares = np.array_split(points, min(CORES, len(points)))
            return list(pool.map(partial(_execute, job), shares))

    parts, seconds = timed(unique if job.neighbors == "all" else moving)
    return Result(*np.hstack(parts), seconds)


def _execute(job: Job, points: np.ndarray) -> np.ndarray:
    """Estimate and variance, as two rows."""
    kriging = _kriging(job)
    if job.neighbors != "all":
        compiled = job.ndim == 2 and kriging.variogram_model != "custom"
        options = {"backend": "C" if compiled else "loop", "n_closest_points": job.neighbors}
        return np.array(kriging.execute("points", *points.T, **options))
    # Each call inverts the matrix anew, so the batches are as large as memory allows.
    batches = np.array_split(points, -(-len(points) // BATCH))
    return np.hstack(
        [
            np.array(kriging.execute("points", *at.T, specified_drift_arrays=[*job.drift_at(at).T]))
            for at in batches
        ]
    )


def _kriging(job: Job) -> Any:
    import pykrige

    first, options = job.structures[0], _variogram(job)
    if job.ndim == 2:
        options |= {"anisotropy_scaling": 1 / first.ratio, "anisotropy_angle": 90 - first.azimuth}
    if job.drift or job.covariates:
        options |= {"drift_terms": ["specified"], "specified_drift": [*job.drift_at(job.samples).T]}
    kind = "Universal" if job.neighbors == "all" else "Ordinary"
    kriging = getattr(pykrige, f"{kind}Kriging{'3D' if job.ndim == 3 else ''}")
    with mock.patch.multiple(
        sys.modules[kriging.__module__],
        _initialize_variogram_model=lambda x, y, model, parameters, *_: (None, None, parameters),
        _find_statistics=lambda *_: (np.ones(2),) * 3,
    ):
        return kriging(*job.samples.T, job.values, **options)


def _variogram(job: Job) -> dict[str, Any]:
    first, *others = job.structures
    if first.family in RANGES and not others:
        extent = RANGES[first.family] * first.scale
        parameters = {"psill": first.sill, "range": extent, "nugget": job.nugget}
        return {"variogram_model": first.family, "variogram_parameters": parameters}

    def semivariance(_: list, h: np.ndarray) -> np.ndarray:
        return job.sill - sum(s.sill * _correlation(s, h / s.scale) for s in job.structures)

    return {
        "variogram_model": "custom",
        "variogram_parameters": [],
        "variogram_function": semivariance,
    }


def _correlation(structure: Structure, u: np.ndarray) -> np.ndarray:
    if structure.family == "spherical":
        return np.where(u < 1, 1 - 1.5 * u + 0.5 * u**3, 0)
    if structure.family == "matern":
        nu, u = structure.nu, np.maximum(u, 1e-12)
        return 2 ** (1 - nu) / gamma(nu) * u**nu * kv(nu, u)
    return np.exp(-u if structure.family == "exponential" else -(u**2))
