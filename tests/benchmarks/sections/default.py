"""The call with no options, once its model is fitted, against krigekit with 32 neighbours.

The two do not solve the same systems, so only their times are compared. krigekit has the standard
job's model, which has fewer structures than most fitted ones.
"""

import warnings

import numpy as np

import xkrige as xk

from .. import subject
from ..job import SIDE, Grid, Job, make_job, uniform
from ..measure import best_of, timed
from ..peers import krigekit
from ..race import run_peer
from ..report import Report


def scene() -> np.ndarray:
    """The clear pixels of a scene of 400 by 400, about a third of which is under clouds."""
    pixels = (np.indices((400, 400)).reshape(2, -1).T + 0.5) * SIDE / 400
    x, y = pixels.T / SIDE
    return pixels[np.sin(9 * x + 3 * np.sin(7 * y)) * np.sin(11 * y + 2 * np.cos(13 * x)) < 0.2]


# The samples, the grid, and the goal as a multiple of krigekit's speed.
CASES = {
    "default-600": (lambda: uniform(600), Grid(1000, 100.0), 3),
    "default-10000": (lambda: uniform(10_000), Grid(1000, 100.0), 15),
    "default-scene": (scene, Grid(740, SIDE / 740), 4),
}


def default_call(report: Report, job: Job, goal: float) -> None:
    data = subject.arguments(job)["data"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xk.KrigingWarning)
        xk.fit(data[:1500], "value")  # loads the kernels
        fitted, seconds = timed(lambda: xk.fit(data, "value"))
    report.row("the automatic fit", seconds, "s", note=f"{len(data):,} samples")
    ours = best_of(subject.prepare(job, model=fitted, drift=None, neighbors=None), budget=8)
    report.row("xkrige", len(job.targets) / ours.seconds, "cells/s", note=ours.value.krige_search)
    if not krigekit.installed():
        return report.skip("against krigekit", "goal not checked")
    theirs = run_peer(krigekit, job, np.inf)[2]
    report.row("krigekit", len(job.targets) / theirs, "cells/s")
    report.row("against krigekit", theirs / ours.seconds, "times", at_least=goal)


def run(report: Report) -> None:
    for name, (samples, grid, goal) in CASES.items():
        if report.case(name):
            default_call(report, make_job(samples(), grid), goal)
