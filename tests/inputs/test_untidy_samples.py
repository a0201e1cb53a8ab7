"""Samples as they come: rounded, with fill values, units, local times and odd labels."""

import io
import json
from datetime import date

import geopandas as gpd
import numpy as np
import pandas as pd
import pint
import pytest
import shapely
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import xkrige as xk
from tests.helpers import (
    CRS,
    E,
    assert_same,
    coordinates,
    krige,
    kriging_warnings,
    lattice,
    points,
    scattered,
    shapes,
)
from xkrige.io.vector import write_vector

pytestmark = pytest.mark.filterwarnings("ignore::xkrige.KrigingWarning")

DATA = scattered(50)
GRID = xk.grid((0, 0, 100, 100), 10, crs=CRS)
MODEL = E + xk.Nugget(0.1)


def said(call):
    with kriging_warnings() as messages:
        call()
    return " ".join(messages)


@pytest.mark.parametrize("shift", [(3e-9, 0), (0, 2e-8), (-4e-7, 1e-7)])
def test_places_that_differ_by_rounding_are_one(shift):
    xy = lattice(6, 6, 20) + np.array([4e5, 6e6])
    first, again = points(xy, v=np.sin(np.arange(36))), points(xy[7:20] + shift, v=np.ones(13))
    at = points(xy + 5)
    exact = pd.concat([first, again.set_geometry(first.geometry[7:20].values)])
    assert_same(krige(pd.concat([first, again]), at, MODEL), krige(exact, at, MODEL), 1e-6)


def test_a_millimetre_is_a_distance():
    data = points([(4e5, 6e6), (4e5 + 1e-3, 6e6)], v=[1, 2])
    assert_allclose(krige(data, data[["geometry"]]).estimate, [1, 2], atol=1e-6)


def test_a_transect_with_scatter_does_not_tilt_the_map():
    rng = np.random.default_rng(0)
    along = rng.uniform(0, 100, 40)
    xy, values = np.column_stack([along, 20 + 0.45 * along]), rng.normal(size=40)
    rough = points(xy + rng.normal(0, 0.03, xy.shape), v=values)
    assert "along a line" in said(lambda: krige(rough, GRID, MODEL, drift="linear"))
    assert abs(krige(rough, GRID, MODEL, drift="linear").estimate).max() < abs(values).max()


@pytest.mark.parametrize(("spacing", "origin"), [(0.3, 0), (12.7, 5e6), (1e-4, 3)])
def test_lattice_distances_on_an_edge_fall_in_one_class(spacing, origin):
    def pairs(spacing, origin):
        plots = points(origin + lattice(8, 7, spacing), None, v=np.arange(56.0))
        return xk.variogram(plots, "v", lags=spacing * np.arange(1, 6)).pairs.values.tolist()

    assert pairs(spacing, origin) == pairs(1, 0)


@pytest.mark.parametrize(("name", "low"), [("v", 0), ("heading", -180)])
def test_directions_get_a_word(name, low):
    angles = (low + DATA.geometry.x - 50 - low) % 360 + low
    assert "angle" in said(lambda: xk.predict(DATA.assign(**{name: angles}), name, GRID, model=E))
    assert "angle" not in said(lambda: krige(DATA.assign(v=3.5 * DATA.geometry.x), GRID))


def test_one_sample_fits_no_model():
    with pytest.raises(xk.InputError, match="Give a variogram"):
        xk.predict(DATA[:1], "v", GRID)


@pytest.mark.parametrize("fill", [-3.4028235e38, np.float32(9.96921e36), 1.70141e38, 1e20])
@pytest.mark.parametrize("column", ["v", "h"])
def test_fill_values_are_missing(fill, column):
    data, at = DATA.assign(h=DATA.geometry.y), points([(40, 40)], h=[40])
    marked = data.assign(**{column: data[column].mask(data.index == 4, fill)})
    assert_same(krige(marked, at, covariates="h"), krige(data.drop(index=4), at, covariates="h"))


def test_an_unused_z_is_named_beside_duplicates():
    xy = np.vstack([coordinates(DATA), coordinates(DATA)[:1]])
    data = gpd.GeoDataFrame({"v": np.arange(51)}, geometry=gpd.points_from_xy(*xy.T, np.arange(51)))
    assert 'z="z"' in said(lambda: krige(data.set_crs(CRS), GRID))


def stations(values, **attrs):
    x, y = coordinates(DATA).T
    coords = {"x": ("station", x), "y": ("station", y)}
    return xr.DataArray(values, coords, "station", "v", attrs).rio.write_crs(CRS)


def test_packed_stations_are_decoded():
    stored = np.append(-32768, np.round(DATA.v[1:] * 100)).astype(np.int16)
    packed = stations(stored, _FillValue=-32768, scale_factor=0.01)
    assert_same(krige(packed, GRID), krige(DATA[1:].round({"v": 2}), GRID))


@pytest.mark.parametrize("source", ["attribute", "pint", "frame"])
def test_units_reach_the_map(source):
    data = DATA.copy()
    data.attrs["units"] = {"v": "mg/kg"}
    if source != "frame":
        quantity = pint.Quantity(DATA.v.to_numpy(), "mg/kg")
        data = stations(quantity) if source == "pint" else stations(DATA.v.values, units="mg/kg")
    result = krige(data, GRID)
    assert_same(result, krige(DATA, GRID))
    assert (result.estimate.units, result.variance.units) == ("mg/kg", "(mg/kg)^2")
    assert result.krige.quantile(0.9).units == "mg/kg"
    assert "units" not in result.krige.exceedance(1).attrs


@pytest.mark.parametrize(
    "labels", [[date(2019, 1, 5), date(2019, 2, 5)], [0.5, 1.5], [1990, "mean"]], ids=str
)
def test_columns_labelled_by_dates_and_numbers(labels, tmp_path):
    wide = DATA[["geometry"]].copy()
    wide[labels[0]], wide[labels[1]] = DATA.v, DATA.v + 1
    result = xk.predict(wide, labels, GRID, model=E)
    assert_allclose(result.estimate[1] - result.estimate[0], 1)
    result.to_netcdf(tmp_path / "wide.nc")
    xk.load_model(xk.fit(wide, labels[0], model="exponential").save(tmp_path / "fit.json"))


def test_steps_keep_the_local_clock_unless_it_repeats():
    def labels(times):
        table = pd.concat(DATA.assign(time=time) for time in times)
        return krige(table, GRID, by="time").indexes["time"].strftime("%d %H").tolist()

    assert labels(pd.date_range("2022-05-09", periods=2, tz="Pacific/Auckland")) == [
        "09 00",
        "10 00",
    ]
    autumn = pd.date_range("2022-10-30", periods=2, freq="h", tz="UTC").tz_convert("Europe/Paris")
    assert labels(autumn) == ["30 00", "30 01"]


def test_intervals_as_steps_go_to_netcdf(tmp_path):
    result = krige(DATA.assign(depth=pd.cut(DATA.index, [-1, 5, 20, 60])), GRID, by="depth")
    result.to_netcdf(tmp_path / "layers.nc")
    assert xr.load_dataset(tmp_path / "layers.nc").depth.values.tolist() == [
        "(-1, 5]",
        "(5, 20]",
        "(20, 60]",
    ]


def test_a_section_with_depth_as_x():
    def salinity(depth, distance):
        return 30 + 5 * np.tanh((depth - 12) / 8) + np.sin(distance / 9000)

    depth, distance = np.meshgrid(np.arange(0, 40, 4.0), np.arange(7) * 3000.0)
    casts = points(
        np.column_stack([depth.ravel(), distance.ravel()]),
        None,
        v=salinity(depth, distance).ravel(),
    )
    between = xr.Dataset(coords={"y": [1500.0, 10_500.0], "x": [2.0, 14.0, 30.0]})
    result = krige(casts, between, None)
    assert abs(result.estimate - salinity(result.x, result.y)).max() < 0.3


def test_text_stays_text_in_a_csv_and_names_stay_apart(tmp_path):
    fields = shapes(
        *[shapely.box(0, 0, 9, 9)] * 2, owner=["@cmd", "-2+3"], Variance=[-1.5, 2], variance=[3, 4]
    )
    assert "'Variance' as" in said(lambda: write_vector(fields, tmp_path / "fields.csv"))
    table = pd.read_csv(tmp_path / "fields.csv")
    assert table.owner.tolist() == ["'@cmd", "'-2+3"]
    assert (table.variance.tolist(), table.Variance_1.tolist()) == ([3, 4], [-1.5, 2])


def test_dollar_signs_are_drawn_as_written():
    name = r"cost in $ of \frac in $"
    checked = xk.cross_validate(DATA.rename(columns={"v": name}), name, model=E)
    figure = checked.krige.plot()
    figure.savefig(io.BytesIO())
    assert all(name not in ax.get_title() or not ax.title.get_parse_math() for ax in figure.axes)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    with kriging_warnings():
        fitted = xk.fit(DATA, "v", model="spherical", transform="normal_score", neighbors=9)
    path = fitted.save(tmp_path_factory.mktemp("damaged") / "model.json")
    return path, path.read_text()


JUNK = st.sampled_from([None, True, -1, 10**400, 1e308, "", "x", [], {}, [[]], [1, "a"], {"a": 1}])


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(steps=st.lists(st.integers(0, 30), min_size=1, max_size=5), junk=JUNK)
def test_a_damaged_model_loads_or_is_refused(saved, steps, junk):
    path, text = saved
    node = stored = json.loads(text)
    for step in steps:
        if not isinstance(node, dict | list) or not node:
            break
        owner, key = (
            node,
            list(node if isinstance(node, dict) else range(len(node)))[step % len(node)],
        )
        node = owner[key]
    owner[key] = junk
    path.write_text(json.dumps(stored))
    try:
        assert isinstance(xk.load_model(path), xk.Fit)
    except xk.InputError as error:
        assert "model.json" in str(error)
