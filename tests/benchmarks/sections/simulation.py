"""Conditional simulation, against krigekit's sequential method."""

from dataclasses import replace

import xkrige as xk

from .. import subject
from ..job import Grid, make_job, uniform
from ..measure import best_of, in_fresh_process, timed
from ..peers import krigekit
from ..report import Report

#: The goal for each number of realisations, as a multiple of krigekit's speed.
GOALS = {1: 20, 20: 10, 100: 3}


def job_of(side: int):
    return replace(make_job(uniform(10_000), Grid(side, 100_000 / side)), drift=None)


def mean_of_many() -> float:
    fields = xk.simulate(**subject.arguments(job_of(4000)), n=100, seed=1)
    return timed(fields.mean("realization").compute).seconds


def run(report: Report) -> None:
    job = job_of(500)
    arguments = subject.arguments(job)
    for n, goal in GOALS.items():
        if not report.case(f"simulate-{n}"):
            continue
        ours = best_of(lambda n=n: xk.simulate(**arguments, n=n, seed=1).compute(), budget=8)
        report.row("xkrige", ours.seconds, "s")
        if krigekit.installed():
            theirs = krigekit.krige(job, n).seconds
            report.row("krigekit", theirs, "s")
            report.row("against krigekit", theirs / ours.seconds, "times", at_least=goal)
        else:
            report.skip("against krigekit", "goal not checked")
    if report.case("simulate-mean"):
        process = in_fresh_process(mean_of_many)
        report.row("the mean of 100 on 4,000 × 4,000", process.value, "s")
        report.row("peak memory", process.peak_bytes / 1e9, "GB", at_most=1.5)
