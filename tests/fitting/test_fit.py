"""The empirical variogram, fitting, and saved fits. Figures are from gstat 2.1 and R's nlme."""

import json
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xkrige as xk
from tests.helpers import (
    CRS,
    E,
    assert_same,
    coordinates,
    kriging_warnings,
    lattice,
    meuse,
    points,
    scattered,
    simulate,
    simulated,
)
from xkrige.fitting import criteria
from xkrige.kernels import pairs

LAGS = np.array([2.0, 10.0, 40.0])
CLASSES = [0, 1, 7, 14]


@pytest.fixture(scope="module")
def fitted():
    return xk.fit(meuse(), "v", model="exponential", covariates=["root"])


class TestVariogram:
    @pytest.mark.parametrize(
        ("options", "gamma"),
        [
            ({}, [0.1234479349, 0.2162184853, 0.6186768587, 0.5748227341]),
            ({"drift": "linear"}, [0.1060834261, 0.1829982987, 0.4201289392, 0.4556815139]),
            ({"estimator": "robust"}, [0.09890354034, 0.1788934869, 0.6581799418, 0.6150930557]),
        ],
    )
    def test_it_equals_gstats(self, options, gamma):
        found = xk.variogram(meuse(), "v", **options).isel(lag=CLASSES)
        assert_array_equal(found.pairs, [57, 299, 564, 415])
        assert_allclose(found.lag, [79.29243746, 163.9736656, 796.1836489, 1543.202482], rtol=1e-8)
        assert_allclose(found.semivariance, gamma, rtol=1e-8)

    def test_directions_equal_gstats(self):
        found = (
            xk.variogram(meuse(), "v", azimuth=[0, 45, 90, 135]).sel(azimuth=45).isel(lag=CLASSES)
        )
        assert_array_equal(found.pairs, [11, 91, 226, 299])
        assert_allclose(found.semivariance, [0.07851571238, 0.125810053, 0.4412063847, 0.486039719])

    def test_thinned_pairs_give_about_the_same(self, monkeypatch):
        data = scattered(3000)
        whole = xk.variogram(data, "v", lags=[0, 5, 10, 40])
        monkeypatch.setattr(pairs, "MOST_PAIRS", 4e5)
        thinned = xk.variogram(data, "v", lags=[0, 5, 10, 40])
        assert (thinned.pairs < whole.pairs / 4).all()
        assert_allclose(thinned.semivariance, whole.semivariance, rtol=0.05)

    def test_steps_are_pooled_and_never_paired(self, samples):
        days = pd.concat([samples.assign(day=1), samples.assign(day=2, v=samples.v + 100)])
        one, both = xk.variogram(samples, "v"), xk.variogram(days, "v", by="day")
        assert_allclose(both.semivariance, one.semivariance)
        assert_array_equal(both.pairs, 2 * one.pairs)

    def test_the_expected_variogram_has_the_bias_of_residuals(self):
        model, data = xk.Exponential(1, scale=30), scattered(80)
        fields = simulate(model, coordinates(data), 1500)
        stack = pd.concat([data.assign(v=field, run=i) for i, field in enumerate(fields)])
        mean = xk.variogram(stack, "v", by="run", drift="quadratic")
        held = xk.fit(data, "v", model=model, drift="quadratic", fixed=["sill", "scale"])
        assert_allclose(held.variogram.expected, mean.semivariance, rtol=0.04)
        assert held.variogram.expected[-1] < 0.7 * model(mean.lag[-1])

    @pytest.mark.parametrize(
        "options",
        [
            {"lags": 0},
            {"lags": [3, 2]},
            {"cutoff": -1},
            {"estimator": "x"},
            {"tolerance": 9},
            {"mask": 1},
        ],
    )
    def test_bad_options(self, samples, options):
        with pytest.raises(xk.InputError, match=next(iter(options))):
            xk.variogram(samples, "v", **options)


class TestFit:
    def test_reml_equals_nlme(self, fitted):
        nugget, structure = fitted.model.structures
        assert_allclose(
            [nugget.sill, structure.sill, structure.scale], [0.048712, 0.149026, 192.514], rtol=2e-3
        )
        assert_allclose(fitted.coefficients.estimate, [6.985431, -2.567164], rtol=1e-4)
        assert_allclose(fitted.coefficients.standard_error, [0.124845, 0.234861], rtol=1e-3)
        assert list(fitted.covariance.columns) == ["1", "root"]

    def test_least_squares_equal_gstats(self):
        nugget, structure = xk.fit(meuse(), "v", model="spherical", method="wls").model.structures
        assert_allclose(
            [nugget.sill, structure.sill, structure.range], [0.05066, 0.59061, 897.0], rtol=1e-3
        )

    def test_cross_validation_improves_its_own_score(self):
        def log_score(method):
            cv = xk.cross_validate(
                meuse(), "v", model=xk.fit(meuse(), "v", model="gaussian", method=method)
            )
            return float(np.mean(cv.zscore**2 + np.log(cv.variance)))

        assert log_score("cv") < log_score("reml")

    def test_units_row_order_and_a_plane_change_nothing(self):
        data = simulated(E + xk.Nugget(0.1), 120)
        xy = coordinates(data)
        other = points(xy * 1000 + 5e5, v=0.01 * (data.v + 3 + xy @ [0.5, -2]))[::-1]
        ours, theirs = (xk.fit(frame, "v", drift="linear").model for frame in (data, other))
        assert_allclose(theirs(LAGS * 1000), 1e-4 * ours(LAGS), rtol=1e-4)

    def test_held_parameters_stay(self, samples):
        start = xk.Matern(1, scale=20, nu=1.2) + xk.Nugget(0.3)
        matern, nugget = xk.fit(samples, "v", model=start, fixed=["nu", "0.range"]).model.structures
        assert (matern.nu, matern.scale) == (1.2, 20)
        assert matern.sill != 1 and nugget.sill < 0.2

    def test_known_noise_is_not_counted_twice(self):
        data = simulated(xk.Gaussian(1, scale=20) + xk.Nugget(0.3), 400)
        unknown, known = (xk.fit(data, "v", model="gaussian", noise=n).model for n in (None, 0.2))
        assert_allclose(unknown(LAGS) - known(LAGS), 0.2, rtol=1e-3)

    def test_anisotropy_is_found_only_where_there_is_some(self):
        stretched = xk.fit(simulated(xk.Exponential(1, scale=30, azimuth=60, ratio=0.25), 300), "v")
        structure = stretched.model.structures[-1]
        assert abs(structure.azimuth - 60) < 12 and 0.15 < structure.ratio < 0.4
        assert stretched.candidates.model[0] == repr(stretched.model)
        assert stretched.candidates.score.is_monotonic_increasing
        assert all(s.ratio == 1 for s in xk.fit(simulated(E, 300), "v").model.structures)

    @pytest.mark.parametrize("method", ["reml", "cv"])
    def test_the_approximation_for_many_samples_is_close(self, monkeypatch, method):
        data = simulated(E + xk.Nugget(0.1), 900)
        exact = xk.fit(data, "v", model="exponential", drift="linear", method=method).model
        monkeypatch.setattr(criteria, "MOST_EXACT", 100)
        approximate = xk.fit(data, "v", model="exponential", drift="linear", method=method).model
        assert exact != approximate
        assert_allclose(approximate(LAGS[:2]), exact(LAGS[:2]), rtol=0.1)

    def test_generalized_covariances(self):
        data, start = scattered(150), xk.ThinPlate(1) + xk.CubicSpline(1e-4) + xk.Nugget(1)
        found = xk.fit(data, "v", model=start, drift="linear")
        assert found.model.structures[-1].sill == pytest.approx(0.04, rel=0.3)
        assert found.coefficients.standard_error.isna().all()
        with pytest.raises(xk.InputError, match="quadratic"):
            xk.fit(data, "v", model="quintic_spline", drift="linear")

    @pytest.mark.parametrize(("trend", "drift"), [(0, "constant"), (1, "linear"), (2, "quadratic")])
    def test_the_order_of_the_drift_is_chosen(self, trend, drift):
        data = simulated(xk.Spherical(1, range=12), 150)
        data["v"] += 12 * ((data.geometry.x + data.geometry.y) / 100 - 1) ** trend
        assert xk.fit(data, "v", model="spherical", drift="auto").drift == drift

    def test_a_pure_nugget_and_a_bound_are_warned_of(self, samples):
        with pytest.warns(xk.KrigingWarning, match="pure nugget"):
            xk.fit(simulated(xk.Nugget(1), 100), "v")
        with pytest.warns(xk.KrigingWarning, match="bound"):
            xk.fit(samples.assign(v=samples.geometry.x + samples.v), "v", model="exponential")

    @pytest.mark.parametrize("value", [0.0, 3.7])
    def test_equal_values_give_that_value(self, square, value):
        with pytest.warns(xk.KrigingWarning, match="do not vary"):
            result = xk.predict(square.assign(v=value), "v", points(lattice(3, 3, 4)))
        assert_allclose(result.estimate, value, atol=1e-12)
        assert_allclose(result.variance, 0, atol=1e-12)

    @pytest.mark.parametrize(
        ("options", "words"),
        [
            ({"model": "circular"}, "spherical.*circular"),
            ({"method": "ml"}, "reml"),
            ({"fixed": ["nu"]}, "starting model"),
            ({"model": E, "fixed": ["nu"]}, "0.scale"),
            ({"model": "thinplate", "drift": "linear", "method": "wls"}, "reml"),
            ({"neighbors": 5}, "neighbors"),
        ],
    )
    def test_bad_options(self, samples, options, words):
        with pytest.raises(xk.InputError, match=words):
            xk.fit(samples, "v", **options)

    def test_too_few_samples(self, square):
        with pytest.raises(xk.InputError, match="at least 6 samples"):
            xk.fit(square, "v")


class TestInPredict:
    def test_a_fit_brings_its_options(self, fitted):
        data = meuse()
        at = data.set_geometry(data.translate(20, 20))[:9]
        expected = xk.predict(data, "v", at, model=fitted.model, covariates=["root"])
        assert_same(xk.predict(data, "v", at, model=fitted), expected)
        assert_same(xk.predict(data, "v", at, model="exponential", covariates=["root"]), expected)
        assert_same(xk.predict(data, "v", at, model=fitted, drift="constant", crs=28992), expected)

    @pytest.mark.parametrize(
        "option",
        [
            {"drift": "linear"},
            {"covariates": ["dist"]},
            {"noise": 0.1},
            {"crs": CRS},
            {"transform": "log"},
        ],
    )
    def test_a_conflict_is_an_error(self, fitted, option):
        with pytest.raises(xk.InputError, match=f"{next(iter(option))}=.* conflicts"):
            xk.predict(meuse(), "v", meuse(), model=fitted, **option)

    def test_the_chosen_neighbourhood_is_nearly_as_good_as_all(self, grid):
        data, model = scattered(1500), E + xk.Nugget(0.5)
        chosen, unique = (
            xk.predict(data, "v", grid, model=model, neighbors=n) for n in (None, "all")
        )
        assert chosen.attrs["krige_search"].startswith("Search")
        assert 1 <= chosen.variance.mean() / unique.variance.mean() < 1.015


class TestSaving:
    def test_everything_comes_back(self, fitted, tmp_path):
        loaded = xk.load_model(fitted.save(tmp_path / "zinc.json"))
        assert (loaded.model, loaded.crs, repr(loaded)) == (fitted.model, fitted.crs, repr(fitted))
        for table in ("candidates", "coefficients", "covariance"):
            pd.testing.assert_frame_equal(getattr(loaded, table), getattr(fitted, table))
        xr.testing.assert_equal(loaded.variogram, fitted.variogram)

    def test_a_file_of_version_1_opens(self):
        loaded = xk.load_model(Path(__file__).parents[1] / "stored" / "model-1.json")
        assert (loaded.covariates, loaded.crs, loaded.drift) == (("root",), 28992, "constant")
        assert loaded.model.structures[1].scale == pytest.approx(192.5, rel=2e-3)

    @pytest.mark.parametrize(
        ("spoil", "words"),
        [
            (lambda text: text[:200], "damaged"),
            (lambda text: "[1, 2]", "not a saved model"),
            (lambda text: json.dumps(json.loads(text) | {"version": 2}), "newer"),
            (lambda text: text.replace('"Exponential"', '"os.system"'), "no structure"),
            (lambda text: text.replace('"scale": ', '"scale": -'), "damaged.*scale"),
            (lambda text: text.replace('"options"', '"other"'), "lacks 'options'"),
        ],
    )
    def test_a_bad_file_is_refused(self, fitted, tmp_path, spoil, words):
        path = fitted.save(tmp_path / "zinc.json")
        path.write_text(spoil(path.read_text()))
        with pytest.raises(xk.InputError, match=words):
            xk.load_model(path)

    def test_only_a_path_is_loaded(self, fitted):
        with pytest.raises(xk.InputError, match="name of a file; got a Fit"):
            xk.load_model(fitted)

    def test_functions_cannot_be_saved(self, samples, tmp_path):
        with pytest.raises(xk.InputError, match="no code"):
            xk.fit(samples, "v", model="gaussian", drift=[np.hypot]).save(tmp_path / "v.json")
        assert not list(tmp_path.iterdir())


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
