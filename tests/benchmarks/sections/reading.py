"""Reading: a clean CSV with `read_points`, beside pandas and GeoPandas."""

from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import geopandas as gpd
import numpy as np
import pandas as pd

import xkrige as xk

from ..job import uniform
from ..measure import best_of, median_ratio
from ..report import Report
from ..subject import CRS

ROWS = 10**6


def write_samples(path: Path, rows: int, has_names: bool) -> Path:
    x, y = uniform(rows).round(2).T
    zinc = np.random.default_rng(1).lognormal(5, 0.5, rows).round(1)
    table = pd.DataFrame({"x": x, "y": y, "zinc": zinc})
    if has_names:
        table.insert(0, "site", [f"S{i}" for i in range(rows)])
    table.to_csv(path, index=False)
    return path


def with_pandas(path: Path) -> gpd.GeoDataFrame:
    table = pd.read_csv(path)
    return gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(table.x, table.y), crs=CRS)


def run(report: Report) -> None:
    read = partial(xk.read_points, crs=CRS)
    with TemporaryDirectory() as folder:
        for case, has_names in (("numbers", False), ("names", True)):
            if not report.case(case):
                continue
            large = write_samples(Path(folder, "large.csv"), ROWS, has_names)
            small = write_samples(Path(folder, "small.csv"), ROWS // 10, has_names)
            ratio = median_ratio(partial(read, large), partial(with_pandas, large), pairs=5)
            report.row("a million rows, against pandas", ratio, "times", at_most=1.5)
            long, short = (best_of(partial(read, path)).seconds for path in (large, small))
            report.row("ten times the rows", long / short, "times", at_most=15)
