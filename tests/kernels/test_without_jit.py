"""The kernels as plain Python, where every index is checked, against their compiled selves."""

import cProfile
import os
import pickle
import pstats
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xkrige as xk
from tests.helpers import CRS, E, flat, kriging_warnings, lattice, points, scattered

NESTED = (
    xk.Spherical(sill=1, range=60, azimuth=30, ratio=0.5)
    + xk.Matern(sill=1, scale=10, nu=0.8)
    + xk.Nugget(0.1)
)
FINE = xk.grid((50, 50, 55.5, 54.5), 0.5, crs=CRS)
SPREAD = scattered(19, seed=1)
#: For each case the data, the targets and the options.
CASES = {
    "fine": (scattered(60), FINE, {"model": NESTED, "drift": "linear", "noise": 0.1}),
    "no sill": (scattered(60), FINE, {"model": xk.Power(slope=1, exponent=1.5)}),
    "spread": (
        scattered(60),
        SPREAD,
        {"model": E, "drift": "linear", "neighbors": xk.Search(6, min_n=2, radius=15)},
    ),
    "coarser": (
        scattered(200),
        xk.grid((46, 46, 54, 54), 1, crs=CRS),
        {"model": E, "drift": "linear", "neighbors": 32},
    ),
    "huddled": (scattered(60), FINE, {"model": xk.Exponential(sill=1, scale=60)}),
    "tight": (
        scattered(60),
        xk.grid((50, 50, 50.5, 50.4), 0.05, crs=CRS),
        {"model": xk.Matern(sill=1, scale=20, nu=2.5)},
    ),
    "many neighbours": (scattered(90), SPREAD, {"model": E, "neighbors": 30}),
    "blend": (scattered(90), SPREAD, {"model": NESTED, "neighbors": xk.Search(8, blend=True)}),
    "ties": (
        points(lattice(6, 6, 20), v=np.sin(np.arange(36))),
        points(lattice(5, 4, 10)),
        {"model": xk.Gaussian(sill=1, scale=20), "mean": 0, "neighbors": 5},
    ),
}


def solve(case):
    data, at, options = CASES[case]
    options = {"neighbors": 16, "extras": ["status", "n_neighbors"], **options}
    with kriging_warnings():
        result = xk.predict(data, "v", at, **options).compute(scheduler="synchronous")
    return {name: flat(variable) for name, variable in result.data_vars.items()}


def record(path):
    """Save each case's result, and the module and name of each Python function that it ran."""
    records = {}
    for case in CASES:
        with cProfile.Profile() as profile:
            result = solve(case)
        called = {(Path(file).stem, name) for file, _, name in pstats.Stats(profile).stats}
        records[case] = result, called
    Path(path).write_bytes(pickle.dumps(records))


@pytest.fixture(scope="module")
def interpreted(tmp_path_factory):
    path = tmp_path_factory.mktemp("without_jit") / "records.pickle"
    subprocess.run(
        [sys.executable, "-m", "tests.kernels.test_without_jit", path],
        cwd=Path(__file__).parents[2],
        env={**os.environ, "NUMBA_DISABLE_JIT": "1"},
        check=True,
    )
    return pickle.loads(path.read_bytes())


@pytest.mark.parametrize("case", CASES)
def test_interpreted_kernels_equal_the_compiled_ones(interpreted, case):
    result, _ = interpreted[case]
    for name, compiled in solve(case).items():
        assert_allclose(result[name], compiled, rtol=0, atol=1e-9, err_msg=name)


@pytest.mark.parametrize(
    ("case", "module", "function"),
    [
        ("fine", "absorb", "carry_drift"),
        ("fine", "shared", "_spread_fringe"),
        ("coarser", "shared", "_gather_fringe"),
        ("huddled", "elementary", "decay_around"),
        ("tight", "series", "sum_series"),
        ("many neighbours", "system", "_finish_square"),
        ("spread", "separate", "solve_separately"),
        ("many neighbours", "ranking", "_count_up"),
        ("ties", "ranking", "_drop_ties"),
    ],
)
def test_the_cases_take_every_path(interpreted, case, module, function):
    assert (module, function) in interpreted[case][1]


if __name__ == "__main__":
    record(sys.argv[1])
