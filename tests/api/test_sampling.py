"""Planning where to sample."""

import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose

import xkrige as xk
from tests.helpers import (
    CRS,
    SMOOTH,
    E,
    coordinates,
    lattice,
    points,
    scattered,
    shapes,
    with_raster,
)


class TestDesign:
    def test_the_variance_needs_no_values(self, samples, grid):
        result = xk.predict(samples.geometry, None, grid, model=E)
        assert list(result) == ["variance"]
        assert_allclose(result.variance, xk.predict(samples, "v", grid, model=E).variance)

    @pytest.mark.parametrize("criterion", ["mean", "max"])
    @pytest.mark.parametrize(
        "options", [{}, {"neighbors": 12, "noise": 0.1, "drift": "linear"}], ids=str
    )
    def test_suggested_sites_beat_random_ones(self, few, grid, criterion, options):
        def score(sites):
            data = pd.concat([few, sites]).geometry
            return getattr(
                xk.predict(data, None, grid, model=SMOOTH + E, **options).variance, criterion
            )().values

        sites = xk.suggest_sites(few, grid, 4, model=SMOOTH + E, criterion=criterion, **options)
        assert_allclose(sites["variance"], [score(sites[: i + 1]) for i in range(4)])
        assert sites.attrs["krige_variance"] == pytest.approx(score(sites[:0]))
        assert score(sites) < min(score(scattered(4, seed)) for seed in range(1, 21))

    def test_the_first_site_is_the_best_candidate_for_a_polygon(self, few):
        field, candidates = shapes(shapely.box(30, 30, 70, 60)), scattered(15, seed=4)
        scores = [
            xk.predict(
                pd.concat([few, candidates[i : i + 1]]), None, field, model=E
            ).variance.values[0]
            for i in range(15)
        ]
        best = xk.suggest_sites(few, field, 1, model=E, candidates=candidates)
        assert (best.index[0], best["variance"].item()) == (
            np.argmin(scores),
            pytest.approx(min(scores)),
        )
        assert xk.suggest_sites(few, field, 3, model=E).within(field.geometry[0]).all()

    def test_covariates_and_a_mask(self, few, grid):
        ds = with_raster(xk.grid((0, 0, 100, 100), 5, crs=CRS), c=np.hypot)
        sites = xk.suggest_sites(
            few, ds, 3, model=E, covariates=["c"], mask=(ds.x < 50) & (ds.c > 0)
        )
        assert (sites.geometry.x < 50).all() and sites["variance"].is_monotonic_decreasing
        assert_allclose(sites.c, np.hypot(*coordinates(sites).T))


def test_sites_are_spread_over_a_table_of_points_in_rows():
    at = points(lattice(100, 100))
    sites = xk.suggest_sites(scattered(15), at, 12, model=E)
    assert len(set(sites.geometry.x % 4)) > 2


def test_sites_with_a_boolean_covariate(samples, grid):
    data = samples.assign(forest=samples.geometry.x > 50)
    grid = grid.assign(forest=(grid.x + 0 * grid.y > 50).transpose("y", "x"))
    options = {"model": E, "covariates": ["forest"]}
    sites = xk.suggest_sites(data, grid, 2, **options)
    expected = xk.suggest_sites(data.assign(forest=data.forest * 1.0), grid, 2, **options)
    assert_allclose(sites["variance"], expected["variance"])


def test_sites_warn_of_targets_out_of_reach(samples, grid):
    west = samples[samples.geometry.x < 40]
    with pytest.warns(xk.KrigingWarning, match="of the targets have no estimate"):
        xk.suggest_sites(west, grid, 1, model=E, neighbors=xk.Search(8, radius=20))
