"""boitata: Rust, on all cores by default."""

from importlib.util import find_spec
from math import sqrt
from typing import Any

import numpy as np

from ..job import Job, Result, Structure
from ..measure import timed

NAME = "boitata"
TOLERANCE = 1e-9

UNLIMITED = 1e9  # it insists on a search radius, whose size does not affect its speed


def installed() -> bool:
    return find_spec("boitata") is not None


def refusal(job: Job) -> str | None:
    if job.neighbors == "all":
        return "gives no variance from one global system"
    if len({structure.anisotropy for structure in job.structures}) > 1:
        return "has one anisotropy for all structures"
    if any(s.family == "matern" and s.nu not in (0.5, 1.5, 2.5) for s in job.structures):
        return "has Matern only for nu = 0.5, 1.5 and 2.5"  # and silently substitutes these
    return None


def krige(job: Job) -> Result:
    import boitata as bt

    azimuth, dip, *ratios = job.structures[0].anisotropy
    variogram = bt.Variogram(
        [_structure(structure) for structure in job.structures],
        nugget=job.nugget,
        rotation=(azimuth, -dip, 0.0),
        ratios=tuple(ratios),
    )
    # Given a perfect sphere, the search would follow the variogram's ellipsoid instead.
    sphere = (1, 1) if job.structures[0].isotropic else (1, 1 - 1e-12)
    search = bt.Search(UNLIMITED, max_samples=job.neighbors, rotation=(0, 0, 0), ratios=sphere)
    samples, targets, degree = job.samples, job.points, int(job.drift == "linear")
    if job.covariates:
        samples, targets = (bt.PointSet(at, job.covariates_at(at)) for at in (samples, targets))
        kriging = bt.ExternalDriftKriging(variogram, search, list(job.covariates), degree=degree)
    elif degree:
        kriging = bt.UniversalKriging(variogram, search, degree=degree)
    else:
        kriging = bt.OrdinaryKriging(variogram, search)

    (estimate, variance), seconds = timed(
        lambda: kriging.fit(samples, job.values).predict(targets, return_variance=True)
    )
    return Result(np.asarray(estimate), np.asarray(variance), seconds)


def _structure(structure: Structure) -> Any:
    import boitata as bt

    family, nu = structure.family, structure.nu
    factor = {"spherical": 1, "exponential": 3, "gaussian": sqrt(3), "matern": 3 * sqrt(2 * nu)}
    order = nu if family == "matern" else None
    return bt.Structure(family, structure.sill, factor[family] * structure.scale, order=order)
