"""Longitude and latitude, unusual grids, and covariate rasters in other CRSs."""

from pathlib import Path

import numpy as np
import pyproj
import pytest
import rasterio
import rioxarray
import shapely
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.transform import Affine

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
    points,
    scattered,
    shapes,
    with_raster,
)

both_solvers = pytest.mark.parametrize("neighbors", BOTH_SOLVERS)
KM100 = xk.Exponential(sill=1, scale=100_000)
COLORADO = Path(__file__).parents[2] / "examples" / "data" / "colorado"


def globe(count, seed=0):
    rng = np.random.default_rng(seed)
    lon, lat = rng.uniform(0, 360, count), np.degrees(np.arcsin(rng.uniform(-1, 1, count)))
    return points(
        np.column_stack([lon, lat]), 4326, v=np.cos(np.radians(lat)) + rng.normal(0, 0.1, count)
    )


def geocentric(xy):
    return np.transpose(
        pyproj.Transformer.from_crs(4979, 4978, always_xy=True).transform(*xy.T, 0 * xy[:, 0])
    )


class TestDegrees:
    @both_solvers
    def test_across_the_antimeridian(self, neighbors):
        def middle(lon):
            data = points([(lon - 0.1, 0), ((lon + 180.1) % 360 - 180, 0)], 4326, v=[1.0, 3.0])
            return krige_at(data, (lon, 0), KM100, neighbors=neighbors)

        assert middle(180).estimate.item() == pytest.approx(2)
        assert middle(180).variance.item() == pytest.approx(middle(0).variance.item(), rel=1e-9)

    def test_nearness_is_in_metres(self):
        data = points([(1, 60), (0, 60.75)], 4326, v=[1.0, 2.0])
        result = krige_at(data, (0, 60), KM100, neighbors=1)
        assert result.estimate.item() == pytest.approx(1)
        assert result.variance.item() == pytest.approx(2 * KM100(55_799), rel=1e-4)

    def test_one_place_under_many_names(self):
        data = points([(10.1, 5), (370.1, 5), (0, 90), (77, 90)], 4326, v=[1.0, 3.0, 5.0, 7.0])
        with pytest.warns(xk.KrigingWarning, match="Merged 2"):
            result = krige_at(data, [(-349.9, 5), (-20, 90)], KM100 + xk.Nugget(1))
        assert_allclose([result.estimate, result.variance], [[2, 6], [0, 0]], atol=1e-9)

    @pytest.mark.parametrize("search", [xk.Search(12), None], ids=str)
    def test_distances_are_chords_and_the_drift_is_geocentric(self, search):
        data, grid = globe(150), xk.grid((-180, -90, 180, 90), 30, crs=4326)
        model = xk.Exponential(1, scale=3e6)
        result = xk.predict(data, "v", grid, model=model, drift="linear", neighbors=search or "all")
        places = geocentric(coordinates(data)), geocentric(centres(grid))
        assert_matches(
            result,
            reference.krige(places[0], data.v, places[1], model, search=search, degree=1),
            1e-8,
        )

    @pytest.mark.parametrize(
        "options", [{"drift": "quadratic", "neighbors": 40}, {"support": "cell"}]
    )
    def test_turning_the_globe_changes_nothing(self, options):
        def krige(turn):
            grid = xk.grid((turn - 180, -90, turn + 180, 90), 15, crs=4326)
            data = globe(200)
            data = data.set_geometry(data.translate(turn))
            return (
                xk.predict(data, "v", grid, model=xk.Exponential(1, scale=3e6), **options)
                .to_dataarray()
                .values
            )

        assert_allclose(krige(123.4), krige(0), atol=1e-7)

    def test_colorado_in_degrees_equals_it_in_a_projection(self):
        data = (
            xk.read_points(COLORADO / "stations.csv")
            .query("month.dt.month == 7")
            .dropna(subset="tmax")
        )
        ds = rioxarray.open_rasterio(COLORADO / "elevation.tif").to_dataset(name="elevation")
        model = xk.Exponential(3, scale=2e5, azimuth=20, ratio=0.5) + xk.Nugget(1)
        options = {"model": model, "covariates": ["elevation"], "drift": "linear"}
        local = "+proj=aeqd +lon_0=-105.5 +lat_0=39 +datum=WGS84"
        degrees, metres = (
            ds.krige.predict(data, "tmax", crs=crs, **options) for crs in (None, local)
        )
        assert np.sqrt(((degrees.estimate - metres.estimate) ** 2).mean()) < 0.005 * data.tmax.std()

    def test_areas_and_lengths_are_those_on_the_ellipsoid(self):
        data, geod = globe(50), pyproj.Geod(ellps="WGS84")
        at = shapes(shapely.box(170, 50, 190, 70), shapely.LineString([(0, 0), (10, 40)]), crs=4326)
        result = xk.predict(data, "v", at, model=xk.Exponential(1, scale=3e6), extras=["total"])
        box, line = shapely.segmentize(at.geometry.values, 0.01)
        expected = geod.geometry_area_perimeter(box)[0], geod.geometry_length(line)
        assert_allclose(result.total / result.estimate, expected, rtol=1e-6)
        grid = xk.grid((170, 50, 190, 70), 1, crs=4326)
        cells = xk.predict(
            data, "v", grid, model=xk.Exponential(1, scale=3e6), support="cell", extras=["total"]
        )
        assert cells.total.sum().values == pytest.approx(result.total.values[0], rel=1e-4)

    @pytest.mark.parametrize(
        "data", [globe(30), points([(0, 88), (120, 87), (240, 88)], 4326, v=[1, 2, 3])]
    )
    def test_a_direction_is_refused_where_it_has_no_meaning(self, data):
        with pytest.raises(xk.InputError, match="azimuth"):
            xk.predict(data, "v", data, model=xk.Exponential(1, scale=1e6, ratio=0.5))

    def test_fitting_and_validation_are_in_metres(self):
        data = scattered(100, size=1e5)
        data = data.set_geometry(data.translate(4.5e5, 5e6))
        metres, degrees = (xk.fit(d, "v", model="gaussian") for d in (data, data.to_crs(4326)))
        assert_allclose(degrees.model([5e3, 3e4]), metres.model([5e3, 3e4]), rtol=2e-3)
        scores = [
            xk.cross_validate(data, "v", model=m).attrs["krige_rmse"] for m in (metres, degrees)
        ]
        assert scores[0] == pytest.approx(scores[1], rel=1e-3)

    def test_a_distorting_projection_is_warned_of(self):
        data = points([(0, 36), (20, 50), (10, 65)], 4326, v=[1, 2, 3]).to_crs(3857)
        with pytest.warns(xk.KrigingWarning, match="distorts"):
            xk.predict(data, "v", data, model=KM100)

    def test_metres_declared_as_degrees_are_refused(self, samples):
        with pytest.raises(xk.InputError, match="latitudes"):
            xk.predict(samples.set_crs(4326, allow_override=True), "v", globe(2), model=KM100)


class TestUnusualGrids:
    def test_lon_and_lat_dimensions(self, tmp_path):
        ds = xr.Dataset(
            coords={
                "lat": [-10.0, 0, 10],
                "lon": ("lon", [170.0, 180, 190, 200], {"units": "degrees_east"}),
            }
        )
        result = ds.krige.predict(globe(40), "v", model=xk.Exponential(1, scale=3e6))
        assert result.estimate.dims == ("lat", "lon")
        expected = krige_at(globe(40), (-160, 10), xk.Exponential(1, scale=3e6)).estimate.item()
        with rasterio.open(result.krige.to_geotiff(tmp_path / "v.tif")) as file:
            assert (file.crs, file.read(1)[0, -1]) == ("EPSG:4326", pytest.approx(expected))

    def test_a_curvilinear_grid_with_its_own_covariate(self):
        j, i = np.indices((12, 15))
        lon, lat = 10 + 0.2 * i + 0.05 * j, 50 + 0.15 * j + 0.002 * i * i
        coords = {"lon": (("nj", "ni"), lon), "lat": (("nj", "ni"), lat)}
        ds = xr.Dataset({"c": (("nj", "ni"), 2 * lon - lat)}, coords).rio.write_crs(4326)
        xy = np.random.default_rng(0).uniform((11, 50.6), (12.5, 51.5), (20, 2))
        data = points(xy, 4326, v=xy @ [2, -1])
        result = ds.krige.predict(data, "v", model=KM100, covariates=["c"], chunks=7)
        assert result.estimate.dims == ("nj", "ni")
        assert_allclose(result.estimate, ds.c, atol=0.01)

    def test_a_rotated_grid(self, samples, tmp_path):
        transform = Affine.translation(30, 80) * Affine.rotation(-25) * Affine.scale(4, -4)
        profile = {"width": 9, "height": 7, "count": 1, "dtype": "uint8", "crs": CRS}
        with rasterio.open(tmp_path / "like.tif", "w", transform=transform, **profile):
            pass
        with rioxarray.open_rasterio(tmp_path / "like.tif") as like:
            path = like.krige.predict(samples, "v", model=E, chunks=4).krige.to_geotiff(
                tmp_path / "v.tif"
            )
        with rasterio.open(path) as file:
            assert file.transform.almost_equals(transform)
            assert file.read(1)[5, 2] == pytest.approx(
                krige_at(samples, file.xy(5, 2)).estimate.item()
            )


class TestWarpedCovariates:
    @pytest.fixture
    def data(self):
        data = scattered(40, size=1e4)
        data = data.set_geometry(data.translate(7e5, 5e6))
        return data.assign(v=self.cover(*coordinates(data.to_crs(4326)).T))

    @staticmethod
    def cover(lon, lat):
        return 100 * (lon - 5.5) - 300 * (lat - 45)

    @pytest.fixture
    def raster(self):
        return with_raster(xk.grid((5.4, 45, 5.8, 45.3), 0.002, crs=4326), c=self.cover).c

    @pytest.mark.parametrize(
        "arrange",
        [lambda c: c, lambda c: c[::-1].T.chunk(23), lambda c: c.assign_coords(x=c.x + 360)],
    )
    def test_any_crs_orientation_and_chunks(self, data, raster, arrange):
        grid = xk.grid(data, 250)
        result = xk.predict(
            data, "v", grid, model=KM100, covariates={"c": arrange(raster)}, chunks=16
        )
        assert_allclose(
            flat(result.estimate),
            self.cover(*coordinates(points(centres(grid)).to_crs(4326)).T),
            atol=1e-6,
        )

    def test_only_the_blocks_in_use_are_read(self, data, raster):
        read = []
        lazy = raster.chunk(10)
        lazy.data = lazy.data.map_blocks(
            lambda block: read.append(1) or block, meta=np.empty((0, 0))
        )
        result = xk.predict(
            data[:5], "v", xk.grid(data, 250), model=KM100, covariates={"c": lazy}, chunks=8
        )
        assert len(read) <= 20
        read.clear()
        result.isel(x=[0], y=[0]).compute()
        assert len(read) <= 9

    @pytest.mark.parametrize("masked", [False, True])
    def test_nodata_and_samples_off_the_raster(self, data, raster, tmp_path, masked):
        stored = (
            (10 * raster).where(raster.x < 5.63, -32768).astype("int16").sel(y=slice(45.19, None))
        )
        stored.rio.write_nodata(-32768).rio.to_raster(tmp_path / "c.tif")
        lon, lat = coordinates(data.to_crs(4326)).T
        off = (lon > 5.63) | (lat > 45.19)
        with rioxarray.open_rasterio(tmp_path / "c.tif", masked=masked) as opened:
            with pytest.warns(xk.KrigingWarning, match=f"Dropped {off.sum()} .*covariate"):
                result = xk.predict(
                    data, "v", data, model=KM100, covariates={"c": opened}, extras=["status"]
                )
            result = result.compute()
        assert_array_equal(flagged(result, "no_covariate"), off)
        assert_allclose(result.estimate[~off], data.v[~off], atol=1e-6)

    def test_a_mask_in_another_crs(self, data, raster):
        grid = xk.grid(data, 500)
        result = xk.predict(data, "v", grid, model=KM100, mask=(raster.x < 5.6) & (raster > -1e9))
        inside = coordinates(points(centres(grid)).to_crs(4326))[:, 0] < 5.6
        expected = xk.predict(data, "v", grid, model=KM100)
        assert_same(result, expected.where(inside.reshape(expected.estimate.shape)))

    def test_packed_bands_and_a_mask_made_from_one(self, data, raster):
        packed = ((raster - 100) * 10).expand_dims(band=[2])
        packed.attrs = {"scales": (5.0, 0.1), "offsets": (0.0, 100.0), "missing_value": [-1e9, 1e9]}
        options = {"covariates": {"c": packed}, "mask": (packed > -1000).assign_attrs(packed.attrs)}
        result = xk.predict(data.assign(c=data.v), "v", data, model=KM100, **options)
        assert_allclose(result.estimate, data.v.where(data.v > 0), atol=1e-6)


def test_polygons_burn_into_a_grid_with_other_longitudes(tmp_path):
    at, like = (
        shapes(shapely.box(-100, 30, -80, 50), crs=4326),
        xk.grid((180, 0, 360, 90), 5, crs=4326),
    )
    result = xk.predict(globe(30), "v", at, model=xk.Exponential(1, scale=3e6))
    with rasterio.open(result.krige.to_geotiff(tmp_path / "v.tif", like=like)) as file:
        assert file.read(1, masked=True).count() == 16
