"""Three maps, from many cells a sample to one.

Each has uniform samples, an exponential model with a nugget, a linear drift and the 32 nearest.
PyKrige has no drift in a moving neighbourhood, so it races on the same maps without one.
"""

from dataclasses import replace

from ..job import Grid, Job, make_job, uniform
from ..peers import krigekit, pykrige
from ..race import race
from ..report import Report

# The number of samples, the grid, and the goal as a multiple of krigekit's speed.
WORKLOADS = {
    "fine": (1_000, Grid(2000, 25.0), 45),
    "map": (10_000, Grid(1000, 100.0), 85),
    "dense": (1_000_000, Grid(1000, 100.0), 12),
}
BUDGET = 3.0


def workload(name: str) -> Job:
    n_samples, grid, _ = WORKLOADS[name]
    return make_job(uniform(n_samples), grid)


def run(report: Report) -> None:
    for name, (*_, goal) in WORKLOADS.items():
        if report.case(name):
            ratios = race(report, workload(name), budget=BUDGET, in_full=[krigekit])
            if krigekit.NAME in ratios:
                report.row("against krigekit", ratios[krigekit.NAME], "times", at_least=goal)
            else:
                report.skip("against krigekit", "goal not checked")
    for name in ("fine", "map"):
        if report.case(f"{name}-ordinary"):
            race(report, replace(workload(name), drift=None), budget=BUDGET, peers=[pykrige])
