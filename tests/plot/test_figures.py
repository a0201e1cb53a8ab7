"""Figures of variograms, cross-validation and maps."""

import matplotlib
import numpy as np
import pytest
from numpy.testing import assert_allclose

import xkrige as xk
from tests.helpers import (
    CRS,
    E,
    kriging_warnings,
    meuse,
)


class TestPlots:
    @pytest.fixture(autouse=True)
    def headless(self):
        matplotlib.use("Agg")
        yield
        matplotlib.pyplot.close("all")

    def test_variograms_and_validation(self, fitted):
        assert len(fitted.plot().axes[0].lines) == 2
        assert (
            len(xk.variogram(meuse(), "v", azimuth=[0, 90]).krige.plot().axes[0].collections) == 2
        )
        assert (
            "RMSE" in xk.cross_validate(meuse(), "v", model=fitted).krige.plot().axes[0].get_title()
        )

    def test_a_large_grid_is_not_solved_in_full(self, samples):
        cells = []
        drift = [lambda x, y: cells.append(x.size) or x]
        grid = xk.grid((0, 0, 100, 50), 0.025, crs=CRS)
        figure = xk.predict(samples, "v", grid, model=E, drift=drift, neighbors=8).krige.plot()
        assert sum(cells) < 400_000
        shown = figure.axes[0].collections[0].get_array()
        coarse = xk.predict(
            samples,
            "v",
            xk.grid((0, 0, 100, 50), 0.125, crs=CRS),
            model=E,
            drift=drift,
            neighbors=8,
        )
        assert np.ma.median(abs(shown - coarse.estimate.values)) < 0.01

    def test_a_title_leaves_out_the_stored_distribution(self, samples, grid):
        result = xk.predict(samples, "v", grid, model=E, transform="normal_score")
        assert result.krige.plot().axes[0].get_title() == "v"

    def test_titles_name_what_is_drawn(self, samples, grid):
        data = samples.assign(w=samples.v + 9, day=np.arange(60) % 2)
        result = xk.predict(data, ["v", "w"], grid, model=E, by="day").sel(quantity="w", day=1)
        figures = result, result.krige.exceedance(9), xk.variogram(data, "w", transform="log")
        titles = [figure.krige.plot().axes[0].get_title() for figure in figures]
        assert titles == ["w, day 1", "exceedance, day 1, threshold 9.0", "Variogram of log w"]

    def test_a_single_row_has_height(self, samples):
        result = xk.predict(samples, "v", xk.grid((0, 40, 100, 50), 10, crs=CRS), model=E)
        corners = result.krige.plot().axes[0].collections[0].get_coordinates()
        assert_allclose(corners[[0, -1], [0, -1]], [(0, 50), (100, 40)])

    def test_geometries(self, samples):
        with kriging_warnings():
            figure = xk.predict(samples, "v", samples.buffer(3)[:5], model=E).krige.plot()
        assert [ax.get_title() for ax in figure.axes[:2]] == ["v", "Standard deviation"]
