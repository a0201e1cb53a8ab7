"""Maps of classes as GeoTIFF, read back with GDAL."""

from xml.etree import ElementTree

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import shapely
from numpy.testing import assert_array_equal
from rasterio.enums import ColorInterp

import xkrige as xk
from tests.helpers import CRS, E, shapes, soils

LABELS = ["007", '<b>clay</b> & "silt"', "löss, $1"]
GRID = xk.grid((0, 0, 100, 100), 0.5, crs=CRS)


def relabelled():
    return soils().replace({"soil": dict(zip(["clay", "loam", "sand"], LABELS, strict=True))})


@pytest.fixture(scope="module")
def result():
    return xk.predict_classes(relabelled(), "soil", GRID, model=E, mask=shapely.box(0, 0, 80, 100))


def labels_seen_by_gdal(path, band=1):
    """A band's category names and its attribute table's classes, as GDAL copies them to a VRT."""
    rasterio.shutil.copy(path, path.with_suffix(".vrt"), driver="VRT")
    entry = ElementTree.parse(path.with_suffix(".vrt")).find(f"VRTRasterBand[@band='{band}']")
    return [name.text for name in entry.iter("Category")], [r[1].text for r in entry.iter("Row")]


def test_the_first_band_is_the_class_with_its_labels(result, tmp_path):
    path = result.krige.to_geotiff(tmp_path / "soil.tif")
    assert labels_seen_by_gdal(path) == (LABELS, LABELS)
    assert labels_seen_by_gdal(path, 2) == ([], [])
    with rasterio.open(path) as file:
        assert file.descriptions == (
            "most_likely",
            *(f"probability {x}" for x in LABELS),
            "entropy",
        )
        assert [file.tags(1)[f"class_{i}"] for i in range(3)] == LABELS
        assert_array_equal(file.read(1), result.most_likely.where(result.most_likely >= 0))


@pytest.mark.parametrize("options", [{}, {"cog": True, "blocksize": 128}, {"dtype": "uint16"}])
def test_the_class_alone_has_a_colour_table(result, tmp_path, options):
    path = result.most_likely.krige.to_geotiff(tmp_path / "soil.tif", **options)
    assert labels_seen_by_gdal(path) == (LABELS, LABELS)
    with rasterio.open(path) as file:
        assert file.dtypes == (options.get("dtype", "uint8"),)
        assert file.colorinterp == (ColorInterp.palette,)
        assert len({file.colormap(1)[i] for i in range(3)}) == 3
        assert_array_equal(file.read(1, masked=True).astype(int).filled(-1), result.most_likely)


def test_overviews_invent_no_class(result, tmp_path):
    result = result.assign(most_likely=result.most_likely.where(result.most_likely != 1, 0))
    path = result.krige.to_geotiff(tmp_path / "soil.tif", cog=True, blocksize=128)
    with rasterio.open(path, overview_level=0) as file:
        assert set(file.read(1, masked=True).compressed()) == {0, 2}


def test_the_labels_share_their_file_with_a_crs(result, tmp_path):
    crs = "+proj=ob_tran +o_proj=longlat +o_lat_p=40 +lon_0=10 +datum=WGS84"
    path = result.rio.write_crs(crs).krige.to_geotiff(tmp_path / "soil.tif")
    assert labels_seen_by_gdal(path) == (LABELS, LABELS)
    with rasterio.open(path) as file:
        assert "ob_tran" in file.crs.to_proj4()


def test_labels_follow_renaming_but_not_selection(result, tmp_path):
    renamed = result.assign_coords({"class": ["a", "b", "c"]})
    assert labels_seen_by_gdal(renamed.krige.to_geotiff(tmp_path / "a.tif"))[0] == ["a", "b", "c"]
    some = result.isel({"class": [2]})
    assert labels_seen_by_gdal(some.krige.to_geotiff(tmp_path / "b.tif"))[0] == LABELS


def test_old_labels_go_with_the_old_file(result, tmp_path):
    result.krige.to_geotiff(tmp_path / "soil.tif")
    result.entropy.krige.to_geotiff(tmp_path / "soil.tif")
    assert [file.name for file in tmp_path.iterdir()] == ["soil.tif"]


def test_polygons_are_burnt_with_their_labels(tmp_path):
    result = xk.predict_classes(relabelled(), "soil", shapes(shapely.box(0, 0, 30, 30)), model=E)
    path = result.most_likely.krige.to_geotiff(tmp_path / "soil.tif", like=GRID)
    assert labels_seen_by_gdal(path)[0] == LABELS
    with rasterio.open(path) as file:
        assert np.unique(file.read(1)).tolist() == [result.most_likely.values[0], 255]
