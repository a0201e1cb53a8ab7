"""Coordinates, stray rows, formats and dates as people write them, against a clean table."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

import xkrige as xk
from tests.helpers import CRS, E, coordinates, points
from xkrige.cli import main

_RNG = np.random.default_rng(8)
WELLS = pd.DataFrame(
    {
        "well": [f"W{i}" for i in range(15)],
        "x": _RNG.uniform(240_000, 243_000, 15).round(1),
        "y": _RNG.uniform(610_000, 612_000, 15).round(1),
        "head": _RNG.uniform(120, 480, 15).round(1),
    }
)
CSV = WELLS.to_csv(index=False, lineterminator="\n")
PLACES = [(-0.1275, 51.5), (151.21, -33.875)]


@pytest.fixture
def read(tmp_path):
    def read(text, name="wells.csv", says=None, **options):
        """Read a text, which must give no warning, or the one that `says` matches."""
        (tmp_path / name).write_text(text, encoding="utf-8")
        if says is None:
            return xk.read_points(tmp_path / name, **options)
        with pytest.warns(xk.KrigingWarning, match=says) as caught:
            samples = xk.read_points(tmp_path / name, **options)
        assert len(caught) == 1
        return samples

    return read


def assert_wells(samples, wells=WELLS):
    assert_allclose(coordinates(samples), wells[["x", "y"]])
    assert_allclose(samples["head"], wells["head"])


class TestCoordinates:
    @pytest.mark.parametrize(
        "rows",
        [
            "0°07'39\"W;51°30'N\n151°12′36″E;33°52′30″S",
            "-0:07:39;51:30:00\n151:12:36;-33:52:30",
            "W 0 7,65;N 51 30\nE 151 12,6;S 33 52,5",
            "0d07m39sW;51d30m00sN\n151d12m36s;-33d52m30s",
            "0-07-39W;51-30-00N\n151-12-36E;33-52-30S",
            "0.1275 West;51.5\n151.21;33.875 s",
            "-0.1275°;51.5°\n151.21°;-33.875°",
        ],
    )
    @pytest.mark.parametrize("header", ["Longitude;Latitude", "x;y"])
    def test_angles_as_text(self, read, header, rows):
        samples = read(f"{header}\n{rows}\n")
        assert_allclose(coordinates(samples), PLACES)
        assert samples.crs == 4326

    @pytest.mark.parametrize(
        "text",
        [
            "lon,EW,lat,NS\n0.1275,W,51.5,N\n151.21,E,33.875,S",
            "lat_dir,lon_dir,lat,lon\nnorth,west,51.5,0.1275\nsouth,east,33.875,151.21",
            "LonD,LonM,LatD,LatM\n-0,7.65,51,30\n151,12.6,-33,52.5",
            "Lon (deg),Lon (min),Lon (sec),EW,Lat (deg),Lat (min),Lat (sec),NS\n"
            "0,7,39,W,51,30,0,N\n151,12,36,E,33,52,30,S",
        ],
    )
    def test_angles_in_columns(self, read, text):
        assert_allclose(coordinates(read(text, says="joined with")), PLACES)

    @pytest.mark.parametrize(
        "text",
        [
            "lon,lat,aspect\n4,50,S\n5,51,S",
            "lon,lat,lat_min,lat_max\n4,50,49,51\n5,51,50,52",
            "lon,lat,min,max\n4,50,12,20\n5,51,13,22",
            "lon,lat,m\n4,50,12\n5,51,13",
        ],
    )
    def test_columns_that_only_look_like_parts(self, read, text):
        assert_allclose(coordinates(read(text)), [(4, 50), (5, 51)])

    @pytest.mark.parametrize("cell", ["51°75'N", "-51.5N", "51.5E", "51°N S"])
    def test_impossible_angles(self, read, cell):
        with pytest.raises(xk.InputError, match="on line 3"):
            read(f"lon,lat\n4E,50N\n5E,{cell}\n")

    def test_offsets(self, read):
        text = "x,y,offset_x,offset_y\n705,903,1.5,-2\n705,903,4,\n"
        assert_allclose(coordinates(read(text, says="were added")), [(706.5, 901), (709, 903)])
        assert_allclose(coordinates(read(text, x="x", y="y")), [(705, 903)] * 2)
        read(text.replace("705", "711", 1), says="were not added")


class TestRows:
    @pytest.mark.parametrize(
        "tail",
        [
            f"TOTAL:,,,{WELLS['head'].sum():.1f}\n",
            ",Average,611000,300\n",
            "Mean,241500,611000,300\nStd. dev.,800,500,90\nn,15,15,15\n",
            "Max,{},{},{}\n".format(*WELLS.max(numeric_only=True)),
            "Keskiarvo,{:.2f},{:.2f},{:.2f}\n".format(*WELLS.mean(numeric_only=True)),
        ],
    )
    def test_summaries(self, read, tail):
        assert_wells(read(CSV + tail, says="at the end.*line 17"))

    @pytest.mark.parametrize("separator", ", ")
    def test_a_summary_that_ends_early(self, read, separator):
        assert_wells(read((CSV + "Total,4100\n").replace(",", separator), says="line 17"))

    def test_a_well_named_like_a_summary(self, read):
        assert_wells(read(CSV.replace("W14", "Max")))

    def test_an_unknown_place(self, read):
        text = CSV.replace("\nW3,", "\nlost,0,0,250\nW3,")
        assert_wells(read(text, says="0, 0.*line 5"))
        assert len(read(text, missing=[])) == 16

    def test_the_origin_of_a_local_survey(self, read):
        assert len(read("x,y\n0,0\n0,10\n10,0\n10,10\n20,10\n")) == 5

    def test_commented_rows(self, read):
        assert_wells(read(CSV.replace("W4", "# W4"), says="#, from line 6"), WELLS.drop(4))
        assert_wells(read(CSV.replace("W", "#")))

    @pytest.mark.parametrize(
        "row",
        [",,,m a.s.l.", "--,[m],[m],[m a.s.l.]", ",m E,m N,m a.s.l.", ",UTM 31,UTM 31,m a.s.l."],
    )
    def test_units(self, read, row):
        samples = read(CSV.replace("\n", f"\n{row}\n", 1), says="line 2")
        assert_wells(samples)
        assert samples.attrs["units"]["head"] == "m a.s.l." and "well" not in samples.attrs["units"]

    def test_units_in_names(self, read):
        samples = read("x,y,NO3 [µg/l],Pb (total),depth (ft)\n1,2,3,4,5\n")
        assert samples.attrs == {"units": {"NO3 [µg/l]": "µg/l", "depth (ft)": "ft"}}

    @pytest.mark.parametrize("code", ["999", "999.99", "-9", "65535"])
    def test_codes(self, read, code):
        text = CSV + f"W15,241000,611000,{code}\n"
        read(text, says=f"{code} on line 17")
        assert np.isnan(read(text, missing=[float(code)])["head"][15])

    @pytest.mark.parametrize("fill", ["9.96921e36", "1.70141e+38", "-3.4028235E38"])
    def test_fills_of_rasters(self, read, fill):
        assert np.isnan(read(CSV + f"W15,241000,611000,{fill}\n", says="fill value")["head"][15])

    def test_the_command_minds_only_its_columns(self, tmp_path):
        WELLS.assign(iron=[-9999, *range(14)]).to_csv(tmp_path / "a.csv", index=False)
        command = ["fit", str(tmp_path / "a.csv"), "head", "--crs", "28992", "--model", "spherical"]
        assert "-9999" not in CliRunner().invoke(main, command).output
        assert "-9999" in CliRunner().invoke(main, [*command, "--covariate", "IRON"]).output


class TestFormats:
    def test_rdb(self, read):
        text = CSV.replace("\n", "\n8s,12n,12n,6n\n", 1).replace(",", "\t")
        assert_wells(read("# Wells\n" + text, "wells.rdb"))

    def test_text_named_xls(self, read):
        assert_wells(read(CSV.replace(",", ";"), "wells.xls"))

    @pytest.mark.parametrize(
        "form", ["{:<16}{:>10}{:>10}{:>7}{:>8}", "{:>16}  {:<10}{:<10}{:<7}{}"]
    )
    def test_fixed_widths(self, read, form):
        wells = WELLS.assign(well="Deeper well " + WELLS.well).rename(columns={"well": "well name"})
        wells.insert(3, "pH", ["", "7.1", "6.85"] * 5)
        samples = read("\n".join(form.format(*row) for row in [wells, *wells.to_numpy()]), "w.txt")
        assert_wells(samples)
        assert samples["well name"].tolist() == wells["well name"].tolist()
        assert_allclose(samples.pH, [np.nan, 7.1, 6.85] * 5)

    def test_parquet(self, tmp_path):
        WELLS[:6].to_parquet(tmp_path / "0.parquet")
        WELLS[6:].to_parquet(tmp_path / "1.parquet")
        assert_wells(xk.read_points(tmp_path / "0.parquet"), WELLS[:6])
        assert_wells(xk.read_points(tmp_path))

    def test_excel_97(self, tmp_path):
        book = pytest.importorskip("xlwt").Workbook()
        sheet = book.add_sheet("wells")
        for (i, j), cell in np.ndenumerate(np.vstack([WELLS.columns, WELLS])):
            sheet.write(i, j, cell)
        book.save(tmp_path / "wells.xls")
        assert_wells(xk.read_points(tmp_path / "wells.xls"))

    def test_mapinfo(self, tmp_path):
        points(WELLS[["x", "y"]].to_numpy(), head=WELLS["head"]).to_file(tmp_path / "wells.tab")
        assert_wells(xk.read_points(tmp_path / "wells.tab"))

    @pytest.mark.parametrize("form", ["{:,.2f}", " {:.1f}", "{:.0f}", "{:07.0f}"])
    def test_numbers_as_text(self, tmp_path, form):
        clean = points(WELLS[["x", "y"]].to_numpy(), head=(WELLS["head"] * 10).round())
        clean.assign(head=clean["head"].map(form.format)).to_file(tmp_path / "wells.gpkg")
        samples = xk.read_points(tmp_path / "wells.gpkg", crs=CRS)
        assert_allclose(xk.predict(samples, "head", clean, model=E).estimate, clean["head"])


class TestDates:
    @staticmethod
    def table(dates):
        return "x;y;day\n" + "".join(f"1;2;{date}\n" for date in dates)

    @pytest.mark.parametrize(
        ("dates", "first", "says"),
        [
            (["7-SEP-2019", "1-MAY-2020", ""], "2019-09-07", None),
            (["Sat, Sept. 7th, 2019 2:30 PM", "May 1, 2020"], "2019-09-07 14:30", None),
            (["07.09.2019 14:30", "25.09.2019 08:00"], "2019-09-07 14:30", None),
            (["07Sep65", "01May20"], "1965-09-07", "two digits"),
            (["9/7/19", "9/25/19"], "2019-09-07", "two digits"),
            (["2019-09-07T00:30+10:00"], "2019-09-07 00:30+10:00", None),
            (["7 Sep 2019 23:00 -0500"], "2019-09-07 23:00-05:00", None),
            (["2019-09-07 00:30+02:00", "2019-12-07 00:30+01:00"], "2019-09-07 00:30", "offsets"),
        ],
    )
    def test_dates(self, read, dates, first, says):
        day = read(self.table(dates), says=says).day[0]
        assert day.isoformat() == pd.Timestamp(first).isoformat()

    @pytest.mark.parametrize("texts", [["May", "June"], ["03/04/21"], ["May 2020", "Mayfield"]])
    def test_text_that_is_no_certain_date(self, read, texts):
        assert read(self.table(texts)).day.tolist() == texts
