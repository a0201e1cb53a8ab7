"""The search for neighbours: its reach and ties, smooth search, and sectors."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xkrige as xk
from tests import reference
from tests.helpers import (
    CRS,
    E,
    assert_matches,
    assert_same,
    centres,
    coordinates,
    flagged,
    krige_at,
    lattice,
    points,
    scattered,
    simulate,
)

ON_A_LATTICE = points(lattice(11, 11, 10), v=np.random.default_rng(0).normal(size=121))


def largest_steps(data, count, model=E, **options):
    """The largest jumps of the estimate and the variance along a line."""
    at = points(np.linspace((11.3, 23.1), (88.2, 71.9), count), z=np.linspace(2, 8, count))
    result = xk.predict(data, "v", at.to_crs(data.crs), model=model, **options)
    return abs(np.diff(result.to_dataarray())).max(axis=1)


class TestSearch:
    def test_a_target_out_of_reach_is_nan(self, square):
        search = xk.Search(radius=3)
        result = krige_at(square, [(5, 5), (1, 0)], neighbors=search, extras=["status"])
        assert_allclose(result.estimate, [np.nan, 1])
        assert_allclose(result.variance, [np.nan, 2 * E(1)])
        assert_array_equal(flagged(result, "too_few_neighbors"), [True, False])

    def test_a_tile_out_of_reach_leaves_the_others_unharmed(self, square):
        grid, search = xk.grid((0, 0, 40, 10), 1, crs=CRS), xk.Search(radius=3)
        result = xk.predict(square, "v", grid, model=E, neighbors=search, chunks=10).compute()
        assert result.estimate[:, 20:].isnull().all()
        xy = coordinates(square)
        assert_matches(result, reference.krige(xy, square.v, centres(grid), E, search=search))

    def test_a_sample_exactly_at_the_radius_is_used(self, square):
        assert krige_at(square, (3, 4), neighbors=xk.Search(radius=5)).estimate.item() == 1

    def test_too_few_neighbours_give_nan(self, square):
        result = krige_at(square, [(5, 0), (1, 0)], neighbors=xk.Search(min_n=2, radius=6))
        assert_allclose(result.estimate, [1.5, np.nan])

    def test_nearness_does_not_follow_the_model(self):
        data = points([(0, 5), (3, 0)], v=[1.0, 2.0])
        model = xk.Exponential(sill=1, scale=10, ratio=0.1)
        assert krige_at(data, (0, 0), model, neighbors=1).estimate == pytest.approx(2)
        ellipse = xk.Search(1, ratio=0.1)
        assert krige_at(data, (0, 0), model, neighbors=ellipse).estimate == pytest.approx(1)

    @pytest.mark.parametrize(("n", "mean"), [(1, 1), (2, 2), (3, 2), (4, 2.5)])
    def test_ties_are_broken_by_x_and_then_y(self, square, n, mean):
        result = krige_at(square[::-1], (5, 5), xk.Nugget(1), neighbors=n)
        assert result.estimate.item() == pytest.approx(mean)

    @pytest.mark.parametrize(("spacing", "origin"), [(4, 0), (0.3, 0), (0.3, 5e6)])
    def test_a_lattice_gives_one_map_for_any_chunks_and_row_order(self, spacing, origin):
        rng = np.random.default_rng(0)
        data = points(lattice(10, 10, spacing) + origin, v=rng.normal(size=100))
        low, high = origin - spacing / 8, origin + spacing * (9 + 1 / 8)
        grid = xk.grid((low, low, high, high), spacing / 4, crs=CRS)
        expected = xk.predict(data, "v", grid, model=E, neighbors=7).compute()
        for chunks in (5, 16, 100):
            shuffled = data.iloc[rng.permutation(100)]
            result = xk.predict(shuffled, "v", grid, model=E, neighbors=7, chunks=chunks)
            assert_same(result, expected)

    @pytest.mark.parametrize("drift", [0, 1, 2])
    @pytest.mark.parametrize("cell", [0.05, 0.5, 2.5, 10])
    @pytest.mark.parametrize("data", [scattered(200), ON_A_LATTICE], ids=["scattered", "ties"])
    def test_it_equals_brute_force_from_many_cells_a_sample_to_one(self, data, cell, drift):
        grid = xk.grid((50 - 6 * cell, 50 - 6 * cell, 50 + 6 * cell, 50 + 6 * cell), cell, crs=CRS)
        search, model = xk.Search(30), E + xk.Nugget(0.05)
        name = ["constant", "linear", "quadratic"][drift]
        result = xk.predict(data, "v", grid, model=model, drift=name, neighbors=search)
        expected = reference.krige(
            coordinates(data), data.v, centres(grid), model, search=search, degree=drift
        )
        assert_matches(result, expected)


class TestSmooth:
    @pytest.mark.parametrize(
        ("data", "options"),
        [
            (scattered(150), {}),
            (scattered(150), {"drift": "quadratic", "model": xk.Power(1, exponent=1.2)}),
            (scattered(150), {"neighbors": xk.Search(40, radius=18, smooth=True), "mean": 0}),
            (scattered(150).to_crs(4326), {"drift": "linear"}),
            (scattered(150).assign(z=np.arange(150) % 10), {"z": "z"}),
            (ON_A_LATTICE, {"drift": "linear"}),
        ],
        ids=["plain", "no sill", "radius", "degrees", "3-D", "lattice"],
    )
    def test_finer_steps_make_smaller_jumps(self, data, options):
        options = {"neighbors": xk.Search(16, smooth=True), **options}
        coarse, fine = (largest_steps(data, count, **options) for count in (2000, 20_000))
        assert (coarse / fine > 8).all()

    def test_a_plain_search_jumps_but_has_about_the_same_variance(self, grid):
        data = scattered(150)
        assert np.divide(*(largest_steps(data, n, neighbors=16)[0] for n in (2000, 20_000))) < 2
        smooth, plain = (
            xk.predict(data, "v", grid, model=E, neighbors=xk.Search(16, smooth=s))
            for s in (True, False)
        )
        assert smooth.variance.mean() / plain.variance.mean() == pytest.approx(1, abs=0.03)

    @pytest.mark.parametrize("chunks", [None, 3])
    @pytest.mark.parametrize(
        "data", [scattered(150), scattered(10), ON_A_LATTICE], ids=["many", "few", "ties"]
    )
    def test_it_equals_the_dense_reference(self, data, grid, chunks):
        search, model = xk.Search(14, smooth=True), E + xk.Nugget(0.1)
        result = xk.predict(
            data,
            "v",
            grid,
            model=model,
            drift="linear",
            noise=0.05,
            neighbors=search,
            chunks=chunks,
        )
        expected = reference.krige(
            coordinates(data), data.v, centres(grid), model, search=search, degree=1, noise=0.05
        )
        assert_matches(result, expected, 1e-7)

    @pytest.mark.parametrize("n", [3, 4, 6, 9])
    def test_on_a_lattice_it_honours_samples_and_reproduces_the_drift(self, n):
        search, xy = xk.Search(n, smooth=True), lattice(9, 9, 5) + 20
        assert_allclose(
            krige_at(ON_A_LATTICE, coordinates(ON_A_LATTICE), neighbors=search).estimate,
            ON_A_LATTICE.v,
            atol=1e-9,
        )
        plane = ON_A_LATTICE.assign(v=coordinates(ON_A_LATTICE) @ [2, -1])
        result = krige_at(plane, xy, drift="linear", neighbors=search)
        assert_allclose(result.estimate, xy @ [2, -1], atol=1e-5)
        assert (result.variance < 1).all()


class TestSectors:
    @pytest.mark.parametrize("data", [scattered(400), ON_A_LATTICE], ids=["scattered", "ties"])
    @pytest.mark.parametrize(
        "search",
        [
            xk.Search(8, sectors=4),
            xk.Search(16, sectors=8, radius=25),
            xk.Search(10, sectors=4, azimuth=90),
            xk.Search(16, sectors=8, azimuth=33),
            xk.Search(16, sectors=8, azimuth=121, ratio=0.4),
        ],
        ids=repr,
    )
    def test_it_equals_brute_force(self, data, search):
        at = np.vstack([lattice(8, 8, 15) - 5, [(300, 40)]])
        expected = reference.krige(coordinates(data), data.v, at, E, search=search)
        result = krige_at(data, at, neighbors=search, extras=["n_neighbors"])
        assert_array_equal(result.n_neighbors, expected.n_neighbors)
        if (
            search.ratio == 1 or data is not ON_A_LATTICE
        ):  # a turned lattice's ties are up to rounding
            assert_matches(result, expected)

    def test_it_beats_the_plain_search_on_survey_lines(self):
        lines = lattice(5, 200, 1) * (25, 0.5)
        at, model = np.random.default_rng(0).uniform(0, 100, (200, 2)), xk.Exponential(1, scale=40)
        fields = simulate(model, np.vstack([lines, at]), 20)
        data = points(lines, **{str(i): field[:1000] for i, field in enumerate(fields)})
        errors = [
            np.linalg.norm(
                xk.predict(
                    data,
                    [*data.columns[:-1]],
                    points(at),
                    model=model,
                    neighbors=xk.Search(16, sectors=s),
                ).estimate
                - fields[:, 1000:]
            )
            for s in (1, 4)
        ]
        assert errors[1] < 0.95 * errors[0]
