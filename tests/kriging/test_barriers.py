"""A target uses only the samples that it can see."""

import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose

import xkrige as xk
from tests import reference
from tests.helpers import (
    CRS,
    assert_same,
    centres,
    coordinates,
    flagged,
    flat,
    krige,
    kriging_warnings,
    points,
    scattered,
    shapes,
    simulated,
)

pytestmark = pytest.mark.filterwarnings("ignore::xkrige.KrigingWarning")

MODEL = xk.Nugget(0.05) + xk.Exponential(1, scale=25)
DATA = scattered(300)
GRID = xk.grid((0, 0, 100, 100), 4, crs=CRS)
_Y = np.linspace(-5, 105, 700)
RIVER = shapely.LineString(np.column_stack([49 + 0.8 * np.sin(_Y * 3), _Y]))
STRAIGHT = shapes(shapely.LineString([(48.5, -9), (48.5, 109)]))
_T = np.linspace(0, 4.5 * np.pi, 400)
TANGLE = shapes(
    shapely.LineString([(10.3, 10.1), (40.7, 35.2), (20.2, 60.9)]),
    shapely.LineString(np.column_stack([70.3 + 1.5 * _T * np.cos(_T), 70 + 1.5 * _T * np.sin(_T)])),
    shapely.Point(75, 20).buffer(12).difference(shapely.Point(75, 20).buffer(5)),
    RIVER,
)


def visible(barriers, target, xy):
    lines = [shape.boundary if shape.area else shape for shape in barriers.geometry]
    sights = shapely.linestrings(np.stack(np.broadcast_arrays(target, xy), axis=1))
    walls = shapely.union_all(lines)
    shapely.prepare(walls)
    return ~shapely.intersects(walls, sights)


@pytest.mark.parametrize(
    "search",
    [
        xk.Search(12),
        xk.Search(40, radius=30, azimuth=20, ratio=0.5),
        xk.Search(12, sectors=4),
        xk.Search(12, smooth=True),
        None,
    ],
    ids=str,
)
def test_against_lines_of_sight_drawn_one_by_one(search):
    result = krige(DATA, GRID, MODEL, neighbors=search or "all", barriers=TANGLE, extras=["status"])
    xy = coordinates(DATA)
    expected = np.full((2, GRID.x.size * GRID.y.size), np.nan)
    for i, centre in enumerate(centres(GRID)):
        seen = visible(TANGLE, centre, xy)
        if seen.any():
            found = reference.krige(xy[seen], DATA.v[seen], centre[None], MODEL, search=search)
            expected[:, i] = found.estimate[0], found.variance[0]
    assert_allclose([flat(result.estimate), flat(result.variance)], expected, atol=1e-7)
    assert (flagged(result, "too_few_neighbors") == np.isnan(expected[0])).all()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"neighbors": 16, "drift": "linear"},
        {"neighbors": "all", "mean": 0},
        {"neighbors": 16, "support": "cell"},
    ],
    ids=str,
)
def test_each_side_is_kriged_from_its_own_samples(options):
    both = krige(DATA, GRID, MODEL, barriers=STRAIGHT, chunks=9, **options)
    for is_west, columns in ((True, slice(12)), (False, slice(13, None))):
        own = DATA[(DATA.geometry.x < 48.5) == is_west]
        tolerance = 1e-3 if "support" in options else 1e-7
        assert_same(
            both.isel(x=columns), krige(own, GRID.isel(x=columns), MODEL, **options), tolerance
        )


def test_a_target_that_sees_no_sample_is_flagged():
    lake = shapely.Point(50, 50).buffer(15)
    result = krige(DATA[~DATA.within(lake)], GRID, MODEL, barriers=lake, extras=["status"])
    in_lake = shapely.contains_xy(lake, *centres(GRID).T)
    assert (flagged(result, "too_few_neighbors") == in_lake).all()
    assert (np.isnan(flat(result.estimate)) == in_lake).all()


@pytest.mark.parametrize("options", [{"neighbors": "all"}, {"neighbors": 10}], ids=str)
def test_cross_validation(options):
    west = DATA[:120].geometry.x < 48.5
    both = xk.cross_validate(DATA[:120], "v", model=MODEL, barriers=STRAIGHT, **options)
    alone = xk.cross_validate(DATA[:120][west], "v", model=MODEL, **options)
    assert_allclose(both.estimate[west.to_numpy()], alone.estimate)


def test_a_step_across_a_fault_does_not_set_the_model(tmp_path):
    level = simulated(MODEL, 200)
    faulted = level.assign(v=level.v + 30 * (level.geometry.x > 48.5))
    with kriging_warnings() as messages:
        fitted = xk.fit(faulted, "v", model="exponential", barriers=STRAIGHT)
    assert not messages
    assert_allclose(fitted.model(8), xk.fit(level, "v", model="exponential").model(8), rtol=0.15)
    loaded = xk.load_model(fitted.save(tmp_path / "faulted.json"))
    assert_same(krige(faulted, GRID, loaded), krige(faulted, GRID, fitted, barriers=STRAIGHT))
    assert krige(faulted, GRID, loaded).variance.max() < 3
    assert "krige_barriers" not in krige(faulted, GRID, loaded, barriers=False).attrs


def test_in_degrees_and_in_another_crs():
    data, at = DATA.to_crs(4326), points(centres(GRID)).to_crs(4326)
    stepped = data.assign(v=(DATA.geometry.x > 48.5) * 1.0)
    result = krige(stepped, at, MODEL, barriers=STRAIGHT, neighbors=8)
    assert_allclose(result.estimate, centres(GRID)[:, 0] > 48.5, atol=1e-9)


def test_stacks_polygons_classes_and_simulation():
    sides = DATA.assign(v=(DATA.geometry.x > 48.5) * 9.0, side=DATA.geometry.x > 48.5)
    options = {"model": MODEL, "barriers": STRAIGHT}
    days = pd.concat([sides.assign(day=1), sides.assign(day=2, v=sides.v + 1)])
    field = shapes(shapely.box(38.5, 20, 68.5, 40))
    assert_allclose(krige(days, field, by="day", **options).estimate[:, 0], [6, 7], atol=0.2)
    assert xk.predict_classes(sides, "side", GRID, **options).entropy.max() < 1e-6
    fields = xk.simulate(sides, "v", GRID, n=30, seed=0, **options)
    assert_allclose(fields.mean(["realization", "y"]), 9 * (GRID.x > 48.5), atol=0.2)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"barriers": DATA}, "lines or polygons; got .'Point'"),
        ({"barriers": "faults.shp"}, "read_file"),
        ({"barriers": STRAIGHT.set_crs(None, allow_override=True)}, "no CRS"),
        ({"barriers": STRAIGHT, "neighbors": xk.Search(blend=True)}, "A blend"),
    ],
)
def test_bad_input(options, words):
    with pytest.raises(xk.InputError, match=words):
        xk.predict(DATA, "v", GRID, model=MODEL, **options)


def test_barriers_elsewhere_get_a_word():
    with kriging_warnings() as messages:
        result = krige(DATA, GRID, MODEL, barriers=STRAIGHT.translate(1e4), neighbors=9)
    assert ["No barrier lies" in message for message in messages] == [True]
    assert_same(result, krige(DATA, GRID, MODEL, neighbors=9))
