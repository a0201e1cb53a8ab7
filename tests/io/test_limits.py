"""Reading detection limits such as ``<0.5``."""

import zipfile

import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_array_equal

import xkrige as xk
from tests.helpers import CRS, E, points

TABLE = "x,y,cd,note\n0,0,<0.5,<5 m\n1,0,1.25,dry\n0,1,,ok\n1,1,< .2,ok\n"


def assert_read(data):
    assert_array_equal(data.cd, [0.5, 1.25, nan, 0.2])
    assert data.cd_below.tolist() == [True, False, False, True]
    assert data.cd_below.dtype == bool


def written(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    return tmp_path / "a.csv"


@pytest.mark.parametrize("text", [TABLE, TABLE.replace(",", ";").replace(".", ",")])
def test_limits_become_numbers_with_a_mark(tmp_path, text):
    data = xk.read_points(written(tmp_path, text), crs=CRS, censored=True)
    assert_read(data)
    assert data.note[0] == "<5 m" and "note_below" not in data


def test_limits_in_an_archive(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", TABLE)
    assert_read(xk.read_points(tmp_path / "a.zip", crs=CRS, censored=True))


def test_limits_in_a_workbook(tmp_path):
    pytest.importorskip("openpyxl")
    table = pd.DataFrame({"x": range(4), "y": range(4), "cd": ["<0.5", 1.25, None, "< 0,2"]})
    table.to_excel(tmp_path / "a.xlsx", index=False)
    assert_read(xk.read_points(tmp_path / "a.xlsx", crs=CRS, censored=True))


def test_limits_in_a_vector_file(tmp_path):
    data = points([(i, i) for i in range(4)], cd=["<0,5", "1,25", None, "< 0,2"], code="12")
    data.to_file(tmp_path / "a.gpkg")
    data = xk.read_points(tmp_path / "a.gpkg", censored=True)
    assert_read(data)
    assert data.code[0] == "12"


def test_a_limit_may_be_marked_as_missing(tmp_path):
    data = xk.read_points(written(tmp_path, TABLE), crs=CRS, censored=True, missing="<0.5")
    assert_array_equal(data.cd, [nan, 1.25, nan, 0.2])
    assert data.cd_below.tolist() == [False, False, False, True]


def test_messages_point_to_the_option(tmp_path):
    with pytest.warns(xk.KrigingWarning, match="censored=True"):
        data = xk.read_points(written(tmp_path, TABLE.replace("< ", "")), crs=CRS)
    with pytest.raises(xk.InputError, match="censored=True"):
        xk.predict(data, "cd", data, model=E)


def test_the_mark_replaces_no_column(tmp_path):
    with pytest.raises(xk.InputError, match="has that column already"):
        xk.read_points(written(tmp_path, TABLE.replace("note", "cd_below")), crs=CRS, censored=True)
