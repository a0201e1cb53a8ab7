"""Rasters as samples, and filling their gaps."""

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xkrige as xk
from tests.helpers import CRS, E, centres, flat, points, with_raster
from xkrige.api import partitioned
from xkrige.inputs import lazy_table

pytestmark = pytest.mark.filterwarnings("ignore::xkrige.KrigingWarning")

GRID = xk.grid((0, 0, 60, 50), 2, crs=CRS)
WHOLE = with_raster(GRID, t=lambda x, y: 9 + np.sin(x / 7) * np.cos(y / 9) + x / 30).t
WHOLE += np.random.default_rng(0).normal(0, 0.1, WHOLE.shape)
CLOUD = (np.hypot(WHOLE.y - 20, WHOLE.x - 35) < 9) | ((WHOLE.y + 3 * WHOLE.x) % 22 == 0)
CLOUDY = WHOLE.where(~CLOUD).assign_attrs(units="K")
OPTIONS = {"model": E, "neighbors": 12}


def samples_of(raster):
    values = flat(raster)
    return points(centres(GRID)[np.isfinite(values)], v=values[np.isfinite(values)])


@pytest.mark.parametrize(
    "options", [OPTIONS, {}, {"transform": "sqrt", "model": "spherical"}], ids=str
)
def test_valid_cells_stay_and_gaps_are_predicted(options):
    filled = CLOUDY.krige.fill_gaps(**options).compute()
    expected = xk.predict(samples_of(CLOUDY), "v", GRID, **options)
    assert_array_equal(filled.estimate.where(~CLOUD), CLOUDY)
    assert not filled.variance.where(~CLOUD, 0).any()
    assert_allclose(filled.estimate.where(CLOUD), expected.estimate.where(CLOUD))
    assert_allclose(filled.variance.where(CLOUD), expected.variance.where(CLOUD))
    assert_allclose(filled.krige.quantile(0.9).where(~CLOUD), CLOUDY)
    assert (filled.rio.crs, filled.estimate.units) == (CRS, "K")


def test_a_raster_is_data_for_any_verb():
    at = points([(33, 21), (5, 5)])
    assert_allclose(
        xk.predict(CLOUDY, None, at, **OPTIONS).estimate,
        xk.predict(samples_of(CLOUDY), "v", at, **OPTIONS).estimate,
    )
    assert_allclose(
        xk.variogram(CLOUDY, "t").semivariance, xk.variogram(samples_of(CLOUDY), "v").semivariance
    )


def test_a_chunked_raster_is_never_gathered(monkeypatch):
    expected = CLOUDY.krige.fill_gaps(**OPTIONS)
    for module, name in [
        (partitioned, "MAX_SAMPLES"),
        (partitioned, "MOST_GATHERED"),
        (lazy_table, "MOST_GATHERED"),
    ]:
        monkeypatch.setattr(module, name, 50)
    filled = CLOUDY.chunk(10).krige.fill_gaps(**OPTIONS)
    assert filled.estimate.chunks == CLOUDY.chunk(10).chunks
    xr.testing.assert_allclose(filled, expected)


def test_nodata_and_a_single_band():
    stored = (100 * CLOUDY).round().fillna(-1).astype("int16").expand_dims(band=[1])
    filled = stored.assign_attrs(_FillValue=-1, scale_factor=0.01).krige.fill_gaps(**OPTIONS)
    assert filled.estimate.dims == ("band", "y", "x")
    assert_allclose(filled.estimate[0], CLOUDY.krige.fill_gaps(**OPTIONS).estimate, atol=0.02)


@pytest.mark.parametrize("chunks", [None, {"time": 2}], ids=["eager", "chunked"])
def test_step_by_step_with_a_step_that_is_all_cloud(chunks):
    times = pd.to_datetime(["2020-03-05", "2020-03-01", "2020-03-09"])
    other = 2 * WHOLE.where(WHOLE.x > 6)
    cube = xr.concat([CLOUDY, other, CLOUDY * np.nan], pd.Index(times, name="time"))
    filled = (cube.chunk(chunks) if chunks else cube).krige.fill_gaps(**OPTIONS).estimate
    assert filled.indexes["time"].equals(times)
    assert_allclose(filled[0], CLOUDY.krige.fill_gaps(**OPTIONS).estimate)
    assert_allclose(filled[1], other.krige.fill_gaps(**OPTIONS).estimate)
    assert filled[2].isnull().all()


def test_each_band_has_its_own_model():
    bands = xr.concat([CLOUDY, 1000 * CLOUDY], "band")
    variance = bands.krige.fill_gaps(model="exponential", neighbors=12).variance
    assert_allclose(variance[1], 1e6 * variance[0], rtol=0.02)


def test_a_mask_limits_the_gaps_and_other_variables_are_covariates():
    ds = xr.Dataset({"t": CLOUDY, "proxy": 3 * WHOLE})
    filled = ds.krige.fill_gaps("t", covariates="proxy", mask=shapely.box(0, 0, 36, 50), **OPTIONS)
    assert_allclose(filled.estimate, WHOLE.where(~CLOUD | (WHOLE.x < 36)))
    with pytest.raises(xk.InputError, match="variable to fill"):
        ds.krige.fill_gaps()


def test_a_raster_without_any_value():
    with pytest.raises(xk.InputError, match="no rows"):
        (CLOUDY * np.nan).krige.fill_gaps()
