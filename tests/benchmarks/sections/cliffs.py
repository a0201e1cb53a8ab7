"""Jobs on which a kernel tuned for even samples could be slow.

Each changes one thing in the same job: 10,000 uniform samples onto 500 by 500 cells of 100 m. The
costliest have fewer cells.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..job import SIDE, Grid, Job, Structure, make_job, uniform
from ..race import race
from ..report import Report

N_SAMPLES = 10_000
GRID = Grid(500, 100.0)
BUDGET = 0.5


def varied(targets: Grid | np.ndarray = GRID, **changes: Any) -> Job:
    return make_job(uniform(N_SAMPLES), targets, **changes)


def clustered() -> Job:
    """Nine tenths of the samples in 30 clusters, from 100 m to 2 km in radius."""
    rng = np.random.default_rng(2)
    centres, radii = rng.uniform(0.25 * SIDE, 0.75 * SIDE, (30, 2)), np.geomspace(100, 2_000, 30)
    clusters = centres + radii[:, None] * rng.normal(size=(300, 30, 2))
    return make_job(np.vstack([clusters.reshape(-1, 2), uniform(1_000)]), GRID)


def survey_lines() -> Job:
    """Lines 2 km apart, with a sample every 50 m that strays by a few metres."""
    x, y = np.meshgrid(np.arange(0.25 * SIDE, 0.75 * SIDE + 1, 2_000), np.arange(0, SIDE, 50))
    lines = np.column_stack([x.ravel(), y.ravel()])
    return make_job(lines + np.random.default_rng(3).normal(0, 5, lines.shape), GRID)


def lattice() -> Job:
    """A sample every kilometre, so that many distances tie."""
    return make_job(Grid(100, 1_000.0)[:], GRID)


def matern(nu: float) -> Job:
    return varied(structures=(Structure("matern", sill=1.0, scale=5_000.0, nu=nu),))


def nested() -> Job:
    return varied(
        structures=(
            Structure("spherical", sill=0.4, scale=6_000.0, azimuth=30.0, ratio=0.4),
            Structure("exponential", sill=0.5, scale=15_000.0, azimuth=110.0, ratio=0.25),
            Structure("gaussian", sill=0.1, scale=3_000.0),
        )
    )


def elevation(points: np.ndarray) -> np.ndarray:
    return np.sin(points[:, 0] / 900) * np.cos(points[:, 1] / 1_300)


def wetness(points: np.ndarray) -> np.ndarray:
    return np.sin((points[:, 0] + 2 * points[:, 1]) / 1_700)


CASES: dict[str, Callable[[], Job]] = {
    "clustered": clustered,
    "lines": survey_lines,
    "lattice": lattice,
    "outside": partial(varied, Grid(500, 100.0, centre=(2 * SIDE, SIDE / 2))),
    **{f"neighbors-{n}": partial(varied, neighbors=n) for n in (8, 16, 64)},
    **{f"neighbors-{n}": partial(varied, Grid(250, 100.0), neighbors=n) for n in (128, 256)},
    **{f"matern-{nu}": partial(matern, nu) for nu in (0.8, 1.5)},
    "nested": nested,
    "covariates": partial(varied, covariates={"elevation": elevation, "wetness": wetness}),
    "ordinary": lambda: make_job(uniform(2_000), GRID, drift=None),  # few enough for PyKrige
    "scattered": lambda: varied(uniform(100_000, seed=4)),
    "all": lambda: make_job(uniform(2_000), Grid(150, 500.0), neighbors="all"),
}


def run(report: Report) -> None:
    for name, build in CASES.items():
        if not report.case(name):
            continue
        if ratios := race(report, build(), budget=BUDGET):
            fastest = min(ratios, key=ratios.get)
            report.row("against the fastest", ratios[fastest], "times", at_least=1, note=fastest)
        else:
            report.skip("against the fastest", "goal not checked")
