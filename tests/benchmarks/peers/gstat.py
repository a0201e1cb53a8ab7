"""R's gstat, through Rscript. The clock runs inside R, and leaves out start-up and file reading."""

import shutil
import subprocess
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.spatial import KDTree

from ..job import Job, Result
from ..measure import CORES

NAME = "gstat"
TOLERANCE = 1e-9

FAMILIES = {"spherical": "Sph", "exponential": "Exp", "gaussian": "Gau", "matern": "Mat"}
SCRIPT = Path(__file__).with_suffix(".R")


@cache
def installed() -> bool:
    probe = ["Rscript", "-e", "library(gstat)"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(probe, capture_output=True).returncode
    )


def refusal(job: Job) -> str | None:
    return None


def inexact(job: Job) -> np.ndarray:
    """gstat ranks neighbours by squared distances in single precision."""
    if job.neighbors == "all":
        return np.zeros(len(job.targets), bool)
    last, following = KDTree(job.samples).query(job.points, [job.neighbors, job.neighbors + 1])[0].T
    return following - last <= 1e-7 * last


def krige(job: Job, n_first: int = 0, correlation: float = 0.0) -> Result:
    """With `n_first`, the later samples are a second variable, to cokrige the first with."""
    points = job.points
    samples = np.column_stack([job.samples, job.drift_at(job.samples), job.values])
    targets = np.column_stack([points, job.drift_at(points)])
    model = [
        f"{FAMILIES[s.family]} {s.sill} {s.scale} {s.nu} "
        f"{s.azimuth % 360} {s.dip % 360} {s.ratio} {s.vertical_ratio}\n"
        for s in job.structures
    ]
    n_drift = targets.shape[1] - job.ndim
    neighbors = "Inf" if job.neighbors == "all" else job.neighbors
    with TemporaryDirectory() as name:
        folder = Path(name)
        samples.tofile(folder / "samples")
        targets.tofile(folder / "targets")
        (folder / "model").write_text("".join(model))
        settings = map(str, [job.ndim, n_drift, job.nugget, neighbors, CORES, n_first, correlation])
        subprocess.run(["Rscript", SCRIPT, *settings], cwd=folder, check=True)
        output = np.fromfile(folder / "result")
    return Result(*output[1:].reshape(2, -1), seconds=output[0])
