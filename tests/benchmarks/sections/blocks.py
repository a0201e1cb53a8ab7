"""Averages: over cells, over many parcels, and over one polygon that holds all the samples."""

import geopandas as gpd
import numpy as np
import shapely

from .. import subject
from ..job import SIDE, Grid, make_job, uniform
from ..measure import best_of, in_fresh_process, timed
from ..report import Report
from .workloads import workload


def _seconds(polygons: np.ndarray) -> float:
    job = make_job(uniform(100_000), Grid(1, 1.0))
    frames = (
        gpd.GeoDataFrame(geometry=p, crs=subject.CRS) for p in ([shapely.box(0, 0, 9, 9)], polygons)
    )
    warm_up, compute = (subject.prepare(job, at=frame) for frame in frames)
    warm_up()
    return timed(compute).seconds


def parcels() -> float:
    cells = shapely.voronoi_polygons(shapely.multipoints(uniform(10_000, seed=5)))
    return _seconds(shapely.intersection(cells.geoms, shapely.box(0, 0, SIDE, SIDE)))


def country() -> float:
    return _seconds(np.array([shapely.box(0, 0, SIDE, SIDE).buffer(100)]))


def run(report: Report) -> None:
    if report.case("cells"):
        job = workload("map")
        point, cell = (best_of(subject.prepare(job, support=s)).seconds for s in ("point", "cell"))
        report.row("cell averages", len(job.targets) / cell, "cells/s")
        report.row("cost against points", cell / point, "times", at_most=6)
    if report.case("parcels"):
        report.row("10,000 from 100,000 samples", parcels(), "s", at_most=30)
    if report.case("country"):
        process = in_fresh_process(country)
        report.row("one around 100,000 samples", process.value, "s", at_most=60)
        report.row("peak memory", process.peak_bytes / 1e9, "GB", at_most=2)
