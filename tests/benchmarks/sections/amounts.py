"""What a transform costs, and how well it gives the averages of skewed fields."""

import warnings

import geopandas as gpd
import numpy as np
import shapely

import xkrige as xk

from .. import subject
from ..measure import median_ratio
from ..report import Report
from .workloads import workload

#: The side of a simulated field and of each of its polygons, in cells.
SIDE, BLOCK = 128, 16
FIELDS = {
    "lognormal": np.exp,
    "rain": lambda scores: 10 * np.maximum(scores + 0.25, 0) ** 2,
}


def cost(report: Report) -> None:
    """Time the default map of skewed values with each fitted transform, and with none."""
    job = workload("map")
    data = subject.arguments(job)["data"]
    data = data.assign(value=np.exp((data.value - data.value.mean()) / data.value.std()))

    def prepared(**options):
        fitted = xk.fit(data, "value", model="exponential", **options)
        return subject.prepare(job, data=data, model=fitted, drift=None, neighbors=None)

    plain = prepared()
    for transform in ("sqrt", "boxcox", "normal_score"):
        ratio = median_ratio(prepared(transform=transform), plain)
        report.row(f"{transform} against the plain map", ratio, "times", at_most=1.5)


def gaussian_field(rng):
    """A field with an exponential covariance of scale 12 cells, by circulant embedding."""
    lags = np.minimum(np.arange(4 * SIDE), 4 * SIDE - np.arange(4 * SIDE))
    spectrum = np.fft.fft2(np.exp(-np.hypot(lags[:, None], lags) / 12)).real.clip(0)
    noise = np.fft.fft2(rng.standard_normal(spectrum.shape))
    return np.fft.ifft2(np.sqrt(spectrum) * noise).real[:SIDE, :SIDE]


def averages(report: Report, fields: int = 40) -> None:
    """Map 64 squares from 300 samples with transform="auto", and compare with their true means."""
    starts = range(0, SIDE, BLOCK)
    squares = [shapely.box(x, y, x + BLOCK, y + BLOCK) for y in starts for x in starts]
    for name, skewed in FIELDS.items():
        covered, totals = [], []
        for seed in range(fields):
            rng = np.random.default_rng(seed)
            field = skewed(gaussian_field(rng))
            rows, columns = np.divmod(rng.choice(SIDE**2, 300, replace=False), SIDE)
            places = gpd.points_from_xy(columns + 0.5, rows + 0.5)
            data = gpd.GeoDataFrame({"v": field[rows, columns]}, geometry=places)
            result = xk.predict(data, "v", gpd.GeoSeries(squares), transform="auto").compute()
            truth = field.reshape(len(starts), BLOCK, -1, BLOCK).mean(axis=(1, 3)).ravel()
            low, high = result.krige.quantile([0.025, 0.975]).values
            covered.append(np.mean((low <= truth) & (truth <= high)))
            totals.append(float(result.estimate.sum()) / truth.sum())
        report.row(
            f"{name}: coverage of 95% intervals", np.mean(covered), at_least=0.9, at_most=0.98
        )
        report.row(f"{name}: total over the truth", np.mean(totals), at_least=0.97, at_most=1.03)


def run(report: Report) -> None:
    for case in (cost, averages):
        if report.case(f"transform-{case.__name__}"):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", xk.KrigingWarning)
                case(report)
