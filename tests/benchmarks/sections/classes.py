"""A map of five classes against the default map of a number, each with its fitted model."""

import time
import warnings
from collections.abc import Callable

import numpy as np
import xarray as xr

import xkrige as xk

from .. import subject
from ..job import Grid, make_job, uniform
from ..report import Report

CLASSES = 5


def cpu_seconds(verb: Callable[..., xr.Dataset], *arguments: object, model: xk.Fit) -> float:
    """The least processor time of three runs, the first of which loads the kernels."""
    times = []
    for _ in range(3):
        start = time.process_time()
        verb(*arguments, model=model).compute()
        times.append(time.process_time() - start)
    return min(times)


def run(report: Report) -> None:
    if not report.case("classes-10000"):
        return
    arguments = subject.arguments(make_job(uniform(10_000), Grid(1000, 100.0)))
    data, grid = arguments["data"], arguments["at"]
    thresholds = np.quantile(data["value"], np.arange(1, CLASSES) / CLASSES).tolist()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xk.KrigingWarning)
        of_amounts = xk.fit(data, "value")
        of_classes = xk.fit(data, "value", thresholds=thresholds)
        one_map = cpu_seconds(xk.predict, data, "value", grid, model=of_amounts)
        classes = cpu_seconds(xk.predict_classes, data, "value", grid, model=of_classes)
    report.row("the default map", one_map, "s", note="processor time")
    report.row("five classes", classes, "s", note="processor time")
    report.row("against five default maps", CLASSES * one_map / classes, "times", at_least=1)
