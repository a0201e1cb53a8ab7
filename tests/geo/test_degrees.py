"""Samples and targets in longitude and latitude."""

from pathlib import Path

import numpy as np
import pyproj
import pytest
import rioxarray
import shapely
from numpy.testing import assert_allclose

import xkrige as xk
from tests import reference
from tests.helpers import (
    KM100,
    assert_matches,
    centres,
    coordinates,
    globe,
    krige_at,
    points,
    scattered,
    shapes,
)
from tests.pytest_helpers import both_solvers

COLORADO = Path(__file__).parents[2] / "examples" / "data" / "colorado"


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
