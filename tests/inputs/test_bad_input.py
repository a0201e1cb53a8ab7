"""Small inputs that trip kriging software: bad input, degenerate layouts, awkward coordinates."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xkrige as xk
from tests import reference
from tests.helpers import (
    BOTH_SOLVERS,
    CRS,
    E,
    assert_matches,
    assert_same,
    centres,
    coordinates,
    flagged,
    flat,
    krige_at,
    kriging_warnings,
    lattice,
    no_compute,
    points,
    scattered,
    with_raster,
)

both_solvers = pytest.mark.parametrize("neighbors", BOTH_SOLVERS)


def assert_point(result, estimate, variance):
    assert result.estimate.item() == pytest.approx(estimate, abs=1e-9)
    assert result.variance.item() == pytest.approx(variance, abs=5e-5)


def mended(data, xy, model=E, **options):
    """Krige where cells must be mended, which is said when they are computed."""
    lazy = xk.predict(data, "v", points(xy), model=model, extras=["status"], **options)
    with pytest.warns(xk.KrigingWarning):
        return lazy.compute()


@both_solvers
class TestKnownAnswers:
    def test_the_middle_of_a_square(self, square, neighbors):
        assert_point(krige_at(square, (5, 5), neighbors=neighbors), 2.5, 0.5086)

    def test_a_nugget_adds_to_the_variance(self, square, neighbors):
        assert_point(krige_at(square, (5, 5), E + xk.Nugget(0.5), neighbors=neighbors), 2.5, 1.1336)

    def test_on_and_beside_a_sample(self, square, neighbors):
        result = krige_at(square, [(0, 0), (1e-12, 0)], neighbors=neighbors)
        assert_allclose(result.estimate, 1, atol=1e-9)
        assert ((result.variance >= 0) & (result.variance < 1e-9)).all()

    def test_a_nugget_vanishes_only_on_the_sample(self, square, neighbors):
        result = krige_at(square, [(0, 0), (1e-6, 0)], E + xk.Nugget(0.5), neighbors=neighbors)
        assert_point(result.isel(geometry=0), 1, 0)
        assert result.variance[1] > 0.5

    def test_one_sample_with_scale_or_range(self, neighbors):
        one = points([(0, 0)], v=[7])
        assert_point(krige_at(one, (10, 0), neighbors=neighbors), 7, 1.2642)
        model = xk.Exponential(sill=1, range=10)
        assert_point(krige_at(one, (10, 0), model, neighbors=neighbors), 7, 1.9004)

    def test_azimuth_is_clockwise_from_north(self, neighbors):
        one = points([(0, 0)], v=[7])
        model = xk.Exponential(sill=1, scale=10, azimuth=30, ratio=0.25)
        assert_point(krige_at(one, (5, 75**0.5), model, neighbors=neighbors), 7, 1.2642)
        assert_point(krige_at(one, (75**0.5, -5), model, neighbors=neighbors), 7, 1.9634)

    def test_samples_beyond_the_range_still_count(self, square, neighbors):
        model, neighbors = xk.Spherical(sill=1, range=1), 4 if neighbors == 32 else neighbors
        assert_point(krige_at(square, (5, 5), model, neighbors=neighbors), 2.5, 1.25)

    def test_beyond_the_range_simple_kriging_gives_the_mean_and_the_sill(self, square, neighbors):
        model = xk.Spherical(sill=3, range=1)
        assert_point(krige_at(square, (5, 5), model, mean=-8, neighbors=neighbors), -8, 3)

    @pytest.mark.parametrize("value", [0, 3.7])
    @pytest.mark.parametrize("drift", ["constant", "quadratic"])
    def test_equal_values_give_that_value_everywhere(self, samples, grid, neighbors, value, drift):
        data = samples.assign(v=value)
        result = xk.predict(data, "v", grid, model=E, drift=drift, neighbors=neighbors)
        assert_allclose(result.estimate, value, atol=1e-10)

    @pytest.mark.parametrize("origin", [(0, 0), (500_000, 5_000_000)])
    def test_a_quadratic_is_reproduced_far_from_the_origin(self, samples, neighbors, origin):
        def field(xy):
            x, y = (xy - origin).T
            return 1 + x / 10 - y / 20 + x * x / 500 + x * y / 700 - y * y / 300

        xy, at = coordinates(samples) + origin, lattice(5, 5, 25) + origin
        result = krige_at(points(xy, v=field(xy)), at, drift="quadratic", neighbors=neighbors)
        assert_allclose(result.estimate, field(at), atol=1e-9)

    def test_drift_functions_see_true_coordinates_under_anisotropy(self, samples, grid, neighbors):
        data = samples.assign(v=2 * samples.geometry.x)
        model = xk.Exponential(sill=1, scale=10, azimuth=30, ratio=0.25)
        result = xk.predict(
            data, "v", grid, model=model, drift=[lambda x, y: x], neighbors=neighbors
        )
        assert_allclose(flat(result.estimate), 2 * centres(grid)[:, 0], atol=1e-9)

    def test_a_large_offset_in_the_values_costs_no_accuracy(self, samples, grid, neighbors):
        options = {"model": E, "drift": "linear", "neighbors": neighbors}
        raised = xk.predict(samples.assign(v=samples.v + 1e8), "v", grid, **options)
        plain = xk.predict(samples, "v", grid, **options)
        assert_allclose(raised.estimate - 1e8, plain.estimate, atol=1e-6)


class TestRepeatsAndGaps:
    @both_solvers
    @pytest.mark.parametrize("rows", [[0, 1, 2, 3, 4], [4, 3, 2, 1, 0], [2, 4, 1, 0, 3]])
    def test_duplicates_are_averaged_with_one_warning(self, square, neighbors, rows):
        data = pd.concat([square, points([(0, 0)], v=[3.0])]).iloc[rows]
        with kriging_warnings() as messages:
            lazy = xk.predict(data, "v", points([(0, 0), (5, 5)]), model=E, neighbors=neighbors)
        assert len(messages) == 1
        assert_allclose(lazy.estimate, [2, 2.75])

    def test_duplicates_can_be_refused(self, square):
        with pytest.raises(xk.InputError, match="duplicates"):
            xk.predict(square.iloc[[0, 1, 2, 0]], "v", square, model=E, duplicates="error")

    def test_negative_zero_is_the_same_place(self):
        data = points([(0.0, 0.0), (-0.0, 0.0), (5, 5)], v=[1.0, 3.0, 9.0])
        with kriging_warnings() as messages:
            result = krige_at(data, (0, 0), extras=["status"])
        assert (len(messages), result.status.item()) == (1, 0)
        assert_point(result, 2, 0)

    @both_solvers
    def test_repeats_with_noise_share_the_nugget(self, square, neighbors):
        """Two measurements are then worth their mean with half the noise."""
        model, at = E + xk.Nugget(0.4), [(0, 0), (2, 3)]
        twice = pd.concat([square, points([(0, 0)], v=[3.0])])
        once = square.assign(v=[2.0, 2, 3, 4], error=[0.1, 0.2, 0.2, 0.2])
        assert_same(
            krige_at(twice, at, model, noise=0.2, neighbors=neighbors),
            krige_at(once, at, model, noise="error", neighbors=neighbors),
        )

    def test_which_noisy_repeat_is_a_neighbour_does_not_depend_on_row_order(self):
        data = points([(0, 0)] * 3 + [(9, 9)], v=[1.0, 5.0, 30.0, 2.0])
        forwards, backwards = (
            krige_at(rows, (1, 1), noise=0.5, neighbors=2) for rows in (data, data[::-1])
        )
        assert_same(forwards, backwards)

    @pytest.mark.parametrize("dtype", ["Float64", object])
    def test_unusable_rows_are_dropped_with_one_count(self, square, dtype):
        places = shapely.points([(1, 1), (2, 2), (3, 3), (4, 4), (np.inf, 5)])
        data = gpd.GeoDataFrame(
            {"v": pd.array([*square.v, np.nan, np.inf, -np.inf, pd.NA, 9, 9, 9], dtype=dtype)},
            geometry=[*square.geometry, *places, shapely.Point(), None],
            crs=CRS,
        )
        with kriging_warnings() as messages:
            lazy = xk.predict(data, "v", points((5, 5)), model=E)
        assert len(messages) == 1
        assert "7" in messages[0]
        assert_point(lazy.compute(), 2.5, 0.5086)

    def test_a_row_without_its_covariate_is_dropped(self, samples):
        data, at = samples.assign(c=samples.geometry.x), points([(50, 50)], c=[50])
        expected = xk.predict(data[3:], "v", at, model=E, covariates=["c"])
        data.loc[:2, "c"] = np.nan
        with pytest.warns(xk.KrigingWarning, match=r"\b3\b"):
            result = xk.predict(data, "v", at, model=E, covariates=["c"])
        assert_same(result, expected)

    def test_a_warning_points_at_the_caller(self, square):
        with pytest.warns(xk.KrigingWarning) as caught:
            xk.predict(square.assign(v=[1, 2, 3, np.nan]), "v", square, model=E)
        assert caught[0].filename == __file__

    @pytest.mark.parametrize("dtype", ["uint8", "int64", "Int32", "float32"])
    def test_any_numeric_column_works(self, square, dtype):
        assert_point(krige_at(square.astype({"v": dtype}), (5, 5)), 2.5, 0.5086)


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


class TestMendedCells:
    @both_solvers
    @pytest.mark.parametrize(
        ("direction", "jitter"), [((1, 0), 0), ((0, 1), 0), ((0.6, 0.8), 0), ((0.6, 0.8), 0.01)]
    )
    def test_samples_on_a_line_fall_back_to_ordinary_kriging(self, neighbors, direction, jitter):
        along, across = np.array(direction), np.array([-direction[1], direction[0]])
        xy = np.outer(np.arange(8) * 10, along) + np.outer([1, -1] * 4, across) * jitter
        data, at = points(xy, v=np.arange(8.0) ** 2), 33 * along + 10 * across
        with kriging_warnings() as messages:
            result = krige_at(data, at, drift="linear", neighbors=neighbors, extras=["status"])
            ordinary = krige_at(data, at, neighbors=neighbors)
        assert any("drift" in message for message in messages)
        assert flagged(result, "drift_reduced").all()
        assert_same(result, ordinary)

    @both_solvers
    def test_the_highest_degree_goes_first(self, neighbors):
        """Two lines determine a plane, and no quadratic."""
        data = points(lattice(8, 2, 10), v=np.sin(np.arange(16)))
        result = mended(data, (33, 4), drift="cubic", neighbors=neighbors)
        assert flagged(result, "drift_reduced").all()
        assert_same(result, krige_at(data, (33, 4), drift="linear", neighbors=neighbors))

    def test_a_radius_that_leaves_too_few_for_the_drift(self, square):
        search = xk.Search(radius=8)
        result = mended(square, [(4, 1), (5, 4)], drift="linear", neighbors=search)
        assert_array_equal(flagged(result, "drift_reduced"), [True, False])
        assert_same(result.isel(geometry=[0]), krige_at(square, (4, 1), neighbors=search))

    @both_solvers
    def test_ordinary_extrapolation_keeps_the_drift(self, square, neighbors):
        result = krige_at(square, (105, 5), drift="linear", neighbors=neighbors, extras=["status"])
        assert (result.estimate.item(), result.status.item()) == (pytest.approx(12.5), 0)

    @pytest.mark.parametrize("drift", ["constant", "linear"])
    def test_a_covariate_that_is_constant_nearby_is_dropped(self, samples, drift):
        data = samples.assign(c=np.where(samples.geometry.x > 80, 5.0, 0.0))
        at, options = points([(20, 50)], c=[5.0]), {"model": E, "drift": drift, "neighbors": 10}
        lazy = xk.predict(data, "v", at, covariates=["c"], extras=["status"], **options)
        with pytest.warns(xk.KrigingWarning):
            result = lazy.compute()
        assert flagged(result, "drift_reduced").all()
        assert_same(result, xk.predict(data, "v", at, **options))

    @both_solvers
    def test_a_singular_system_is_stabilised_without_wild_values(self, neighbors):
        data, model = points(lattice(20, 1), v=[0.0, 1.0] * 10), xk.Gaussian(sill=1, scale=100)
        at = [(x, y) for x in np.linspace(-5, 24, 30) + 0.5 for y in (0, 3)]
        with kriging_warnings() as messages:
            result = krige_at(data, at, model, neighbors=neighbors, extras=["status"])
        assert any("stabilised" in message for message in messages)
        assert flagged(result, "stabilised").all()
        assert (abs(result.estimate - 0.5) < 1.5).all()
        assert ((result.variance >= 0) & (result.variance < 1)).all()

    @both_solvers
    def test_samples_a_hair_apart_give_no_wild_values(self, square, neighbors):
        data = pd.concat([square, points([(1e-13, 0)], v=[3.0])])
        with kriging_warnings():
            result = krige_at(data, lattice(4, 4, 3), neighbors=neighbors)
        assert ((result.estimate > 0.9) & (result.estimate < 4.1)).all()
        assert (result.variance >= 0).all()


class TestCovariateRasters:
    @staticmethod
    def cover(x, y):
        """Bilinear, so that interpolation between cell centres is exact."""
        return x / 10 - y / 7 + x * y / 300

    @pytest.fixture
    def raster(self):
        return with_raster(xk.grid((-10, -5, 110, 105), 5, crs=CRS), c=self.cover)

    @pytest.fixture
    def data(self, samples):
        return samples.assign(v=3 + 2 * self.cover(*coordinates(samples).T))

    @pytest.mark.parametrize("chunks", [None, {"x": 7, "y": 10}])
    @pytest.mark.parametrize("dims", [("y", "x"), ("x", "y")])
    @pytest.mark.parametrize("flipped", [None, "y", "x"])
    def test_any_storage_gives_the_same_drift(self, data, raster, flipped, dims, chunks):
        ds = raster.isel({flipped: slice(None, None, -1)} if flipped else {}).transpose(*dims)
        ds = ds.chunk(chunks) if chunks else ds
        result = ds.krige.predict(data, "v", model=E, covariates=["c"], neighbors=16)
        assert_allclose(flat(result.estimate), 3 + 2 * flat(ds.c), atol=1e-9)

    @pytest.mark.parametrize("wrap", [lambda ds: ds, lambda ds: {"c": ds.c}])
    def test_rasters_given_apart_may_be_stored_unlike_the_target(self, data, raster, wrap):
        stored = raster.isel(y=slice(None, None, -1)).transpose("x", "y").chunk(9)
        result = xk.predict(data, "v", raster.drop_vars("c"), model=E, covariates=wrap(stored))
        assert_allclose(flat(result.estimate), 3 + 2 * flat(raster.c), atol=1e-9)

    def test_a_raster_is_sampled_at_point_targets(self, data, raster):
        xy = np.array([(12.3, 45.6), (78.9, 1.2)])
        result = raster.krige.predict(data, "v", at=points(xy), model=E, covariates=["c"])
        assert_allclose(result.estimate, 3 + 2 * self.cover(*xy.T), atol=1e-9)

    def test_a_column_wins_over_the_raster(self, data, raster):
        shifted = data.assign(c=self.cover(*coordinates(data).T) + 1)
        result = raster.krige.predict(shifted, "v", model=E, covariates=["c"])
        assert_allclose(result.estimate, 1 + 2 * raster.c, atol=1e-9)

    def test_a_boolean_raster_is_not_interpolated(self, samples, raster):
        ds = raster.assign(c=(raster.x > 50) & (raster.y > -99))
        data = samples.assign(v=3 + 2.0 * (samples.geometry.x > 50))
        result = ds.krige.predict(data, "v", model=E, covariates=["c"], neighbors="all")
        assert_allclose(flat(result.estimate), 3 + 2 * flat(ds.c), atol=1e-9)

    @both_solvers
    def test_cells_without_the_covariate_are_nan(self, data, raster, neighbors):
        data = data.assign(c=(data.v - 3) / 2)
        ds = raster.assign(c=raster.c.where(raster.x < 70))
        options = {"covariates": ["c"], "neighbors": neighbors, "extras": ["status"]}
        result = ds.krige.predict(data, "v", model=E, **options).compute()
        assert_allclose(result.estimate, 3 + 2 * ds.c, atol=1e-9)
        assert_array_equal(result.variance.isnull(), ds.c.isnull())
        assert_array_equal(flagged(result, "no_covariate"), flat(ds.c.isnull()))


class TestBadInput:
    @pytest.mark.parametrize(
        ("spoil", "words"),
        [
            (lambda d: d[:0], "(?i)no (rows|samples)|empty"),
            (lambda d: d.assign(v=np.nan), "'v'"),
            (lambda d: d.rename(columns={"v": "zinc"}), "'v'.*zinc"),
            (lambda d: d.assign(v="high", zinc=1.0), "'v'.*zinc"),
            (lambda d: d.set_geometry(d.buffer(1).exterior), "Line"),
            (lambda d: pd.DataFrame(d.drop(columns="geometry")), "GeoDataFrame"),
            (lambda d: d.set_crs(None, allow_override=True), "CRS"),
        ],
        ids=["no rows", "no values", "misspelt", "text", "lines", "a table", "no CRS"],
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


class TestToFile:
    def test_samples_in_and_a_geotiff_out(self, samples, grid, tmp_path):
        result = grid.krige.predict(samples, "v", model=E, drift="linear", neighbors=12, chunks=7)
        with rasterio.open(result.krige.to_geotiff(tmp_path / "v.tif")) as file:
            assert file.descriptions == ("estimate", "variance")
            assert (file.crs, file.transform) == (CRS, grid.rio.transform())
            assert repr(E) in file.tags().values()
            bands = file.read().reshape(2, -1)
        expected = reference.krige(
            coordinates(samples), samples.v, centres(grid), E, search=xk.Search(12), degree=1
        )
        assert_allclose(bands, [expected.estimate, expected.variance], atol=1e-6)

    def test_four_tiles_take_four_solves(self, samples, tmp_path):
        evaluated = []

        def easting(x, y):
            evaluated.append(np.broadcast(x, y).size)
            return x

        grid = xk.grid((0, 0, 96, 96), 3, crs=CRS)
        result = xk.predict(samples, "v", grid, model=E, drift=[easting], chunks=16)
        evaluated.clear()
        result.krige.to_geotiff(tmp_path / "v.tif")
        assert evaluated == [16 * 16] * 4

    def test_a_file_reports_its_mended_cells_once_in_total(self, tmp_path):
        data, grid = points(lattice(2, 8, 10), v=np.arange(16)), xk.grid((0, 0, 10, 70), 2, crs=CRS)
        result = xk.predict(data, "v", grid, model=E, drift="quadratic", neighbors=8, chunks=10)
        with kriging_warnings() as messages:
            result.krige.to_geotiff(tmp_path / "v.tif")
        assert len(messages) == 1
        assert "175" in messages[0]

    def test_a_table_reports_its_mended_targets_once_in_total(self):
        data, at = points(lattice(2, 8, 10), v=np.arange(16)), points(lattice(3, 9, 2) + 1)
        result = xk.predict(data, "v", at, model=E, drift="quadratic", neighbors=8, chunks=10)
        with kriging_warnings() as messages:
            result.krige.to_geodataframe()
        assert len(messages) == 1
        assert "27" in messages[0]
