"""Vertical sections as targets."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xkrige as xk
from tests.helpers import points

OPTIONS = {"z": "level", "model": xk.Exponential(1, scale=60, vertical_ratio=0.2)}
LEVELS, ALONG = [2.0, 6, 9], [10.0, 30, 55, 80]


def boreholes(across="y", spread=0):
    rng = np.random.default_rng(3)
    xy = rng.uniform((0, 70), (100, 70 + spread), (30, 2))
    xy = xy if across == "y" else xy[:, ::-1]
    return points(xy, level=rng.uniform(0, 10, 30), v=rng.normal(size=30))


def targets(**coords):
    return xr.Dataset(coords={"level": LEVELS, **coords}).rio.write_crs(boreholes().crs)


@pytest.mark.parametrize("is_placed", [True, False])
@pytest.mark.parametrize("along, across", ["xy", "yx"])
def test_a_section_is_a_row_or_column_of_a_grid(along, across, is_placed):
    samples = boreholes(across)
    twin = xk.predict(samples, "v", targets(**{along: ALONG, across: [70.0]}), **OPTIONS)
    section = targets(**{along: ALONG}, **({across: 70.0} if is_placed else {}))
    found = section.krige.predict(samples, "v", **OPTIONS)
    assert (found.estimate.dims, found[across].item()) == (("level", along), 70)
    assert_allclose(found.estimate, twin.estimate.squeeze())
    draws = section.krige.simulate(samples, "v", n=2, seed=1, **OPTIONS)
    assert draws.compute().shape == (2, 3, 4)


@pytest.mark.parametrize("dim", ["station", "x"])
def test_a_section_along_a_track(dim):
    samples, y = boreholes(spread=30), [72.0, 90, 85, 77]
    twin = xk.predict(samples, "v", targets(x=ALONG, y=y), **OPTIONS).estimate
    found = xk.predict(samples, "v", targets(x=(dim, ALONG), y=(dim, y)), **OPTIONS).estimate
    assert found.dims == ("level", dim)
    assert_allclose(found, np.diagonal(twin, axis1=1, axis2=2))


def test_samples_off_one_plane_do_not_place_a_section():
    with pytest.raises(xk.InputError, match=r"assign_coords\(y="):
        xk.predict(boreholes(spread=30), "v", targets(x=ALONG), **OPTIONS)


def test_a_grid_with_another_name_for_y_is_no_section():
    rows = ("row", [60.0, 80], {"standard_name": "projection_y_coordinate"})
    grid = targets(x=("x", ALONG, {"axis": "X"}), row=rows)
    assert xk.predict(boreholes(), "v", grid, **OPTIONS).estimate.dims == ("level", "row", "x")


def test_a_row_selected_from_a_grid():
    grid = xk.grid((0, 50, 100, 90), 20, crs=boreholes().crs).expand_dims(level=LEVELS)
    whole, row = (xk.predict(boreholes(), "v", at, **OPTIONS) for at in (grid, grid.isel(y=1)))
    assert_allclose(row.estimate, whole.estimate.isel(y=1))
