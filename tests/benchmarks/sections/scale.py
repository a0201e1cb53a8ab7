"""Large jobs: a file of 400 million cells, ten million samples, a grid of 10¹⁰ cells."""

from pathlib import Path
from tempfile import TemporaryDirectory

import dask

import xkrige as xk

from .. import subject
from ..job import Grid, make_job, uniform
from ..measure import in_fresh_process, timed
from ..report import Report

GB = 1e9


def _lazy(samples: int, grid: Grid):
    subject.prepare(make_job(uniform(100), Grid(10, 1.0)))()
    arguments = subject.arguments(make_job(uniform(samples), grid))
    return timed(lambda: xk.predict(**arguments))


def computed(side: int) -> float:
    """The seconds to solve every tile and keep nothing."""
    result = _lazy(10**6, Grid(side, 5.0)).value
    corners = result.estimate.data.map_blocks(lambda block: block[:1, :1].copy(), chunks=(1, 1))
    return timed(lambda: dask.compute(corners)).seconds


def written(side: int) -> float:
    result = _lazy(10**6, Grid(side, 5.0)).value
    with TemporaryDirectory() as folder:
        return timed(lambda: result.krige.to_geotiff(Path(folder, "map.tif"))).seconds


def many_samples() -> float:
    result, seconds = _lazy(10**7, Grid(1000, 10.0))
    return seconds + timed(result.compute).seconds


def described() -> tuple[float, float]:
    result, seconds = _lazy(10**5, Grid(100_000, 1.0))
    window = result.isel(x=slice(50_000, 50_100), y=slice(70_000, 70_100))
    return seconds + timed(lambda: repr(result)).seconds, timed(window.compute).seconds


def run(report: Report) -> None:
    if report.case("geotiff"):
        small, large = (in_fresh_process(written, side) for side in (6325, 20_000))
        report.row("20,000 × 20,000 to a file", large.value, "s")
        report.row("peak memory", large.peak_bytes / GB, "GB", at_most=1.5)
        alone = in_fresh_process(computed, 20_000).value
        report.row("against computing alone", large.value / alone, "times", at_most=1.5)
        report.row("time against a tenth", large.value / small.value, "times", at_most=12)
        report.row(
            "memory against a tenth", large.peak_bytes / small.peak_bytes, "times", at_most=1.1
        )
    if report.case("ten-million"):
        process = in_fresh_process(many_samples)
        report.row("onto 1,000 × 1,000", process.value, "s")
        report.row(
            "peak memory", process.peak_bytes / GB, "GB", at_most=4, note="the GeoDataFrame too"
        )
    if report.case("huge-grid"):
        describing, window = described()
        report.row("describing 100,000 × 100,000", describing, "s", at_most=5)
        report.row("a window of it", window, "s")
