"""`read_points` on one small table, saved in the ways that people save it."""

import gzip
import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import xkrige as xk
from tests.helpers import CRS, coordinates, kriging_warnings, points

TEXT = "x,y,zinc,site\n181072,333611,1022,Stein\n181025,333558,11.5,Meers\n181165,333537,,Urmond\n"
XY = [(181072, 333611), (181025, 333558), (181165, 333537)]
ZINC = [1022, 11.5, np.nan]
EUROPEAN = TEXT.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, name="samples.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return xk.read_points(tmp_path / name, **options)

    return read


def assert_table(frame, column="zinc"):
    assert_array_equal(coordinates(frame), XY)
    assert_array_equal(frame[column], ZINC)


SAVED = {
    "plain": TEXT,
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": TEXT.encode("utf-16-le"),
    "utf-16 big-endian": TEXT.encode("utf-16-be"),
    "gzip": gzip.compress(TEXT.encode()),
    "windows": TEXT.replace("\n", "\r\n") + "\x1a",
    "old mac": TEXT.replace("\n", "\r"),
    "semicolons": TEXT.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "quoted decimal commas": TEXT.replace("11.5", '"11,5"'),
    "separator line": "sep=;\n" + EUROPEAN,
    "pipes": TEXT.replace(",", " | "),
    "blanks": TEXT.replace(",,", ",NA,").replace(",", "   "),
    "title": "Zinc, Meuse survey\nBy: lab 2, 1993\n\n" + TEXT,
    "padded title": "Zinc survey;;;\n;;;\n" + EUROPEAN + ";;;\n",
    "blank rows": TEXT.replace("\n", "\n\n  \n"),
    "a row of dashes": TEXT.replace("site\n", "site\n-,-,-,-\n"),
    "comments": "# x is east\n#" + TEXT + "# end\n",
    "trailing separators": TEXT.replace("\n", ",\n"),
    "quotes": "\n".join(",".join(f'"{c}"' for c in row.split(",")) for row in TEXT.split()),
    "thousands": TEXT.replace("1022", '"1,022"'),
    "spaced thousands": EUROPEAN.replace("1022", "1\u00a0022"),
    "dotted thousands": EUROPEAN.replace("1022", "1.022"),
    "missing marks": TEXT.replace(",,", ",#N/A,"),
    "huge mark": TEXT.replace(",,", ",1E31,"),
    "capitals": TEXT.replace("x,y", " X , Y "),
    "long names": TEXT.replace("x,y", "Easting (m),Northing (m)"),
    "gis names": TEXT.replace("x,y", "POINT_X,POINT_Y"),
    "r row names": '"x" "y" "zinc"\n"1" 181072 333611 1022\n'
    '"2" 181025 333558 11.5\n"3" 181165 333537 NA\n',
    "wkt": "zinc,WKT\n"
    + "".join(f"{z},POINT ({x} {y})\n" for z, (x, y) in zip(ZINC, XY, strict=True)),
    "gslib": "Survey\n3\nXlocation in m\nYlocation in m\nzinc\n"
    "181072\t333611 1022.\n181025 333558 11.5\n181165  333537 1e21\n",
}


@pytest.mark.parametrize("way", SAVED)
def test_any_ordinary_way_of_saving(read, way):
    frame = read(SAVED[way], crs=28992)
    assert_table(frame)
    assert frame.crs == 28992


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (TEXT.replace("Stein", "Stéin").encode("cp1252"), "Line 2.*cp1252.*encoding="),
        (TEXT.replace("site\n", "site\nm,m,ppm,\n"), "line 2"),
        (TEXT + "Source: the lab\n", "line 5"),
        (TEXT.replace(",,Urmond", ""), "line 4, end early"),
        (TEXT.replace("site", "zinc"), "several columns"),
    ],
    ids=["code page", "units", "footnote", "short row", "repeated name"],
)
def test_what_is_mended_is_said(read, content, words):
    with pytest.warns(xk.KrigingWarning, match=words):
        assert_table(read(content))


@pytest.mark.parametrize(
    ("content", "words", "option"),
    [
        (TEXT.replace(",,", ",-9999,"), "-9999 on line 4.*missing=", {"missing": [-9999]}),
        (TEXT.replace("x,y", "a,b"), "'a', 'b'.*x= and y=", {"x": "A", "y": "b"}),
        (TEXT.partition("\n")[2], "names=", {"names": ["x", "y", "zinc", "site"]}),
        (
            TEXT.replace("11.5", '"11,500"').replace("1022", '"1022"'),
            "line 3.*decimal=",
            {"decimal": ","},
        ),
        (EUROPEAN.replace("11,5", "11.500"), "line 3.*decimal=", {"decimal": "."}),
    ],
    ids=["fill value", "unknown names", "no header", "comma", "point"],
)
def test_what_is_ambiguous_is_refused_until_an_option_settles_it(read, content, words, option):
    with pytest.raises(xk.InputError, match=words):
        read(content)
    assert_table(read(content, **option))


def test_a_real_value_that_looks_like_a_fill(read):
    assert read(TEXT.replace(",,", ",-9999,"), missing=[]).zinc[2] == -9999


def test_text_among_numbers_stays_text_and_cannot_be_kriged(read):
    content = TEXT.replace(",,", ",<0.5,")
    with pytest.warns(xk.KrigingWarning, match="'<0.5' on line 4.*missing="):
        frame = read(content)
    with pytest.raises(xk.InputError, match="<0.5"):
        xk.predict(frame, "zinc", frame)
    assert_table(read(content, missing=["<0.5"]))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "empty"),
        ("x,y,v\n", "no rows"),
        (TEXT.replace("11.5", "11,5"), "Line 3.*5 values"),
        (TEXT.replace("181025", "51°N"), "line 3"),
        ("x_old,y_old,x_new,y_new\n1,2,3,4\n", "several pairs"),
        ("lon,lat,v\n45.1,120.2,1\n45.2,120.3,2\n", "swap"),
        ("v,wkt\n1,POINT (1 2)\n2,POINT (1\n", "Line 3"),
        (bytes(range(256)) * 9, "table"),
    ],
)
def test_what_cannot_be_read(read, content, words):
    with kriging_warnings(), pytest.raises(xk.InputError, match=words):
        read(content)


def test_codes_dates_and_flags_keep_their_meaning(read):
    frame = read(
        "x,y,id,day,when,dry\n1,2,007,2020-01-31,01/02/2020,TRUE\n3,4,012,2020-02-01,03/04/2020,false\n"
    )
    assert (frame.id[0], frame.day[0], frame.when[0]) == (
        "007",
        pd.Timestamp("2020-01-31"),
        "01/02/2020",
    )
    assert frame.dry.tolist() == [True, False]


class TestCrs:
    def test_longitude_and_latitude_are_wgs84(self, read):
        frame = read("Lat,Long,v\n50.9,5.7,1\n51,378.5,2\n")
        assert (frame.crs, frame.geometry.x[0]) == (4326, 5.7)

    def test_kilometres_under_those_names_are_never_degrees(self, read):
        content = "Longitude,Latitude,v\n372.1,658.9,1\n303.5,665.9,MISS\n"
        with pytest.warns(xk.KrigingWarning, match="not degrees.*crs="):
            assert read(content).crs is None
        with pytest.raises(xk.InputError, match="not degrees"):
            read(content, crs=4326)

    def test_x_and_y_that_may_be_degrees(self, read):
        with pytest.warns(xk.KrigingWarning, match="may be degrees"):
            assert read("x,y\n5.71234,50.91234\n").crs is None

    def test_the_crs_chooses_between_two_pairs(self, read):
        content = "x,y,lon,lat\n181072,333611,5.7,50.9\n"
        assert (read(content).geometry.x[0], read(content, crs=28992).geometry.x[0]) == (
            5.7,
            181072,
        )


class TestOtherFormats:
    def test_a_workbook_with_a_title_and_notes(self, tmp_path):
        table = pd.DataFrame(
            {"X": [x for x, _ in XY], "Y": [y for _, y in XY], "zinc": ZINC, "elev": 7.909}
        )
        with pd.ExcelWriter(tmp_path / "s.xlsx") as book:
            pd.DataFrame([["About"]]).to_excel(book, sheet_name="notes")
            table.to_excel(book, sheet_name="data", startrow=2, startcol=1, index=False)
        frame = xk.read_points(tmp_path / "s.xlsx")
        assert_table(frame)
        assert frame.elev[0] == 7.909

    def test_a_vector_file_keeps_its_crs_and_names(self, tmp_path):
        path = tmp_path / "s.gpkg"
        points(XY, 2180, **{"PM2.5": ZINC}).to_file(path, layer="air")
        assert_table(xk.read_points(path), "PM2.5")
        with pytest.raises(xk.InputError, match="does not reproject"):
            xk.read_points(path, crs=CRS)
        gpd.GeoDataFrame(geometry=[None], crs=CRS).to_file(path, layer="other")
        with pytest.raises(xk.InputError, match="layer="):
            xk.read_points(path)
        assert xk.read_points(path, layer="air").crs == 2180

    @pytest.mark.parametrize("name", ["s.gpkg", "s.xlsx"])
    def test_a_damaged_or_missing_file(self, read, tmp_path, name):
        with pytest.raises(xk.InputError, match="no file"):
            xk.read_points(tmp_path / name)
        with kriging_warnings(), pytest.raises(xk.InputError, match=name):
            read(b"not what it claims", name)


class TestNothingIsLost:
    def test_a_stray_quote(self, read):
        with pytest.raises(xk.InputError, match="Line 2.*quote"):
            read(TEXT.replace("Stein", '"Stein'))
        with pytest.warns(xk.KrigingWarning, match="Line 2.*quote"):
            read(TEXT.replace("Stein", '"').replace("Meers", '"'))

    def test_a_note_of_several_lines(self, read):
        assert_table(read(TEXT.replace("Stein", '"dry in\n1976, 2003, and later"')))

    def test_a_short_row_named_like_a_comment(self, read):
        with pytest.warns(xk.KrigingWarning, match="end early"):
            assert len(read("id,x,y,v,note\n#1,100,200,1,a\n#2,110,210,2\n# checked\n")) == 2

    def test_a_fill_beside_another_mark(self, read):
        with pytest.warns(xk.KrigingWarning, match="-9999 on line 4.*kept"):
            read(TEXT.replace(",,", ",-9999,"), missing=["dry"])

    def test_marks_in_a_vector_file(self, tmp_path):
        path, zinc = tmp_path / "s.gpkg", np.float32([1022, 11.5, -999.9])
        points(XY, zinc=zinc, head=["1022", "11.5", "dry"]).to_file(path)
        with pytest.warns(xk.KrigingWarning, match="-999.9 on row 2"):
            xk.read_points(path)
        for column in ("zinc", "head"):
            assert_table(xk.read_points(path, missing=[-999.9, "dry"]), column)

    def test_both_decimal_marks_in_a_column(self, read):
        with pytest.warns(xk.KrigingWarning, match="'2.125' on line 2.*'2.5' on line 3"):
            assert read("x;y;v\n1;2;2.125\n3;4;2.5\n", decimal=",").v[0] == "2.125"
        assert read("x;y;v\n1;2;2,125\n3;4;2.5\n", decimal=",").v.tolist() == [2.125, 2.5]

    def test_errors_and_velocities_are_no_coordinates(self, read):
        frame = read("x,y,x_err,y_err,vel_e,vel_n\n1,2,3,4,5,6\n")
        assert_array_equal(coordinates(frame), [(1, 2)])

    @pytest.mark.parametrize(
        "content",
        ["Easting,Northing,x,y\n500,600,1,2\n", 'x,y,plot\n1,2,"POLYGON((0 0,1 0,1 1,0 0))"\n'],
    )
    def test_a_rival_pair_of_coordinates(self, read, content):
        with pytest.warns(xk.KrigingWarning, match="name them with x= and y="):
            read(content)
        assert_array_equal(coordinates(read(content, x="x", y="y")), [(1, 2)])

    def test_columns_that_repeat_the_geometry_keep_its_crs(self, tmp_path):
        x, y = np.transpose(XY)
        points(XY, x=x, y=y).to_file(tmp_path / "s.gpkg")
        assert xk.read_points(tmp_path / "s.gpkg", x="x", y="y").crs == CRS
        assert xk.read_points(tmp_path / "s.gpkg", x="y", y="x").crs is None

    def test_names_in_one_text(self, read):
        with pytest.raises(xk.InputError, match="must be a list"):
            read("1,2,3\n", names="x,y,v")


def test_compressed_files_that_gdal_reads(read, tmp_path):
    with zipfile.ZipFile(tmp_path / "s.zip", "w") as archive:
        archive.writestr("s.csv", TEXT)
    assert_table(xk.read_points(tmp_path / "s.zip"))
    assert_table(read(gzip.compress(points(XY, zinc=ZINC).to_json().encode()), "s.geojson.gz"))
