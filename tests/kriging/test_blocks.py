"""Averages over polygons and cells, and their totals."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from shapely import affinity, box

import xkrige as xk
from tests import reference
from tests.helpers import (
    BOTH_SOLVERS,
    CRS,
    E,
    assert_same,
    centres,
    coordinates,
    flagged,
    flat,
    inside,
    krige,
    kriging_warnings,
    lattice,
    points,
    scattered,
    shapes,
    simulate,
    with_raster,
)
from tests.pytest_helpers import both_solvers
from xkrige.geo.shapes import Discretisation
from xkrige.geo.space import Space
from xkrige.inputs.sample_inputs import SampleInputs

SHAPES = {
    "box": box(20, 30, 50, 45),
    "holed": box(10, 10, 60, 60) - box(25, 20, 45, 50),
    "concave": box(10, 10, 70, 70) - box(20, 20, 71, 71),
    "parts": box(0, 0, 10, 10) | box(80, 70, 100, 95),
    "disc": shapely.Point(50, 50).buffer(18),
    "triangle": shapely.Polygon([(5, 5), (60, 15), (20, 70)]),
}


def dense_block(data, nodes, model, degree=0):
    """Block kriging with all samples, from equally weighted nodes."""
    xy = coordinates(data)
    F, f = reference.local_drift_terms(xy, nodes, degree)
    smooth = sum(s for s in model.structures if not isinstance(s, xk.Nugget))
    k0, k00 = reference.covariance(smooth, xy, nodes), reference.covariance(smooth, nodes, nodes)
    solution = reference.solve(
        reference.covariance(model, xy, xy), F, k0.mean(1), f.mean(0), k00.mean()
    )
    return solution.weights @ data.v, solution.variance


class TestQuadrature:
    @pytest.mark.parametrize(
        "shape",
        [
            *SHAPES.values(),
            affinity.rotate(box(0, 0, 1000, 0.001), 33),
            affinity.translate(SHAPES["holed"], 5e5, 5e6),
            shapely.Point(0, 0).buffer(100).exterior.buffer(0.05),
        ],
    )
    def test_nodes_have_the_area_centroid_and_inertia_of_the_shape(self, shape):
        nodes, sizes = Discretisation().spread(np.array([shape]), Space(None))
        assert sizes[0] == pytest.approx(shape.area, rel=1e-6)
        centre = np.array(shape.centroid.coords[0])
        assert_allclose(nodes.places @ nodes.weights, centre, atol=1e-5)
        parts = shapely.get_parts(shapely.constrained_delaunay_triangles(shape))
        corners = shapely.get_coordinates(parts).reshape(-1, 4, 2) - centre
        midpoints = (corners[:, 1:] + corners[:, :-1]) / 2
        inertia = shapely.area(parts) @ (midpoints**2).mean(axis=1) / shape.area
        assert_allclose((nodes.places - centre[:, None]) ** 2 @ nodes.weights, inertia, rtol=1e-5)
        assert 200 <= nodes.weights.size < 5000


class TestPolygons:
    @both_solvers
    def test_the_square_of_four_samples(self, square, neighbors):
        result = krige(square, shapes(box(0, 0, 10, 10)), neighbors=neighbors)
        assert result.estimate.item() == pytest.approx(2.5)
        assert result.variance.item() == pytest.approx(0.137, abs=6e-4)

    @both_solvers
    @pytest.mark.parametrize("name", SHAPES)
    def test_any_shape_matches_a_fine_lattice(self, name, neighbors):
        data, model = (
            scattered(30),
            xk.Exponential(1, scale=25, azimuth=40, ratio=0.6) + xk.Nugget(0.2),
        )
        result = krige(data, shapes(SHAPES[name]), model, drift="quadratic", neighbors=neighbors)
        estimate, variance = dense_block(data, inside(SHAPES[name], 1.0), model, degree=2)
        assert result.estimate.item() == pytest.approx(estimate, abs=3e-3)
        assert result.variance.item() == pytest.approx(variance, rel=0.015)

    def test_the_estimate_is_the_mean_of_the_points_and_varies_less(self, samples):
        block = krige(samples, shapes(SHAPES["holed"]), drift="linear", neighbors="all")
        each = krige(samples, points(inside(SHAPES["holed"], 0.5)), drift="linear", neighbors="all")
        assert block.estimate.item() == pytest.approx(each.estimate.mean().item(), abs=1e-4)
        assert 0 < block.variance.item() < each.variance.max()

    @both_solvers
    def test_a_tiny_polygon_is_a_point_without_its_nugget(self, samples, neighbors):
        model, tiny = E + xk.Nugget(0.3), shapely.Point(41, 37).buffer(1e-4)
        result = krige(
            samples, shapes(tiny, box(0, 0, 100, 100), tiny.centroid), model, neighbors=neighbors
        )
        assert result.estimate[0] == pytest.approx(result.estimate[2].item(), abs=1e-6)
        assert result.variance[0] == pytest.approx(result.variance[2].item() - 0.3, abs=1e-4)

    @pytest.mark.parametrize("model", [E, xk.Power(1, exponent=1.3), xk.ThinPlate(1)], ids=repr)
    def test_both_solvers_agree_when_all_samples_are_neighbours(self, model):
        data, at = scattered(25), shapes(*SHAPES.values())
        moving, unique = (
            krige(data, at, model, drift="linear", noise=0.1, neighbors=n) for n in BOTH_SOLVERS
        )
        assert_allclose(moving.estimate, unique.estimate, atol=1e-4)
        assert_allclose(moving.variance, unique.variance, rtol=2e-3)

    def test_thousands_of_samples_in_one_polygon_all_count(self, monkeypatch):
        xy = np.random.default_rng(0).uniform(0, 100, (2500, 2))
        data, at = points(xy, v=simulate(E, xy)[0]), shapes(box(5, 5, 95, 95))
        moving = krige(data, at, neighbors=32, extras=["n_neighbors"])
        unique = krige(data, at, neighbors="all")
        assert moving.n_neighbors > 2000
        assert moving.variance.item() == pytest.approx(unique.variance.item(), rel=0.05)
        assert abs(moving.estimate - unique.estimate) < 0.25 * np.sqrt(unique.variance)
        usual = SampleInputs.discretisation
        monkeypatch.setattr(
            SampleInputs, "discretisation", lambda *given: replace(usual(*given), refine=2)
        )
        finer = krige(data, at, neighbors=32).variance.item()
        assert 0 < abs(finer / moving.variance.item() - 1) < 0.02

    def test_a_polygon_far_wider_than_the_range(self, samples):
        """Its variance about a known mean is ∫C / area, less a little for the edge."""
        far = shapes(box(300, 0, 500, 200))
        result = krige(samples, far, xk.Exponential(1, scale=1), mean=0, neighbors=4)
        assert result.variance.item() == pytest.approx(
            2 * np.pi / 200**2 * (1 - 8 / 200 / np.pi), rel=0.01
        )

    def test_intervals_cover_the_true_averages(self):
        cells, count = lattice(48, 48, 1.25) + 0.625, 400
        xy = np.random.default_rng(1).uniform(0, 60, (120, 2))
        fields = simulate(E, np.vstack([xy, cells]), count)
        at = shapes(box(0, 0, 20, 15), box(25, 25, 60, 60), box(0, 30, 20, 60) - box(5, 35, 15, 50))
        truth = [fields[:, 120:][:, shapely.contains_xy(s, *cells.T)].mean(1) for s in at.geometry]
        noisy = fields[:, :120] + np.random.default_rng(2).normal(0, 0.3, (count, 120))
        data = points(xy, **{f"v{i}": values for i, values in enumerate(noisy)})
        result = xk.predict(data, list(data.columns[:-1]), at, model=E, noise=0.09, neighbors=24)
        covered = abs(result.estimate - np.transpose(truth)) < 1.96 * np.sqrt(result.variance)
        assert 0.93 < covered.mean() < 0.97

    def test_chunks_order_and_crs_change_nothing(self, samples):
        data = samples.set_geometry(samples.translate(5e5, 5e6))
        at = shapes(*SHAPES.values())
        at = at.set_geometry(at.translate(5e5, 5e6))
        expected = krige(data, at, neighbors=12, chunks=-1)
        assert_same(
            krige(data, at[::-1], neighbors=12, chunks=2).isel(geometry=slice(None, None, -1)),
            expected,
        )
        in_degrees = krige(data, at.to_crs(4326), neighbors=12, crs=CRS, extras=["total"])
        assert_allclose(in_degrees.estimate, expected.estimate, atol=3e-3)
        assert_allclose(in_degrees.total / in_degrees.estimate, at.area, rtol=1e-6)

    def test_totals(self, samples):
        at = shapes(*SHAPES.values())
        result = krige(samples, at, extras=["total"])
        assert_allclose(result.total, result.estimate * at.area.values)
        assert_allclose(result.total_variance, result.variance * at.area.values**2)

    @pytest.mark.parametrize("at", [points((1, 1)), xk.grid((0, 0, 9, 9), 3, crs=CRS)])
    def test_points_have_no_total(self, samples, at):
        with pytest.raises(xk.InputError, match="area"):
            xk.predict(samples, "v", at, model=E, extras=["total"])

    def test_invalid_polygons_are_repaired_and_empty_ones_keep_their_row(self, samples):
        bow_tie = shapely.Polygon([(0, 0), (40, 40), (40, 0), (0, 40)])
        flat_one = shapely.Polygon([(0, 0), (5, 5), (9, 9)])
        at = shapes(bow_tie, shapely.Polygon(), None, flat_one)
        with pytest.warns(xk.KrigingWarning, match="Repaired 2"):
            result = krige(samples, at, extras=["status"])
        assert_array_equal(flagged(result, "no_geometry"), [False, True, True, True])
        expected = krige(samples, shapes(shapely.make_valid(bow_tie)))
        assert_allclose(result.estimate, [expected.estimate.item(), np.nan, np.nan, np.nan])

    def test_a_polygon_partly_in_reach_is_flagged(self, square):
        at = shapes(box(0, 0, 1, 1), box(0, 0, 5, 5), box(40, 40, 50, 50))
        with pytest.warns(xk.KrigingWarning, match="1 target.*partly"):
            result = krige(square, at, neighbors=xk.Search(radius=3), extras=["status"])
        assert_array_equal(flagged(result, "partial"), [False, True, False])
        assert_array_equal(result.estimate.isnull(), [False, True, True])


class TestCovariates:
    @pytest.fixture
    def ds(self):
        return with_raster(xk.grid((-4, -4, 104, 104), 2, crs=CRS), c=lambda x, y: x * y / 100)

    @pytest.fixture
    def data(self, samples):
        return samples.assign(v=3 + 2 * samples.geometry.x * samples.geometry.y / 100)

    @both_solvers
    def test_a_raster_is_averaged_over_the_polygon(self, ds, data, neighbors):
        at = shapes(SHAPES["concave"], SHAPES["parts"])
        result = ds.chunk(9).krige.predict(
            data, "v", at, model=E, covariates=["c"], neighbors=neighbors
        )
        expected = [3 + inside(s, 0.5).prod(axis=1).mean() / 50 for s in at.geometry]
        assert_allclose(result.estimate, expected, rtol=1e-9)

    @both_solvers
    def test_a_column_stands_for_the_average(self, ds, data, neighbors):
        at = shapes(SHAPES["box"], c=[11.0])
        result = ds.krige.predict(data, "v", at, model=E, covariates=["c"], neighbors=neighbors)
        assert_allclose(result.estimate, 25)

    def test_nodata_under_part_of_a_polygon_is_flagged(self, ds, data):
        holed = ds.where((ds.x < 60) | (ds.y > 10))
        at = shapes(box(40, 0, 60, 10), box(40, 0, 70, 10), box(70, 0, 80, 8))
        with kriging_warnings():
            result = holed.krige.predict(
                data, "v", at, model=E, covariates=["c"], extras=["status"]
            ).compute()
        assert_array_equal(flagged(result, "partial"), [False, True, False])
        assert_array_equal(result.estimate.isnull(), [False, True, True])

    def test_a_fine_raster_is_averaged_over_each_cell(self, data):
        fine = with_raster(xk.grid((-4, -4, 104, 104), 1, crs=CRS), c=lambda x, y: np.cos(x) ** 2)
        data = data.assign(c=data.v)
        grid = xk.grid((20, 20, 60, 60), 10, crs=CRS)
        with pytest.warns(xk.KrigingWarning, match="disagree"):
            result = krige(data, grid, covariates=fine, support="cell")
        expected = fine.c.sel(x=slice(20, 60), y=slice(60, 20)).coarsen(x=10, y=10).mean()
        assert_allclose(result.estimate, expected, atol=0.02)


class TestCells:
    @staticmethod
    def as_polygons(grid, dx, dy):
        return shapes(
            *(box(x - dx / 2, y - dy / 2, x + dx / 2, y + dy / 2) for x, y in centres(grid))
        )

    @both_solvers
    @pytest.mark.parametrize("size", [(2, 2), (3, 8), (25, 40)])
    @pytest.mark.parametrize("model", [E + xk.Nugget(0.1), xk.Power(0.1, exponent=1)], ids=repr)
    def test_cells_equal_their_polygons(self, neighbors, size, model):
        data, grid = (
            scattered(30),
            xk.grid((20, 10, 20 + 3 * size[0], 10 + 2 * size[1]), size, crs=CRS),
        )
        options = {"drift": "quadratic", "neighbors": neighbors, "extras": ["total"]}
        cells = krige(data, grid, model, support="cell", **options)
        polygons = krige(data, self.as_polygons(grid, *size), model, **options)
        assert_allclose(flat(cells.estimate), polygons.estimate, atol=1e-3)
        assert_allclose(flat(cells.variance), polygons.variance, rtol=0.01)
        assert_allclose(cells.total, cells.estimate * size[0] * size[1])

    def test_a_cell_with_more_samples_than_a_neighbourhood_uses_them_all(self):
        data, grid = scattered(800), xk.grid((0, 0, 100, 100), 50, crs=CRS)
        moving, unique = (krige(data, grid, support="cell", neighbors=n) for n in (16, "all"))
        assert_allclose(moving.variance, unique.variance, rtol=0.08)
        assert (abs(moving.estimate - unique.estimate) < 0.3 * np.sqrt(unique.variance)).all()

    @pytest.mark.parametrize("size", [1, 12])
    def test_chunks_change_nothing(self, size):
        data, grid = scattered(400), xk.grid((0, 0, 60, 60), size, crs=CRS)
        assert_same(
            *(
                krige(data, grid, support="cell", neighbors=10, chunks=c)
                for c in (-1, 4 + 9 // size)
            )
        )
