"""Input that can be kriged but is probably a mistake gets a warning, and its near miss none."""

import numpy as np
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose

import xkrige as xk
from tests.helpers import (
    CRS,
    E,
    coordinates,
    kriging_warnings,
    points,
    scattered,
    shapes,
    with_raster,
)


def height(x, y):
    return 300 + x + 40 * np.sin(y / 15)


@pytest.fixture
def ds():
    return with_raster(xk.grid((0, 0, 100, 100), 2, crs=CRS), h=height)


class TestTwoSourcesOfACovariate:
    def test_a_column_in_other_units(self, samples, ds):
        metres = height(*coordinates(samples).T) + np.random.default_rng(0).normal(0, 5, 60)
        ds.krige.predict(samples.assign(h=metres), "v", model=E, covariates=["h"])
        with pytest.warns(xk.KrigingWarning, match="'h' from their column.*disagree"):
            ds.krige.predict(samples.assign(h=metres * 3.28), "v", model=E, covariates=["h"])

    def test_a_template_with_the_rasters_name(self, samples, ds):
        ds.krige.predict(samples, "v", model=E, covariates={"h": ds.h.copy()})
        with pytest.warns(xk.KrigingWarning, match="their own column or variable"):
            ds.krige.predict(samples, "v", model=E, covariates={"h": np.sqrt(ds.h)})

    def test_an_unrelated_column_of_the_targets(self, samples, ds):
        halves = shapely.box(0, 0, 50, 100), shapely.box(50, 0, 100, 100)
        ds.krige.predict(samples, "v", shapes(*halves, h=[325, 375]), model=E, covariates=["h"])
        with pytest.warns(xk.KrigingWarning, match="disagree"):
            ds.krige.predict(samples, "v", shapes(*halves, h=[1, 2]), model=E, covariates=["h"])

    def test_a_fit_leaves_the_targets_to_the_dataset(self, samples, ds):
        fitted = xk.fit(samples, "v", model=E, fixed=["scale"], covariates=ds)
        later, at = ds.assign(h=ds.h + 5), points([(31, 41), (71, 21)])
        on_grid = later.krige.predict(samples, "v", model=fitted).estimate
        at_points = later.krige.predict(samples, "v", at, model=fitted).estimate
        assert_allclose(at_points, [on_grid.sel(x=31, y=41), on_grid.sel(x=71, y=21)])
        with pytest.warns(xk.KrigingWarning, match="take the Fit's raster"):
            beyond = later.isel(x=slice(5)).krige.predict(samples, "v", at, model=fitted)
        assert_allclose(beyond.estimate, xk.predict(samples, "v", at, model=fitted).estimate)

    def test_one_level_of_a_cube(self, samples, ds):
        data = samples.assign(z=np.arange(60.0), h=np.arange(60.0) ** 2)
        level = ds.assign(h=0 * ds.h + 4).expand_dims(z=[2.0])
        assert level.krige.predict(data, "v", model=E, z="z", covariates=["h"]).estimate.count()


def test_a_crs_opened_as_a_variable_is_no_covariate(samples, ds, grid, tmp_path):
    ds.rio.write_crs(CRS).to_netcdf(tmp_path / "h.nc")
    opened = xr.load_dataset(tmp_path / "h.nc")
    assert "spatial_ref" in opened.data_vars
    found, expected = (xk.predict(samples, "v", grid, model=E, covariates=c) for c in (opened, ds))
    assert_allclose(found.estimate, expected.estimate)


@pytest.mark.parametrize("is_raster", [False, True])
def test_a_mask_elsewhere(samples, grid, is_raster):
    def mask(left):
        edges = left, 40, left + 4, 44
        raster = with_raster(xk.grid(edges, 2, crs=CRS), m=np.add).m
        return raster if is_raster else shapes(shapely.box(*edges))

    xk.predict(samples, "v", grid, model=E, mask=mask(50))
    with pytest.warns(xk.KrigingWarning, match="mask and the targets do not overlap"):
        xk.predict(samples, "v", grid, model=E, mask=mask(5000))


@pytest.mark.parametrize(
    "options, words",
    [
        ({"model": xk.Spherical(1, range=2)}, "range is 2 m"),
        ({"neighbors": xk.Search(radius=1)}, "radius is 1 m"),
    ],
)
def test_lengths_in_degrees(options, words):
    data = scattered(50, size=5, crs="EPSG:4326")
    with pytest.warns(xk.KrigingWarning, match=words):
        xk.predict(data, "v", data, **{"model": xk.Spherical(1, range=2e5)} | options)


def test_a_short_range_suits_clusters_in_degrees():
    site = coordinates(scattered(40, size=0.01))
    data = points([*site, *site + 5], "EPSG:4326", v=np.arange(80.0))
    assert xk.predict(data, "v", data, model=xk.Spherical(1, range=150)).estimate.count() == 80


def test_a_mask_on_a_row_of_unknown_height(samples):
    row = xr.DataArray([[True, False, True]], {"y": [50], "x": [10, 20, 30]}).rio.write_crs(CRS)
    assert xk.predict(samples, "v", row, model=E, mask=row).estimate.count() == 2


def test_averages_contradict_a_fit_of_totals(grid):
    boxes = [shapely.box(x, y, x + 20, y + 20) for x in range(0, 80, 20) for y in range(0, 80, 20)]
    data = shapes(*boxes, v=np.sin(np.arange(16)) + np.arange(16))
    with kriging_warnings():
        fitted = xk.fit(data, "v", model="exponential", extensive=True)
    xk.predict(data, "v", grid, model=fitted, noise=False)
    with pytest.raises(xk.InputError, match="extensive=False conflicts"):
        grid.krige.predict(data, "v", model=fitted, extensive=False)
