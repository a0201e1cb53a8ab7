"""Fitting: the bias of REML, the automatic model against the true one, and the time it takes."""

import warnings

import numpy as np

import xkrige as xk
from tests.helpers import points, simulate

from .. import subject
from ..job import Grid, make_job, uniform
from ..measure import best_of
from ..report import Report

# The true model, the known noise and the drift of each family of simulated fields.
FIELDS = {
    "exponential": (xk.Exponential(1, scale=0.15), None, "constant"),
    "spherical, nugget": (xk.Spherical(1, range=0.3) + xk.Nugget(0.2), None, "constant"),
    "gaussian, noise": (xk.Gaussian(1, scale=0.15), 0.1, "constant"),
    "matern, drift": (xk.Matern(1, scale=0.06, nu=1.5) + xk.Nugget(0.02), None, "quadratic"),
    "anisotropic": (xk.Exponential(1, scale=0.3, azimuth=60, ratio=0.25), None, "constant"),
    "anisotropic, noise, drift": (
        xk.Spherical(1, range=0.5, azimuth=130, ratio=0.4),
        0.2,
        "linear",
    ),
    "nested": (xk.Exponential(0.4, scale=0.03) + xk.Gaussian(1, scale=0.3), None, "constant"),
}
SIMULATIONS, SAMPLES, HELD_OUT = 12, 200, 400


def bias(report: Report) -> None:
    """400 fields of 150 samples on a unit square, under a quadratic drift."""
    truth, found = xk.Exponential(1, scale=0.25), {"reml": [], "wls": []}
    for seed in range(400):
        xy = np.random.default_rng(seed).random((150, 2))
        data = points(xy, v=simulate(truth, xy, seed=seed + 1000)[0] + 3 * xy[:, 0] ** 2)
        for method, ratios in found.items():
            fitted = xk.fit(data, "v", model="exponential", drift="quadratic", method=method)
            ratios.append(fitted.model(0.5) / truth(0.5))
    report.row(
        "median γ(½), REML", np.median(found["reml"]), "of true", at_least=0.85, at_most=1.15
    )
    report.row("median γ(½), residuals", np.median(found["wls"]), "of true")


def automatic(report: Report) -> None:
    ratios, covered = [], []
    for k, (name, (truth, noise, drift)) in enumerate(FIELDS.items()):
        for seed in range(100 * k, 100 * k + SIMULATIONS):
            rng = np.random.default_rng(seed)
            xy = rng.random((SAMPLES + HELD_OUT, 2))
            field = simulate(truth, xy, seed=seed + 1000)[0] + (drift != "constant") * 2 * xy[:, 0]
            measured = field[:SAMPLES] + rng.normal(0, np.sqrt(noise or 0), SAMPLES)
            call = points(xy[:SAMPLES], v=measured), "v", points(xy[SAMPLES:])
            ours, best = (
                xk.predict(*call, model=model, noise=noise, drift=drift).compute()
                for model in (None, truth)
            )
            errors = [result.estimate.values - field[SAMPLES:] for result in (ours, best)]
            ratios.append(np.linalg.norm(errors[0]) / np.linalg.norm(errors[1]))
            covered.append(np.mean(errors[0] ** 2 < 1.96**2 * ours.variance.values))
        note = f"intervals cover {np.mean(covered[-SIMULATIONS:]):.1%}"
        report.row(name, np.mean(ratios[-SIMULATIONS:]), "of RMSE", note=note)
    report.row("RMSE over the true model's", 100 * np.mean(ratios) - 100, "%", at_most=3)
    report.row("95% intervals cover", 100 * np.mean(covered), "%", at_least=92, at_most=97)


def times(report: Report) -> None:
    frames = {
        n: subject.arguments(make_job(uniform(n), Grid(1, 1.0)))["data"]
        for n in (155, 10**5, 10**6)
    }

    def warm_up() -> None:
        xk.fit(frames[155], "value", model="exponential")
        xk.fit(frames[10**5][:1500], "value", model="exponential")

    for n, data in frames.items():
        seconds = best_of(lambda d=data: xk.fit(d, "value"), warm_up=warm_up, runs=1).seconds
        report.row(f"fit of {n:,} samples", seconds, "s", at_most=3 if n == 155 else 60)
    seconds = best_of(lambda: xk.variogram(frames[10**6], "value"), warm_up=warm_up, runs=1).seconds
    report.row("variogram of 1,000,000", seconds, "s", at_most=10)


def run(report: Report) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xk.KrigingWarning)
        for name, case in {"reml-bias": bias, "automatic": automatic, "fit-time": times}.items():
            if report.case(name):
                case(report)
