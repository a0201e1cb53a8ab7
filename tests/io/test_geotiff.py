"""What a GeoTIFF holds, and what is left behind when one cannot be written."""

import logging
import signal
from contextlib import contextmanager
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import pytest
import rasterio
import rioxarray
import xarray as xr
from rasterio.env import get_gdal_config
from rasterio.transform import Affine

from tests.pytest_helpers import room_for
from xkrige import InputError, KrigingWarning
from xkrige.geo.placement import SHAPE_ATTR
from xkrige.io.write.creation import creation_options
from xkrige.io.write.geotiff import to_geotiff

NORTH_UP = Affine(10, 0, 1000, 0, -25, 5000)
ROTATED = Affine(8, 6, 1000, 6, -8, 5000)


def field(x, y):
    return x + y / 4096


def centres(transform, rows, columns):
    row, column = np.indices((rows, columns)) + 0.5
    a, b, c, d, e, f = transform[:6]
    return a * column + b * row + c, d * column + e * row + f


def result(rows=20, columns=30, chunks=8, transform=NORTH_UP):
    """A grid whose estimate tells where each cell is."""
    x, y = centres(transform, rows, columns)
    noise = np.random.default_rng(0).random(x.shape)
    ds = xr.Dataset(
        {"variance": (("y", "x"), noise), "estimate": (("y", "x"), field(x, y))},
        attrs={"krige_model": "Nugget(1)", "krige_samples": 4, "other": "no"},
    ).chunk(chunks)
    if transform.b:
        ds = ds.assign_coords(xc=(("y", "x"), x), yc=(("y", "x"), y))
    else:
        ds = ds.assign_coords(x=x[0], y=y[:, 0])
    return ds.rio.write_crs(32631).rio.write_transform(transform)


def row_of(*values):
    ds = result(1, len(values))
    return ds.estimate.copy(data=np.array([values])).chunk(1)


def read(path):
    with rasterio.open(path) as file:
        return file.read()


def assert_in_place(path):
    with rasterio.open(path) as file:
        expected = field(*centres(file.transform, *file.shape))
        np.testing.assert_allclose(file.read(1), expected, rtol=1e-7)
        return file.transform


@pytest.fixture
def path(tmp_path):
    return tmp_path / "map.tif"


def test_defaults(path):
    ds = result().assign(number=1.0)
    assert to_geotiff(ds, str(path)) == path
    assert list(path.parent.iterdir()) == [path]
    with rasterio.open(path) as file:
        assert file.descriptions == ("estimate", "variance")
        assert (file.crs.to_epsg(), file.transform) == (32631, NORTH_UP)
        assert np.isnan(file.nodata)
        assert (file.profile["compress"], file.profile["tiled"]) == ("deflate", True)
        assert file.tags().items() >= {("krige_model", "Nugget(1)"), ("krige_samples", "4")}
        assert "other" not in file.tags()
        np.testing.assert_array_equal(file.read(2), ds.variance.astype("float32"))


def marked_by_axis(ds):
    ds = ds.rename(x="east", y="north")
    return ds.assign_coords(
        east=ds.east.assign_attrs(axis="X"), north=ds.north.assign_attrs(axis="Y")
    )


@pytest.mark.parametrize("computed", [False, True])
@pytest.mark.parametrize(
    "change",
    [
        lambda ds: ds.isel(y=slice(None, None, -1)),
        lambda ds: ds.isel(x=slice(None, None, -1)).transpose("x", "y"),
        lambda ds: ds.isel(x=slice(3, None, 11), y=slice(17, 2, -2)),
        lambda ds: ds.isel(y=[5]),
        lambda ds: ds.isel(y=[5], x=[7]),
        lambda ds: ds.rename(x="lon", y="lat"),
        lambda ds: ds.rename(x="longitude", y="latitude"),
        marked_by_axis,
        lambda ds: ds.drop_vars(["x", "y"]),
        lambda ds: ds.assign_coords(x=ds.x.astype("float32"), y=ds.y.astype("float32")),
        lambda ds: ds.assign(variance=ds.variance.compute().T),
        lambda ds: ds.assign(variance=ds.variance.chunk(x=13, y=-1)),
        lambda ds: ds.estimate.rename(None) * 1,
        lambda ds: ds.rename(spatial_ref="crs").drop_encoding(),
    ],
)
def test_every_value_lies_at_its_coordinates(path, change, computed):
    ds = change(result().compute() if computed else result())
    transform = assert_in_place(to_geotiff(ds, path, blocksize=16))
    assert transform.a > 0 > transform.e
    with rasterio.open(path) as file:
        assert file.crs.to_epsg() == 32631


def test_the_origin_is_the_corner_of_the_first_cell(path):
    ds = xr.DataArray(np.zeros((2, 3)), {"y": [15.0, 5.0], "x": [5.0, 15.0, 25.0]})
    with rasterio.open(to_geotiff(ds, path)) as file:
        assert file.transform == Affine(10, 0, 0, 0, -10, 20)


def test_a_south_up_row_keeps_its_cell_size(path):
    to_geotiff(result(1, 3, transform=Affine(10, 0, 0, 0, 25, 100)), path)
    assert assert_in_place(path) == Affine(10, 0, 0, 0, -25, 125)


def test_the_stored_transform_is_kept_to_the_last_digit(path):
    transform = Affine(0.1, 0, 3.3, 0, -1 / 3, 51.7)
    assert assert_in_place(to_geotiff(result(transform=transform), path)) == transform


def test_no_crs(path):
    assert_in_place(to_geotiff(result().drop_vars("spatial_ref"), path))
    with rasterio.open(path) as file:
        assert file.crs is None


@pytest.mark.parametrize("cog", [False, True])
def test_a_crs_that_geotiff_has_no_keys_for(path, cog):
    pole = "+proj=ob_tran +o_proj=longlat +o_lon_p=0 +o_lat_p=40 +lon_0=10 +R=6371229"
    with rasterio.open(to_geotiff(result().rio.write_crs(pole), path, cog=cog)) as file:
        assert "ob_tran" in file.crs.to_wkt()


def test_rotated_grids(path):
    ds = result(transform=ROTATED)
    assert assert_in_place(to_geotiff(ds, path)) == ROTATED
    assert_in_place(to_geotiff(ds.isel(x=slice(25, 2, -3), y=slice(4, 9)).transpose(), path))
    assert_in_place(to_geotiff(ds.isel(y=[4]), path))
    bare = ds.drop_vars(["xc", "yc"])
    bare.spatial_ref.attrs[SHAPE_ATTR] = "20 30"
    assert assert_in_place(to_geotiff(bare, path)) == ROTATED
    with pytest.raises(InputError, match="was cut"):
        to_geotiff(bare.isel(x=slice(2, None)), path)
    with pytest.raises(InputError, match="curvilinear"):
        to_geotiff(ds.assign_coords(xc=ds.xc**2), path)


@pytest.mark.parametrize("chunks", [{}, {"date": 1}, {"date": 2, "term": 1}])
@pytest.mark.parametrize("options", [{}, {"interleave": "pixel"}, {"cog": True}])
def test_a_band_for_each_label(path, chunks, options):
    dates = xr.DataArray([1, 2, 3], {"date": pd.date_range("1990-01-01", periods=3)})
    terms = xr.DataArray([1, -1], {"term": ["1", "x"]})
    ds = result()
    ds = ds.assign(estimate=ds.estimate * dates, coefficient=terms * ds.variance * dates)
    to_geotiff(ds.expand_dims(band=[1]).chunk(chunks), path, dtype="float64", **options)
    with rasterio.open(path) as file:
        bands = dict(zip(file.descriptions, file.read(), strict=True))
    assert len(bands) == 10
    assert list(bands)[2:5] == ["estimate 1990-01-03", "variance", "coefficient 1 1990-01-01"]
    np.testing.assert_array_equal(bands["estimate 1990-01-02"], ds.estimate.isel(date=1))
    np.testing.assert_array_equal(bands["coefficient x 1990-01-03"], -3 * ds.variance)


@pytest.mark.parametrize("variables", ["variance", ["variance", "estimate"]])
def test_chosen_variables(path, variables):
    with rasterio.open(to_geotiff(result(), path, variables=variables)) as file:
        assert list(file.descriptions) == np.atleast_1d(variables).tolist()


def test_a_file_that_is_open_can_be_rewritten(path):
    with rioxarray.open_rasterio(to_geotiff(result(), path)) as opened:
        assert_in_place(to_geotiff(opened, path))


@pytest.mark.parametrize("nodata", [np.nan, -9999])
def test_every_overview_of_a_constant_reads_it(path, nodata):
    ds = xr.full_like(result(600, 700, 100), 7)
    to_geotiff(ds.where(ds.x > 1555), path, cog=True, nodata=nodata)
    with rasterio.open(path) as file:
        assert file.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
        assert file.descriptions == ("estimate", "variance")
        assert file.tags()["krige_model"] == "Nugget(1)"
        assert len(file.overviews(1)) == 2
    for level in range(2):
        with rasterio.open(path, overview_level=level) as file:
            assert set(file.read(masked=True).compressed()) == {7}
    assert list(path.parent.iterdir()) == [path]


def test_overviews_are_averages(path):
    ds = result(512, 512, 256)
    with rasterio.open(to_geotiff(ds, path, cog=True), overview_level=0) as file:
        np.testing.assert_allclose(file.read(2), ds.variance.coarsen(x=2, y=2).mean(), rtol=1e-5)


@pytest.mark.parametrize("interleave", ["pixel", "band"])
def test_small_chunks_do_not_swell_the_file(tmp_path, interleave):
    small, whole = (
        to_geotiff(result(600, 700, chunks), tmp_path / f"{chunks}.tif", interleave=interleave)
        for chunks in (100, 1000)
    )
    assert small.stat().st_size == whole.stat().st_size
    np.testing.assert_array_equal(read(small), read(whole))


@pytest.mark.parametrize(
    ("values", "options", "pixels", "tag"),
    [
        ((0, np.nan, np.inf), {"nodata": -9999}, [0, -9999, np.inf], -9999),
        ((1, np.nan), {"nodata": -0.1}, [1, np.float32(-0.1)], np.float32(-0.1)),
        ((1, np.nan), {"nodata": None}, [1, np.nan], None),
        ((1.6, -1.6, np.nan), {"dtype": "int16", "nodata": -9999}, [2, -2, -9999], -9999),
        ((0, 255), {"dtype": np.uint8}, [0, 255], None),
        ((True, False), {"dtype": "uint8"}, [1, 0], None),
    ],
)
def test_nodata_tag_and_pixels_agree(path, values, options, pixels, tag):
    with rasterio.open(to_geotiff(row_of(*values), path, **options)) as file:
        np.testing.assert_array_equal(file.read(1)[0], pixels)
        assert file.nodata == tag


@pytest.mark.parametrize(
    ("value", "options", "message"),
    [
        (1e39, {}, "does not fit"),
        (255.6, {"dtype": "uint8", "nodata": 0}, "does not fit"),
        (np.inf, {"dtype": "int32", "nodata": 0}, "does not fit"),
        (0.0, {"nodata": 0}, "read back as missing"),
        (0.3, {"dtype": "uint8", "nodata": 0}, "read back as missing"),
        (np.nan, {"dtype": "uint8", "nodata": None}, "missing cells"),
    ],
)
def test_values_that_cannot_be_stored(path, value, options, message):
    with pytest.raises(InputError, match=message):
        to_geotiff(row_of(1, value), path, **options)
    assert not list(path.parent.iterdir())


@pytest.mark.parametrize("cog", [False, True])
def test_four_bands_of_bytes_are_not_colours(path, cog):
    flags = row_of(0, 1).expand_dims(z=4)
    with rasterio.open(to_geotiff(flags, path, dtype="uint8", cog=cog)) as file:
        assert {kind.name for kind in file.colorinterp} == {"gray", "undefined"}


def never(*args, **kwargs):
    raise AssertionError("computed")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variables": ["estimat"]}, "'variance', 'estimate'"),
        ({"variables": []}, "one or more"),
        ({"variables": ["estimate"] * 2}, "each once"),
        ({"dtype": "complex64"}, "dtype must be"),
        ({"dtype": "flaot"}, "dtype must be"),
        ({"dtype": "int16"}, "nodata=32767"),
        ({"dtype": "uint8", "nodata": -9999}, "does not fit"),
        ({"dtype": "int16", "nodata": 0.5}, "does not fit"),
        ({"nodata": 1e300}, "does not fit"),
        ({"nodata": "none"}, "must be a number"),
        ({"compres": "lzw"}, "COMPRES"),
        ({"compres": "lzw", "cog": True}, "COMPRES"),
        ({"compress": "zip9"}, "ZIP9"),
        ({"compress": "zip9", "cog": True}, "ZIP9"),
        ({"compress": "jpeg"}, "cannot use"),
        ({"compress": "lzw", "COMPRESS": "zstd"}, "conflicts"),
        ({"compress": "lzw", "zlevel": 9}, "applies to"),
        ({"zlevel": 99}, "cannot use"),
        ({"compress": None, "predictor": 2}, "does not go with"),
        ({"overview_resampling": "nearest"}, "OVERVIEW_RESAMPLING"),
        ({"blocksize": 100}, "multiple of 16"),
        ({"blockxsize": 128, "blockysize": 256, "cog": True}, "square"),
        ({"tiled": False}, "always tiled"),
        ({"crs": 4326}, "cannot be set"),
    ],
)
def test_bad_options_are_refused_before_computing(path, options, message):
    with dask.config.set(scheduler=never), pytest.raises(InputError, match=message):
        to_geotiff(result(), path, **options)
    assert not list(path.parent.iterdir())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda ds: ds.isel(x=[0, 1, 3]), "irregular"),
        (lambda ds: ds.isel(x=[0, 0]), "irregular"),
        (lambda ds: ds.isel(x=slice(0, 0)), "empty"),
        (lambda ds: ds.isel(y=0), "single row"),
        (lambda ds: ds.isel(y=[0]).drop_vars("spatial_ref"), "cell size"),
        (lambda ds: ds.drop_vars(["x", "y", "spatial_ref"]), "cannot be placed"),
        (lambda ds: ds.astype(str), "real numbers"),
        (lambda ds: xr.Dataset({"estimate": ("geometry", [1.0])}), "like=.*to_geodataframe"),
    ],
)
def test_results_that_are_no_raster(path, change, message):
    with dask.config.set(scheduler=never), pytest.raises(InputError, match=message):
        to_geotiff(change(result()), path)


def test_bad_paths(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        to_geotiff(result(), tmp_path / "missing" / "map.tif")
    with pytest.raises(InputError, match="is a folder"):
        to_geotiff(result(), tmp_path)


@pytest.mark.parametrize("cog", [False, True])
@pytest.mark.parametrize("compress", ["zstd", "LZW", "lerc_deflate", None])
def test_creation_options(path, compress, cog):
    to_geotiff(result(), path, cog=cog, compress=compress, blocksize=128, BIGTIFF=True)
    assert_in_place(path)
    assert path.read_bytes()[2] == 43
    with rasterio.open(path) as file:
        assert file.profile.get("compress") == (compress and compress.lower())
        assert file.block_shapes[0] == (128, 128)


@pytest.mark.parametrize("cog", [False, True])
def test_sparse_files(path, cog):
    assert np.isnan(read(to_geotiff(result() * np.nan, path, sparse_ok=True, cog=cog))).all()


@pytest.mark.parametrize(("side", "bigtiff"), [(10_000, "NO"), (24_000, "YES")])
def test_bigtiff_follows_the_uncompressed_size(side, bigtiff):
    for options in creation_options({}, (2, side, side), np.dtype("float32"), cog=True):
        assert options["bigtiff"] == bigtiff


@pytest.mark.parametrize(("progress", "shown"), [(True, True), (False, False), (None, False)])
def test_progress(path, capsys, progress, shown):
    to_geotiff(result(), path, progress=progress)
    assert ("100%" in capsys.readouterr().err) == shown


def test_a_computed_result_warns_from_its_status(path):
    ds = result().compute()
    ds["status"] = xr.full_like(ds.estimate, 2, "uint8")
    with pytest.warns(KrigingWarning, match="^600 target"):
        to_geotiff(ds, path, variables="estimate")


def test_sidecars_of_a_replaced_file_are_cleared(path):
    to_geotiff(result(), path)
    for name in ("map.tif.aux.xml", "map.tif.ovr", "map.tif.msk", "map.tfw", "map.prj"):
        path.with_name(name).touch()
    to_geotiff(result(), path)
    assert {each.name for each in path.parent.iterdir()} == {"map.tif", "map.prj"}


def test_overviews_in_an_aux_file_go_only_with_their_own_map(path):
    aux = to_geotiff(result(), path).with_suffix(".aux")
    aux.write_text("from a report of the same name")
    to_geotiff(result(), path)
    assert aux.exists()
    aux.unlink()
    with rasterio.Env(USE_RRD="YES"), rasterio.open(path, "r+") as file:
        file.build_overviews([2])
    assert aux.exists()
    to_geotiff(result(), path)
    assert not aux.exists()


def test_the_new_file_is_kept_if_the_old_one_is_locked(path, monkeypatch):
    def replace(draft, target, real=Path.replace):
        if target == path:
            raise PermissionError("in use")
        return real(draft, target)

    path.write_text("earlier")
    monkeypatch.setattr(Path, "replace", replace)
    with pytest.raises(PermissionError, match="kept as") as caught:
        to_geotiff(result(), path)
    (kept,) = set(path.parent.iterdir()) - {path}
    assert kept.name in str(caught.value) and path.read_text() == "earlier"
    with rasterio.open(kept) as file:
        assert file.shape == (20, 30)


def test_a_link_is_written_through(path):
    link = path.with_name("link.tif")
    link.symlink_to(path)
    to_geotiff(result(), link)
    assert link.is_symlink()
    assert_in_place(path)


@contextmanager
def leaving_all_as_it_was(path):
    path.write_bytes(b"earlier")
    path.with_name("map.tif.ovr").touch()
    cache, logger = get_gdal_config("GDAL_CACHEMAX"), logging.getLogger("rasterio._env")
    loud = logger.isEnabledFor(logging.INFO)
    yield
    assert path.read_bytes() == b"earlier"
    assert {each.name for each in path.parent.iterdir()} == {"map.tif", "map.tif.ovr"}
    assert get_gdal_config("GDAL_CACHEMAX") == cache
    assert logger.isEnabledFor(logging.INFO) == loud
    assert not logger.filters


@pytest.mark.parametrize("cog", [False, True])
@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_a_failed_or_interrupted_write(path, error, cog):
    def spoil(block, block_id=None):
        if block_id == (1, 1):
            signal.raise_signal(signal.SIGINT) if error is KeyboardInterrupt else 1 / 0
        return block

    estimate = result(80, 80).estimate
    spoilt = estimate.copy(data=estimate.data.map_blocks(spoil, meta=np.empty((0, 0))))
    with leaving_all_as_it_was(path), pytest.raises(error):
        to_geotiff(spoilt, path, cog=cog)


@pytest.mark.parametrize("share", [0.3, 0.9, 0.99999])
@pytest.mark.parametrize("options", [{}, {"num_threads": 1}, {"interleave": "band"}, {"cog": True}])
@pytest.mark.parametrize("silenced", [logging.NOTSET, logging.CRITICAL])
def test_a_full_disk(path, caplog, options, share, silenced):
    ds = result(520, 520, 256)
    size = int(to_geotiff(ds, path, **options).stat().st_size * share)
    logging.disable(silenced)
    try:
        with leaving_all_as_it_was(path), pytest.raises(OSError, match="full"), room_for(size):
            to_geotiff(ds, path, **options)
    finally:
        logging.disable(logging.NOTSET)
    assert all(record.levelno > max(silenced, logging.INFO) for record in caplog.records)
