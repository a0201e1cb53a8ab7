"""krigekit: Fortran with OpenMP, and a cache of factorised systems (left at its default size)."""

from contextlib import chdir
from importlib.util import find_spec
from tempfile import TemporaryDirectory

import numpy as np
from scipy.spatial import KDTree

from ..job import Job, Result
from ..measure import CORES, timed

NAME = "krigekit"

# It interpolates covariances in a table, to about 3e-7 of the sill. Solving magnifies that, up to a
# hundredfold where the drift is extrapolated.
TOLERANCE = 1e-4
FIRST_STEP = 1e-5  # of that table, in ranges

# Its name for each family, and its range in units of our scale.
FAMILIES = {"spherical": ("sph", 1.0), "exponential": ("exp", 3.0), "gaussian": ("gau", 1.75)}


def installed() -> bool:
    return find_spec("krigekit") is not None


def refusal(job: Job) -> str | None:
    if any(structure.family not in FAMILIES for structure in job.structures):
        return "has no Matern model"
    return None


def inexact(job: Job) -> np.ndarray:
    """The targets whose system may hold a distance within the first step of the table.

    The nugget is interpolated across that step, as if the two points partly coincided.
    """
    step = FIRST_STEP * max(FAMILIES[s.family][1] * s.scale for s in job.structures)
    count = len(job.samples) if job.neighbors == "all" else job.neighbors
    tree = KDTree(job.samples)
    nearest, farthest = tree.query(job.points, [1, count], workers=-1)[0].T
    twins = job.samples[tree.query_pairs(step, output_type="ndarray").ravel()]
    return (nearest < step) | (KDTree(twins).query(job.points)[0] <= farthest)


def krige(job: Job, realisations: int = 0) -> Result:
    """Krige the job or, with `realisations`, simulate it sequentially."""
    from krigekit import Kriging

    points = job.points
    sample_drift, target_drift = job.drift_at(job.samples), job.drift_at(points)
    n_drift = sample_drift.shape[1]

    def solve() -> tuple:
        kriging = Kriging(ndim=job.ndim, ndrift=n_drift, nsim=realisations)
        kriging.set_obs(1, job.samples, job.values)
        kriging.set_grid(points)
        if n_drift:
            kriging.set_obs_drift(1, sample_drift)
            kriging.set_grid_drift(target_drift)
        for index, structure in enumerate(job.structures):
            family, factor = FAMILIES[structure.family]
            major = factor * structure.scale
            kriging.set_vgm(
                1,
                1,
                family,
                nugget=0.0 if index else job.nugget,
                sill=structure.sill,
                a_major=major,
                a_minor1=major * structure.ratio,
                a_minor2=major * structure.vertical_ratio,
                azimuth=structure.azimuth,
                dip=-structure.dip,
            )
        if realisations:
            kriging.set_sim()
        kriging.set_search(1, nmax=None if job.neighbors == "all" else job.neighbors)
        kriging.solve(nthread=CORES)
        return kriging.get_results()

    with TemporaryDirectory() as folder, chdir(folder):  # a simulation leaves files where it runs
        (estimate, variance), seconds = timed(solve)
    return Result(estimate, variance, seconds)
