"""What the variants cost: degrees, stacks, the drift, smooth and sector search, 3-D, cokriging."""

import geopandas as gpd
import numpy as np
import pandas as pd

import xkrige as xk

from .. import subject
from ..job import SIDE, Grid, Structure, make_job, uniform
from ..measure import best_of, median_ratio
from ..peers import gstat, krigekit
from ..race import race, run_peer
from ..report import Report
from .workloads import workload


def _seconds(job, **options) -> float:
    return best_of(subject.prepare(job, **options)).seconds


def degrees(report: Report) -> None:
    job = workload("map")
    data = subject.arguments(job)["data"]
    data = data.set_geometry(data.translate(4.5e5, 5e6)).to_crs(4326)
    left, bottom, right, top = data.total_bounds
    grid = xk.grid(data, ((right - left) / 1000, (top - bottom) / 1000))
    ratio = _seconds(job) / _seconds(job, data=data, at=grid)
    report.row("speed against metres", ratio, "times", at_least=0.5)


def stack(report: Report) -> None:
    job = make_job(uniform(500), Grid(400, 250.0))
    day = subject.arguments(job)["data"]
    year = pd.concat(day.assign(day=i, value=day.value + np.sin(i * day.value)) for i in range(365))
    for neighbors in (32, None):
        ratio = _seconds(job, data=year, by="day", neighbors=neighbors) / _seconds(
            job, neighbors=neighbors
        )
        report.row(f"365 days, neighbors={neighbors}", ratio, "days", at_most=40)


def drift(report: Report) -> None:
    job = workload("map")
    report.row(
        "cost against the plain map",
        _seconds(job, extras=["drift"]) / _seconds(job),
        "times",
        at_most=2,
    )


def local_variance(report: Report) -> None:
    job = workload("map")
    ratio = median_ratio(subject.prepare(job, local_variance=True), subject.prepare(job))
    report.row("cost against the plain map", ratio, "times", at_most=1.25)


def searches(report: Report) -> None:
    job = workload("map")
    if not krigekit.installed():
        return report.skip("krigekit", "not installed")
    theirs = run_peer(krigekit, job, budget=6)[2]
    for name, options in {
        "smooth": {"smooth": True},
        "4 sectors": {"sectors": 4},
        "8 sectors": {"sectors": 8},
    }.items():
        ours = _seconds(job, neighbors=xk.Search(32, **options))
        note = f"{len(job.targets) / ours:,.0f} cells/s"
        report.row(f"{name} against krigekit", theirs / ours, "times", at_least=5, note=note)


def voxels(report: Report) -> None:
    samples = np.column_stack(
        [uniform(50_000), np.random.default_rng(6).uniform(0, SIDE / 4, 50_000)]
    )
    grid = Grid(200, 500.0, levels=tuple(np.arange(250.0, SIDE / 4, 500)))
    structure = Structure("exponential", sill=1.0, scale=10_000.0)
    ratios = race(
        report, make_job(samples, grid, structures=(structure,)), budget=6, peers=[krigekit]
    )
    for ratio in ratios.values():
        report.row("against krigekit", ratio, "times", at_least=5)


def cokriging(report: Report) -> None:
    """1,000 samples of one variable and 3,000 of another, with 16 neighbours of each."""
    job = make_job(uniform(4_000), Grid(200, 500.0), drift=None, neighbors=16)
    is_first = np.arange(4_000) < 1_000
    columns = {
        "a": np.where(is_first, job.values, np.nan),
        "b": np.where(is_first, np.nan, job.values),
    }
    data = gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(*job.samples.T), crs=subject.CRS)
    parts = [
        (xk.Nugget(1), [[0.01, 0], [0, 0.01]]),
        (xk.Exponential(1, scale=1e4), [[1, 0.8], [0.8, 1]]),
    ]
    model = xk.Coregionalization(["a", "b"], parts)
    ours = best_of(subject.prepare(job, data=data, value="a", secondary=["b"], model=model))
    report.row("xkrige", len(job.targets) / ours.seconds, "cells/s")
    if not gstat.installed():
        return report.skip("gstat", "not installed")
    theirs = gstat.krige(job, n_first=1_000, correlation=0.8)
    report.row("against gstat", theirs.seconds / ours.seconds, "times", at_least=1)
    differences = [
        ours.value[name].values.ravel() - getattr(theirs, name) for name in ("estimate", "variance")
    ]
    report.row("largest difference", np.abs(differences).max(), at_most=gstat.TOLERANCE)


def run(report: Report) -> None:
    for case in (degrees, stack, drift, local_variance, searches, voxels, cokriging):
        if report.case(case.__name__):
            case(report)
