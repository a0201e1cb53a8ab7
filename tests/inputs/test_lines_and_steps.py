"""Lines as data, and covariates that vary by step."""

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose

import xkrige as xk
from tests.helpers import CRS, E, assert_same, krige, points, scattered, shapes, with_raster

pytestmark = pytest.mark.filterwarnings("ignore::xkrige.KrigingWarning")

GRID = xk.grid((0, 0, 100, 100), 5, crs=CRS)
RADII = np.arange(8, 50, 8.0)
HILL = shapes(
    *(shapely.Point(50, 50).buffer(radius, 64).exterior for radius in RADII),
    shapely.Point(50, 50),
    v=100 - np.append(RADII, 0) ** 2 / 25,
)


def test_a_surface_from_contours_and_a_spot_height():
    result = krige(HILL, GRID, None, contours=True)
    radius = np.hypot(GRID.y - 50, GRID.x - 50)
    assert abs(result.estimate - (100 - radius**2 / 25)).where(radius < 48).max() < 0.6
    assert_same(krige(HILL[::-1], GRID, None, contours=True), result, 1e-6)


def test_a_contours_value_holds_all_along_it_and_a_lines_is_its_average():
    lines = shapes(
        *(shapely.LineString([(0, y), (100, y)]) for y in (20, 50)),
        shapely.Point(10, 26),
        v=[1, 2, 9],
    )
    along, model = points([(x, 20) for x in range(2, 100, 7)]), xk.Matern(1, scale=9, nu=1.5)
    assert_allclose(krige(lines, along, model, contours=True).estimate, 1, atol=0.1)
    assert np.ptp(krige(lines, along, model).estimate.values) > 2
    assert_allclose(krige(lines, lines[["geometry"]], model).estimate, lines.v, atol=0.01)


def test_whole_contours_are_held_out_and_a_fit_remembers(tmp_path):
    fitted = xk.load_model(
        xk.fit(HILL, "v", model="exponential", contours=True).save(tmp_path / "m.json")
    )
    checked = xk.cross_validate(HILL, "v", model=fitted)
    assert checked.attrs["krige_folds"] == "7 folds"
    assert checked.attrs["krige_rmse"] > 1
    with pytest.raises(xk.InputError, match="is for lines"):
        krige(scattered(9), GRID, contours=True)


DAYS = pd.date_range("2023-08-01", periods=3, name="day")
RADAR = xr.concat(
    [
        with_raster(GRID, radar=lambda x, y, k=k: np.sin(x / (9 + 4 * k)) + y / 90).radar
        for k in range(3)
    ],
    DAYS,
)
GAUGES = pd.concat(scattered(30, seed=k).assign(day=day) for k, day in enumerate(DAYS[:0:-1]))


@pytest.mark.parametrize(
    "at",
    [
        GRID,
        xk.grid((10, 10, 80, 80), 7, crs=CRS),
        shapes(shapely.box(20, 20, 40, 50), shapely.Point(7, 9)),
    ],
    ids=["aligned", "other-grid", "geometries"],
)
def test_each_step_has_its_own_layer(at):
    stack = krige(GAUGES, at, by="day", covariates={"radar": RADAR.chunk(day=1)}, chunks=6)
    for day, gauges in GAUGES.groupby("day"):
        alone = krige(gauges, at, covariates={"radar": RADAR.sel(day=day, drop=True)})
        assert_same(stack.sel(day=day, drop=True), alone)


def test_the_grids_own_variable_and_the_other_verbs():
    ds, options = RADAR.to_dataset(), {"model": E, "by": "day", "covariates": "radar"}
    kriged = ds.krige.predict(GAUGES, "v", **options)
    assert kriged.estimate.dims == ("day", "y", "x")
    fields = ds.krige.simulate(GAUGES, "v", n=200, seed=0, **options)
    assert abs(fields.mean("realization") - kriged.estimate).mean() < 0.1
    options["covariates"] = ds
    assert xk.cross_validate(GAUGES, "v", **options).attrs["krige_count"] == 60


def test_a_step_without_a_layer_is_named():
    with pytest.raises(xk.InputError, match="no layer for 1 step.*2023-08-03"):
        krige(GAUGES, GRID, by="day", covariates={"radar": RADAR[:2]})
