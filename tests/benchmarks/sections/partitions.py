"""Samples larger than memory: Parquet onto 4,000 × 4,000 cells, and into a GeoTIFF."""

import threading
from contextlib import nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import psutil

import xkrige as xk

from ..job import SIDE
from ..measure import CORES, in_fresh_process, timed
from ..report import Report
from ..subject import CRS

ROWS_PER_FILE = 10**6


def write_samples(folder: Path, files: int) -> None:
    """Each file has samples from all over the square, so that none of the shuffle is spared."""
    folder.mkdir()
    for number in range(files):
        x, y = np.random.default_rng(number).uniform(0, SIDE, (2, ROWS_PER_FILE))
        table = pd.DataFrame({"x": x, "y": y, "value": np.sin(x / 9e3) * np.cos(y / 7e3)})
        table.to_parquet(folder / f"{number}.parquet", use_dictionary=False)


def mapped(folder: Path, on_cluster: bool) -> tuple[float, float]:
    """The seconds, and the peak bytes of this process and its workers together."""
    from distributed import Client

    peak, done = [0], threading.Event()

    def watch() -> None:
        own = psutil.Process()
        while not done.wait(0.2):
            try:
                peak.append(sum(p.memory_info().rss for p in [own, *own.children(True)]))
            except psutil.NoSuchProcess:
                continue

    def job() -> None:
        model = xk.Nugget(0.01) + xk.Exponential(1, scale=10_000)
        grid = xk.grid((0, 0, SIDE, SIDE), SIDE / 4000, crs=CRS)
        result = xk.predict(folder, "value", grid, model=model, neighbors=32, crs=CRS)
        result.krige.to_geotiff(folder.with_name("map.tif"))

    threading.Thread(target=watch, daemon=True).start()
    options = {"n_workers": CORES, "threads_per_worker": 1, "dashboard_address": None}
    with Client(**options) if on_cluster else nullcontext():
        seconds = timed(job).seconds
    done.set()
    return seconds, max(peak)


def run(report: Report) -> None:
    with TemporaryDirectory() as name:
        for case, on_cluster in (("parquet-threads", False), ("parquet-cluster", True)):
            if not report.case(case):
                continue
            found = []
            for files in (10, 100):
                folder = Path(name, str(files))
                if not folder.exists():
                    write_samples(folder, files)
                found.append(in_fresh_process(mapped, folder, on_cluster).value)
            (small, _), (large, peak) = found
            report.row("100,000,000 samples", large, "s")
            report.row("peak memory", peak / 1e9, "GB", at_most=4, note="of all processes")
            report.row("time against a tenth", large / small, "times", at_most=13)
