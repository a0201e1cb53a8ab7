"""Samples that tie in a search: repeated measurements, and polygons on a lattice."""

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose

import xkrige as xk
from tests.helpers import E, assert_same, coordinates, lattice, points, scattered, shapes, simulate


def readings(stations, each, field=0.0):
    """Readings with errors of variance 1."""
    values = np.random.default_rng(1).normal(size=(stations, each)) + field
    return points(coordinates(scattered(stations)).repeat(each, axis=0), v=values.ravel())


def test_part_of_a_station_is_not_its_lowest_readings(grid):
    data, options = readings(100, 12), {"model": E, "noise": 1.0, "neighbors": 6}
    with pytest.warns(xk.KrigingWarning, match="12 repeated measurements"):
        result, shuffled = (
            xk.predict(rows, "v", grid, **options) for rows in (data, data.sample(frac=1))
        )
    # The lower six of twelve would average -0.76.
    assert abs(result.estimate.mean()) < 0.15
    assert_same(result, shuffled)


def test_many_repeats_fit_as_their_means():
    stations = scattered(80)
    data = readings(80, 20, simulate(E, coordinates(stations)).T)
    means = stations.assign(v=data.v.to_numpy().reshape(80, 20).mean(axis=1))
    start = xk.Exponential(1, scale=20)
    found = xk.fit(data, "v", model=start, noise=1.0).model
    expected = xk.fit(means, "v", model=start, noise=1 / 20).model
    assert_allclose([found.sill, found.scale], [expected.sill, expected.scale], rtol=0.02)


@pytest.mark.parametrize("crs, side", [("EPSG:32631", 25.0), ("EPSG:4326", 0.25)])
def test_the_order_of_polygons_breaks_no_ties(crs, side):
    boxes = [shapely.box(x, y, x + side, y + side) for x, y in lattice(4, 4, side)]
    data = shapes(*boxes, crs=crs, v=np.random.default_rng(0).random(16))
    at = xk.grid(data, side * 0.4)
    model = xk.Exponential(1, scale=20 if side > 1 else 20_000)
    assert_same(
        *(xk.predict(rows, "v", at, model=model, neighbors=5) for rows in (data, data[::-1]))
    )
