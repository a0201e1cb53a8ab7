"""Smooth and sector search, the log transform, probabilities and quantiles."""

import numpy as np
import pandas as pd
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import xkrige as xk
from tests import reference
from tests.helpers import (
    CRS,
    E,
    assert_matches,
    centres,
    coordinates,
    flat,
    krige_at,
    kriging_warnings,
    lattice,
    no_compute,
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


class TestLog:
    @pytest.mark.parametrize(
        "options", [{"mean": 1}, {"neighbors": 6}, {"drift": "linear", "neighbors": "all"}], ids=str
    )
    def test_estimates_are_unbiased_and_probabilities_calibrated(self, options):
        model, count = xk.Exponential(0.8, scale=25), 4000
        xy, at = coordinates(scattered(12)), np.array([(50.0, 50), (5, 90), (95, 30)])
        fields = np.exp(1 + simulate(model, np.vstack([xy, at]), count))
        data = points(
            np.tile(xy, (count, 1)), v=fields[:, :12].ravel(), run=np.arange(count).repeat(12)
        )
        result = xk.predict(
            data, "v", points(at), model=model, transform="log", by="run", **options
        ).compute()
        errors = result.estimate.values - fields[:, 12:]
        assert (abs(errors.mean(axis=0)) < 3 * errors.std(axis=0) / np.sqrt(count)).all()
        assert np.mean(fields[:, 12:] < result.krige.quantile(0.9)) == pytest.approx(0.9, abs=0.01)
        if "mean" in options:
            assert result.variance.mean() == pytest.approx(np.mean(errors**2), rel=0.15)
            chances = result.krige.exceedance(4).values.ravel()
            bins = (
                pd.Series(fields[:, 12:].ravel() > 4)
                .sub(chances)
                .groupby(pd.qcut(chances, 5), observed=True)
            )
            assert (abs(bins.mean()) < 0.025).all()

    def test_values_of_zero_or_less_are_named(self, samples):
        data = samples.assign(v=np.where(samples.index.isin([4, 17]), 0, 1.0))
        with pytest.raises(xk.InputError, match="4, 17"):
            xk.predict(data, "v", data, model=E, transform="log")

    def test_a_fit_is_that_of_the_logarithms(self, samples):
        with kriging_warnings():
            ours = xk.fit(
                samples.assign(v=np.exp(samples.v)), "v", model="gaussian", transform="log"
            )
        assert_allclose(
            ours.model([5, 50]), xk.fit(samples, "v", model="gaussian").model([5, 50]), rtol=1e-5
        )


class TestProbabilities:
    def test_they_are_lazy_georeferenced_and_writable(self, samples, grid, tmp_path):
        result = xk.predict(samples, "v", grid, model=E)
        with no_compute():
            chance, bounds = result.krige.exceedance(0.5), result.krige.quantile([0.05, 0.95])
        normal = stats.norm(result.estimate, np.sqrt(result.variance))
        assert_allclose(chance, normal.sf(0.5))
        assert_allclose(bounds.sel(q=0.95), normal.ppf(0.95))
        with rasterio.open(bounds.krige.to_geotiff(tmp_path / "q.tif")) as file:
            assert (file.crs, file.transform) == (CRS, grid.rio.transform())
            assert file.descriptions == ("quantile 0.05", "quantile 0.95")

    def test_at_a_sample_and_where_there_is_no_estimate(self, square):
        result = krige_at(
            square,
            [(0, 0), (10, 0), (10, 10), (5, 5)],
            neighbors=xk.Search(radius=1),
            transform="log",
        )
        assert_array_equal(flat(result.krige.exceedance(3)), [0, 0, 1, np.nan])
        assert_array_equal(flat(result.krige.exceedance(-1)), [1, 1, 1, np.nan])

    def test_bad_arguments(self, square):
        result = krige_at(square, (5, 5))
        for call in (
            lambda: result.krige.quantile(95),
            lambda: result.estimate.krige.exceedance(1),
        ):
            with pytest.raises(xk.InputError):
                call()


def test_exceedance_of_a_raster_honours_its_nodata_and_dimensions(samples, grid):
    result = xk.predict(samples, "v", grid, model=E)
    limit = result.estimate.compute().where(grid.x > 10, -9999).rio.write_nodata(-9999.0)
    found = result.krige.exceedance(limit)
    assert_allclose(found, np.where(limit == -9999, np.nan, 0.5))
    with pytest.raises(xk.InputError, match="'lon', 'lat'"):
        result.krige.exceedance(limit.rename(x="lon", y="lat"))


@pytest.mark.parametrize("neighbors", [16, "all"])
def test_a_sample_does_not_exceed_its_own_value(samples, neighbors):
    data = samples.assign(v=np.arange(len(samples)) % 5 + 3.0)
    result = xk.predict(data, "v", data[data.v == 5], model=E, neighbors=neighbors)
    assert not result.krige.exceedance(5).any()
