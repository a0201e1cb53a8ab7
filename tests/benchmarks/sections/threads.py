"""Two Dask threads against one, on 1,000 samples and 16 million cells."""

import dask
import numpy as np

from .. import subject
from ..job import Grid, make_job, uniform
from ..measure import CORES, timed
from ..report import Report

GRID = Grid(4000, 25.0)
PAIRS = 9


def run(report: Report) -> None:
    if not report.case("two-threads"):
        return
    if CORES < 2:
        report.skip("two against one", "needs two cores")
        return
    samples = uniform(1_000)
    compute = subject.prepare(make_job(samples, GRID))
    warm_up = subject.prepare(make_job(samples, Grid(100, GRID.cell)))
    warm_up()

    def seconds(threads: int) -> float:
        with dask.config.set(scheduler="threads", num_workers=threads):
            return timed(compute).seconds

    # A shared core's speed drifts within seconds, so each ratio is of two adjacent calls.
    pairs = np.array([(seconds(1), seconds(2)) for _ in range(PAIRS)])
    for label, middle in zip(("one thread", "two threads"), np.median(pairs, axis=0), strict=True):
        report.row(label, len(GRID) / middle, "cells/s")
    ratios = pairs[:, 0] / pairs[:, 1]
    report.row(
        "two against one",
        np.median(ratios),
        "times",
        at_least=1.7,
        note=f"median of {PAIRS} pairs, from {ratios.min():.2f} to {ratios.max():.2f}",
    )
