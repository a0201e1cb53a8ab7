"""Grids as NetCDF files hold them, each beside its plain twin."""

import numpy as np
import pyproj
import pytest
import rasterio
import shapely
import xarray as xr
from numpy.testing import assert_allclose

import xkrige as xk
from tests.helpers import points, shapes

MODEL = xk.Nugget(0.1) + xk.Exponential(1, scale=30_000)
EAST, NORTH = {"units": "degreeE"}, {"units": "degreeN"}
LON, LAT = np.arange(20.1, 21, 0.2), np.arange(60.1, 60.8, 0.2)


def scatter(low, high, crs):
    rng = np.random.default_rng(4)
    return points(rng.uniform(low, high, (20, 2)), crs, v=rng.normal(size=20))


def estimate(samples, at, **options):
    return xk.predict(samples, "v", at, model=MODEL, **options).estimate.compute()


@pytest.fixture
def in_utm():
    return scatter((400e3, 6000e3), (440e3, 6030e3), 32634)


@pytest.fixture
def in_degrees():
    return scatter((20, 60), (21, 60.8), 4326)


def relief(units="m", metres=1.0):
    x, y = np.arange(398e3, 444e3, 4000), np.arange(6032e3, 5996e3, -4000)
    coords = {"y": ("y", y / metres, {"units": units}), "x": ("x", x / metres, {"units": units})}
    values = np.sin(x / 9000) + np.cos(y / 7000)[:, None]
    return xr.DataArray(values, coords, ("y", "x")).rio.write_crs(32634)


@pytest.mark.parametrize("unit", [("kilometres", 1000), ("ft", 0.3048), ("100 m", 100)])
def test_coordinates_in_other_units(in_utm, unit, tmp_path):
    plain, other = relief(), relief(*unit).rio.write_transform()
    twin = estimate(in_utm, plain, covariates={"h": plain}, mask=plain > 0, support="cell")
    found = estimate(in_utm, other, covariates={"h": other}, mask=other > 0, support="cell")
    assert_allclose(found, twin, atol=1e-6)
    assert found.x.units == unit[0]
    with rasterio.open(found.krige.to_geotiff(tmp_path / "v.tif")) as file:
        assert_allclose(file.bounds, plain.rio.bounds())


def test_a_false_origin_in_kilometres(in_utm):
    mapping = pyproj.CRS(32634).to_cf() | {"false_easting": 500.0}
    del mapping["crs_wkt"]
    grid = relief("km", 1000).assign_coords(spatial_ref=((), 0, mapping))
    assert_allclose(estimate(in_utm, grid), estimate(in_utm, relief()), atol=1e-6)


def test_units_left_from_a_conversion(in_utm):
    with pytest.warns(xk.KrigingWarning, match="too large") as caught:
        found = estimate(in_utm, relief("km"))
    assert len(caught) == 1
    assert_allclose(found, estimate(in_utm, relief()))


def plain_degrees():
    return xr.Dataset(coords={"y": LAT, "x": LON}).rio.write_crs(4326)


def weather_model(steps):
    dims = "Time", "south_north", "west_east"
    lon, lat = (np.repeat(each[None], steps, 0) for each in np.meshgrid(LON, LAT))
    staggered = *dims[:2], "west_east_stag"
    coords = {
        "XLONG_U": (staggered, lon[..., :-1], EAST),
        "XLAT_U": (staggered, lat[..., :-1], NORTH),
        "XLONG": (dims, lon, EAST),
        "XLAT": (dims, lat, NORTH),
    }
    return xr.Dataset({"HGT": (dims, np.sin(9 * lon) + lat)}, coords)


@pytest.mark.parametrize(
    "grid",
    [
        xr.Dataset(coords={"j": ("j", LAT, NORTH), "i": ("i", LON, EAST)}),
        xr.Dataset(coords={"phi": ("row", LAT, NORTH), "lam": ("column", LON, EAST)}),
        weather_model(3),
        weather_model(1).HGT,
        weather_model(1).reset_coords(),
        weather_model(1).assign_coords(south_north=range(4), west_east=range(5)),
    ],
)
def test_degrees_under_any_names(in_degrees, grid, tmp_path):
    found = estimate(in_degrees, grid)
    assert_allclose(found, estimate(in_degrees, plain_degrees()))
    with rasterio.open(found.krige.to_geotiff(tmp_path / "v.tif")) as file:
        assert_allclose(file.bounds, (20, 60, 21, 60.8))


def test_a_weather_models_covariate(in_degrees):
    model = weather_model(1)
    plain = plain_degrees().assign(HGT=(("y", "x"), model.HGT.values[0]))
    twin = estimate(in_degrees, plain, covariates=["HGT"])
    assert_allclose(estimate(in_degrees, model, covariates=["HGT"]), twin)
    assert_allclose(estimate(in_degrees, plain_degrees(), covariates={"h": model.HGT}), twin)


def test_a_moving_nest_is_refused(in_degrees):
    grid = weather_model(2)
    grid.XLONG.values[1] += 0.2
    with pytest.raises(xk.InputError, match="changes along.*isel"):
        estimate(in_degrees, grid)


def test_degrees_by_name_alone(in_degrees):
    with pytest.warns(xk.KrigingWarning, match="WGS 84") as caught:
        found = estimate(in_degrees, xr.Dataset(coords={"Lat": LAT, "Long": LON}))
    assert (len(caught), found.rio.crs) == (1, 4326)
    assert_allclose(found, estimate(in_degrees, plain_degrees()))


@pytest.mark.parametrize(
    "extent, span",
    [
        (points([(172, 50), (-174, 54), (179, 52)], 4326), (172, 186)),
        (points([(352, 50), (6, 54)], 4326), (-8, 6)),
        (points([(-170, 50), (-60, 54), (20, 50), (130, 52)], 4326), (-170, 130)),
        (shapes(shapely.box(176, 0, 180, 2) | shapely.box(-180, 0, -178, 2), crs=4326), (176, 182)),
        ((170, 0, -176, 4), (170, 184)),
    ],
)
def test_a_grid_takes_the_short_way_round(extent, span):
    assert xk.grid(extent, 2, crs=4326).rio.bounds()[::2] == span


@pytest.mark.parametrize(
    "lon, span",
    [
        (np.arange(10, 360, 20), (-180, 180)),
        (np.arange(350.0, 0, -20), (-180, 180)),
        (np.arange(0, 361, 20), (-190, 170)),
        (np.roll(np.arange(-170.0, 180, 20), 5), (-180, 180)),
        (np.arange(230.0, 270, 10), (-135, -95)),
        ([5.0, 15, 345, 355], (-20, 20)),
        ([-175.0, -165, 165, 175], (160, 200)),
        ([185.0, 175, 165], (160, 190)),
        (np.arange(0.05, 360, 0.1).astype("float32"), (-180, 180)),
        (np.arange(300.05, 301, 0.1).astype("float32"), (-60, -59)),
    ],
)
def test_geotiffs_lie_where_a_gis_looks(lon, span, tmp_path):
    values = np.tile(np.sin(np.radians(lon) + 1), (2, 1))
    array = xr.DataArray(values, {"lat": [1.0, 0], "lon": ("lon", lon, EAST)}, ("lat", "lon"))
    array = array.chunk(lon=1 + len(lon) // 3)
    with rasterio.open(array.krige.to_geotiff(tmp_path / "v.tif")) as file:
        assert_allclose(file.bounds[::2], span, atol=1e-3)
        centres = file.xy([0] * file.width, range(file.width))[0]
        assert_allclose(file.read(1)[0], np.sin(np.radians(centres) + 1), atol=1e-4)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("west", [7, 287])
def test_rounded_coordinates(west, dtype, tmp_path):
    centres = (np.arange(50) + 0.5) / 120
    coords = {"y": (46 - centres).round(3), "x": (west + centres).round(3)}
    coords = {name: values.astype(dtype) for name, values in coords.items()}
    array = xr.DataArray(np.ones((50, 50)), coords).rio.write_crs(4326)
    with rasterio.open(array.krige.to_geotiff(tmp_path / "v.tif")) as file:
        assert_allclose(file.res, 1 / 120, rtol=0.005)


def test_a_projection_in_grads_is_not_distorted():
    samples = scatter((560e3, 150e3), (640e3, 230e3), 27563)
    estimate(samples, samples)


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
@pytest.mark.parametrize("crs", [4326, 2264])
def test_gdal_places_a_result_in_netcdf(crs, tmp_path):
    grid = xr.Dataset(coords={"y": [12.5, 11.5, 10.5], "x": [3.5, 4.5]}).rio.write_crs(crs)
    found = estimate(scatter((3, 10), (5, 13), crs), grid)
    found.to_netcdf(tmp_path / "v.nc")
    assert not grid.x.attrs
    with rasterio.open(f"netcdf:{tmp_path / 'v.nc'}:estimate") as file:
        assert_allclose(file.bounds, (3, 10, 5, 13))
        assert_allclose(file.read(1), found)


class TestPackedBands:
    @pytest.fixture
    def stored(self):
        packing = {"scales": (0.1, 0.2), "offsets": (0.0, -1.0), "long_name": ("wet", "dry")}
        return relief().expand_dims(band=["wet", "dry"]).assign_attrs(packing)

    @pytest.mark.parametrize("labels", [["wet", "dry"], [1, 2], [0, 1], [490, 705]])
    def test_thresholds(self, in_utm, stored, labels):
        result = xk.predict(in_utm, "v", relief(), model=MODEL)
        found = result.krige.exceedance(stored.assign_coords(band=labels))
        assert_allclose(found.isel(band=1), result.krige.exceedance(0.2 * relief() - 1))

    def test_a_band_is_known_by_its_description(self, in_utm, stored):
        grid = relief().to_dataset(name="other")
        samples = in_utm.assign(
            h=0.2 * (np.sin(in_utm.geometry.x / 9000) + np.cos(in_utm.geometry.y / 7000)) - 1
        )
        found = estimate(samples, grid.assign(h=stored.sel(band="dry")), covariates=["h"])
        twin = estimate(samples, grid.assign(h=0.2 * relief() - 1), covariates=["h"])
        assert_allclose(found, twin)

    def test_an_unknown_band_is_refused(self, in_utm, stored):
        with pytest.raises(xk.InputError, match="which band"):
            estimate(in_utm, relief(), covariates={"h": stored.assign_coords(band=[0, 9])[0]})


@pytest.mark.parametrize(
    "mask",
    [
        shapely.box(403e3, 6001e3, 405e3, 6029e3),
        shapely.box(403e3, 6001e3, 404e3, 6002e3) | shapely.box(431e3, 6021e3, 432e3, 6022e3),
        relief() > 9,
        xk.grid((403e3, 6001e3, 405e3, 6003e3), 500, crs=32634)
        .assign(m=(("y", "x"), np.ones((4, 4), bool)))
        .m,
    ],
)
def test_a_mask_that_holds_no_cell(in_utm, mask):
    with pytest.warns(xk.KrigingWarning, match="mask holds the centre of no cell"):
        assert estimate(in_utm, relief(), mask=mask).isnull().all()


def test_a_lazy_map_of_the_globe_is_rolled_as_it_is_written(tmp_path):
    samples = scatter((-180, -70), (180, 70), 4326)
    written = []
    for west in (-180, 0):
        grid = xk.grid((west, -90, west + 360, 90), 10, crs=4326)
        result = xk.predict(samples, "v", grid, model=xk.Exponential(1, scale=3e6), chunks=7)
        with rasterio.open(result.krige.to_geotiff(tmp_path / f"{west}.tif")) as file:
            written.append((file.read(), file.transform))
    assert_allclose(written[0][0], written[1][0], atol=1e-6)
    assert written[0][1] == written[1][1]
