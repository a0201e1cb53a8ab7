"""Bad samples, targets and options are refused or warned of at the call."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xkrige as xk
from tests.helpers import (
    CRS,
    E,
    coordinates,
    no_compute,
    points,
    scattered,
)


class TestBadInput:
    @pytest.mark.parametrize(
        ("spoil", "words"),
        [
            (lambda d: d[:0], "(?i)no (rows|samples)|empty"),
            (lambda d: d.assign(v=np.nan), "'v'"),
            (lambda d: d.rename(columns={"v": "zinc"}), "'v'.*zinc"),
            (lambda d: d.assign(v="high", zinc=1.0), "'v'.*zinc"),
            (lambda d: pd.DataFrame(d.drop(columns="geometry")), "GeoDataFrame"),
            (lambda d: d.set_crs(None, allow_override=True), "CRS"),
        ],
        ids=["no rows", "no values", "misspelt", "text", "a table", "no CRS"],
    )
    def test_bad_data_are_refused_at_the_call(self, samples, grid, spoil, words):
        with no_compute(), pytest.raises(xk.InputError, match=words):
            xk.predict(spoil(samples), "v", grid, model=E)

    @pytest.mark.parametrize(
        ("options", "words"),
        [
            ({"neighbors": 4, "drift": "quadratic"}, r"\b(6|six)\b"),
            ({"neighbors": 0}, "at least 1"),
            ({"neighbors": 1025}, "1,024"),
            ({"neighbors": 8.5}, "8.5"),
            ({"neighbors": "every"}, "every"),
            ({"drift": "quartic"}, "quadratic.*quartic|quartic.*quadratic"),
            ({"drift": [3]}, "drift"),
            ({"drift": [lambda x, y: np.ones(3)]}, "(?i)drift"),
            ({"mean": 1, "drift": "linear"}, "mean"),
            ({"mean": np.nan}, "mean"),
            ({"mean": 1, "model": xk.Power(slope=1, exponent=1)}, "mean"),
            ({"model": 3.5}, "model"),
            ({"noise": -1}, "noise"),
            ({"noise": "absent"}, "absent"),
            ({"noise": "negative"}, "negative"),
            ({"covariates": ["absent"]}, "absent"),
            ({"covariates": ["negative"]}, "negative"),
            ({"extras": ["stats"]}, "status.*stats|stats.*status"),
            ({"duplicates": "first"}, "mean.*first|first.*mean"),
            ({"support": "block"}, "block"),
            ({"chunks": 0}, "chunks"),
            ({"crs": "no such thing"}, "no such thing"),
            ({"mask": "lakes"}, "mask"),
        ],
        ids=lambda value: "-".join(value) if isinstance(value, dict) else "",
    )
    def test_bad_options_are_refused_at_the_call(self, samples, grid, options, words):
        with no_compute(), pytest.raises(xk.InputError, match=words):
            xk.predict(samples.assign(negative=-samples.v), "v", grid, **{"model": E, **options})

    @pytest.mark.parametrize("at", [None, [(1, 2)], xr.Dataset({"a": ("time", [1, 2])})])
    def test_a_target_must_be_a_grid_or_geometries(self, samples, at):
        with pytest.raises(xk.InputError):
            xk.predict(samples, "v", at, model=E)

    def test_a_crs_on_the_data_alone_is_refused(self, samples):
        for at in xk.grid((0, 0, 100, 100), 10), points((5, 5), crs=None):
            with pytest.raises(xk.InputError, match="CRS"):
                xk.predict(samples, "v", at, model=E)

    def test_too_many_samples_for_a_unique_neighbourhood(self, grid):
        with pytest.raises(xk.InputError, match="20,000"):
            xk.predict(scattered(20_001), "v", grid, model=E, neighbors="all")

    @pytest.mark.parametrize(
        ("extent", "resolution"),
        [
            ((0, 0, 1e6, 1e6), 1),
            ((0, 0, 10, 10), 0),
            ((0, 0, 10, 10), np.nan),
            ((0, 0, 10, 10), (1, 2, 3)),
            ((10, 0, 0, 10), 1),
            ((0, 0, np.inf, 10), 1),
            ((0, 0, 10), 1),
        ],
    )
    def test_impossible_grids_are_refused(self, extent, resolution):
        with pytest.raises(xk.InputError):
            xk.grid(extent, resolution)

    def test_a_misspelt_option_is_not_ignored(self, samples, grid):
        with pytest.raises((TypeError, xk.InputError), match="neighbours"):
            xk.predict(samples, "v", grid, model=E, neighbours=8)

    def test_swapped_coordinates_are_warned_of(self, samples):
        data = points(coordinates(samples) + (5_000_000, 500_000), v=samples.v)
        grid = xk.grid((500_000, 5_000_000, 500_100, 5_000_100), 10, crs=CRS)
        with pytest.warns(xk.KrigingWarning, match="overlap"):
            xk.predict(data, "v", grid, model=E)

    def test_the_error_is_a_value_error(self):
        assert issubclass(xk.InputError, ValueError)
