"""Kriging behind a long barrier, and filling the gaps of a large raster."""

import dask.array as da
import geopandas as gpd
import numpy as np
import shapely
import xarray as xr

import xkrige as xk

from .. import subject
from ..job import SIDE
from ..measure import in_fresh_process, median_ratio, timed
from ..report import Report
from .workloads import workload


def coast(vertices: int) -> gpd.GeoSeries:
    """A line right across the square, with bays within bays."""
    y = np.linspace(-0.01, 1.01, vertices)
    x = 0.5 + sum(0.1 * 2.0**-k * np.sin(2.0**k * 7 * y + k) for k in range(13))
    return gpd.GeoSeries([shapely.linestrings(SIDE * x, SIDE * y)], crs=subject.CRS)


def barrier(report: Report) -> None:
    job = workload("map")
    ratio = median_ratio(subject.prepare(job, barriers=coast(100_000)), subject.prepare(job))
    report.row("100,000 vertices against no barrier", ratio, "times", at_most=10)


def cloudy(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """A field of which round clouds hide a tenth."""
    field = np.sin(x / 900) * np.cos(y / 700) + 0.1 * np.sin(x * y)
    is_hidden = np.hypot(x % 140 - 70, y % 140 - 70) < 25
    return np.where(is_hidden, np.nan, field).astype("float32")


def filled(side: int) -> float:
    """Return the seconds to fill a lazy raster."""
    axis = da.arange(side, chunks=1000, dtype=float)
    values = da.map_blocks(cloudy, *da.meshgrid(axis, axis), dtype="float32")
    coords = {"y": np.arange(side), "x": np.arange(side)}
    raster = xr.DataArray(values, coords, name="v").rio.write_crs(subject.CRS)
    model = xk.Nugget(0.005) + xk.Exponential(1, scale=2000)

    def job() -> None:
        estimate = raster.krige.fill_gaps(model=model, neighbors=32).estimate
        assert estimate.count().compute() == side**2

    return timed(job).seconds


def run(report: Report) -> None:
    if report.case("barrier"):
        barrier(report)
    if report.case("fill-gaps"):
        found = in_fresh_process(filled, 10_000)
        report.row("10,000² cells, a tenth in gaps", found.value, "s")
        report.row("peak memory", found.peak_bytes / 1e9, "GB", at_most=4)
