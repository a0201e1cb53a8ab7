"""Random tables are read back equal, in bulk and line by line, and damaged ones are refused."""

import csv
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import xkrige as xk
from xkrige.io.read import bulk, tables
from xkrige.io.read.angles import read_angle

PIECES = [
    *",;\t|\"'#\n\r -+.:°NSEWe09\0\x1c\xa0²٣",
    "Total",
    "NA",
    "<",
    "1e999",
    "9" * 25,
    "Mar",
    "\n\n",
]
PIECES += ["POINT (", "-9999", "x", "lat_min", "2021-03-04", "+99:00", "sep=", "nan", "inf"]
SEEDS = [
    "lat,NS,lon,lon_min,day\n51°30'N,N,4,30,3 Mar 21\n" + "52,S,5,1.5,4 May 21 10:00+01:00\n" * 7,
    "site  x    y    v\n" + "a b   1.5  2.5  3\nc     2.5  3.5   \n" * 4 + "Max   2.5  3.5  3\n",
    "Title\n3\nx\ny\nv\n1 2 3\n4 5 6\n",
    'v,wkt\n1,"POINT (1 2)"\n<2,SRID=4326;POINT (3 4)\n',
    "x;y;x_offset;y_offset;day\nm;m;m;m;\n" + "10;20;1,5;2;2021-03-04T10:00Z\n" * 7,
]


def random_table(rng):
    count = rng.integers(8, 40)
    names = ["Mill Pond", "Étang", 'the "Cut"', "a, b; c", "Weir|2", "O'Hare"]
    return pd.DataFrame(
        {
            "site": rng.choice(names, count),
            "x": rng.uniform(-1e5, 1e6, count).round(2),
            "y": rng.integers(1000, 10**7, count),
            "lead": np.where(rng.random(count) < 0.2, np.nan, rng.lognormal(0, 3, count)),
            "code": [f"0{number}" for number in rng.integers(10, 99, count)],
        }
    )[rng.permutation(["site", "x", "y", "lead", "code"])]


def in_random_dialect(table, rng):
    separator = rng.choice([*",;\t|"])
    text = table.to_csv(
        index=False,
        sep=separator,
        decimal=rng.choice([*".,"]),
        na_rep=rng.choice(["", "NA", "#N/A", "null"]),
        quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]).item(),
        lineterminator="\n" * rng.integers(1, 3),
    )
    title = rng.choice(["", "Lead survey\n\n", "# lab 4\n"])
    text = (title + text).replace("\n", rng.choice(["\n", "\r\n", "\r"]))
    return text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))


def outcome(path, **options):
    """The samples or the error's message, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = xk.read_points(path, **options)
        except xk.InputError as error:
            result = str(error)
    return result, [str(each.message) for each in caught]


@pytest.mark.parametrize("head_lines", [8, 1000], ids=["in bulk", "by line"])
@pytest.mark.parametrize("seed", range(25))
def test_a_table_is_read_back_equal(tmp_path, monkeypatch, seed, head_lines):
    monkeypatch.setattr(tables, "HEAD_LINES", head_lines)
    rng = np.random.default_rng(seed)
    table = random_table(rng)
    (tmp_path / "a.csv").write_bytes(in_random_dialect(table, rng))
    samples = xk.read_points(tmp_path / "a.csv")
    assert_frame_equal(pd.DataFrame(samples.drop(columns="geometry")), table, check_exact=True)


def damaged(text, rng, start=0):
    for _ in range(rng.integers(1, 5)):
        at = rng.integers(start, len(text) + 1)
        text = text[:at] + PIECES[rng.integers(len(PIECES))] + text[at + rng.integers(4) :]
    return text


@pytest.mark.parametrize("seed", range(3))
def test_both_ways_agree_on_damaged_tables(tmp_path, monkeypatch, seed):
    rng = np.random.default_rng(seed)
    monkeypatch.setattr(tables, "HEAD_LINES", 6)
    for _ in range(20):
        text = random_table(rng).to_csv(index=False, lineterminator="\n")
        text = damaged(text, rng, start=bulk.line_start(text, 7))
        (tmp_path / "a.csv").write_bytes(text.encode())
        quick, quick_said = outcome(tmp_path / "a.csv")
        with monkeypatch.context() as patch:
            patch.setattr(bulk, "split_body", lambda *_: None)
            slow, slow_said = outcome(tmp_path / "a.csv")
        assert quick_said == slow_said
        if isinstance(slow, str):
            assert quick == slow
        else:
            assert_frame_equal(quick, slow)


def test_a_long_clean_table_is_not_read_by_line(tmp_path, monkeypatch):
    monkeypatch.delattr(tables, "_read_by_line")
    (tmp_path / "a.csv").write_text("x,y,v\n" + "10,20,3.5\n" * 1500 + "10,20,dry\n")
    with pytest.warns(xk.KrigingWarning, match="'dry' on line 1502"):
        assert len(xk.read_points(tmp_path / "a.csv")) == 1501


@pytest.mark.timeout(60)
@pytest.mark.parametrize("seed", range(len(SEEDS)))
def test_damaged_tables_raise_only_input_errors(tmp_path, seed):
    rng = np.random.default_rng(seed)
    for _ in range(40):
        (tmp_path / "a.txt").write_bytes(damaged(SEEDS[seed % len(SEEDS)], rng).encode())
        outcome(tmp_path / "a.txt", censored=bool(rng.integers(2)))


@pytest.mark.timeout(60)
def test_damaged_angles_raise_only_input_errors():
    rng = np.random.default_rng(0)
    for cell in [damaged("51°30'15.5\"N", rng) for _ in range(3000)] + ["1 " * 10**4, "d1" * 10**4]:
        with suppress(xk.InputError):
            assert np.isfinite(read_angle(cell, 1))
