"""Two Dask threads against one, on 1,000 samples and 16 million cells."""

import dask

from .. import subject
from ..job import Grid, make_job, uniform
from ..measure import CORES, best_of
from ..report import Report

GRID = Grid(4000, 25.0)


def run(report: Report) -> None:
    if not report.case("two-threads"):
        return
    if CORES < 2:
        report.skip("two against one", "needs two cores")
        return
    samples = uniform(1_000)
    compute = subject.prepare(make_job(samples, GRID))
    warm_up = subject.prepare(make_job(samples, Grid(100, GRID.cell)))
    seconds = {}
    for threads, label in {1: "one thread", 2: "two threads"}.items():
        with dask.config.set(scheduler="threads", num_workers=threads):
            seconds[threads] = best_of(compute, warm_up=warm_up, budget=10).seconds
        report.row(label, len(GRID) / seconds[threads], "cells/s")
    report.row("two against one", seconds[1] / seconds[2], "times", at_least=1.7)
