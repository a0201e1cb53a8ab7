"""Covariates that are classes."""

import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose

import xkrige as xk
from tests.helpers import (
    CRS,
    E,
    assert_same,
    flat,
    krige,
    kriging_warnings,
    points,
    scattered,
    shapes,
    with_raster,
)

NAMES = {11: "water", 42: "forest", 81: "pasture", 95: "marsh"}


def cover(x, y):
    return np.select([x < 30, y < 50], [11, 81], 42)


def covered(frame):
    codes = cover(frame.geometry.x, frame.geometry.y)
    return frame.assign(v=frame.v + 5.0 * (codes == 42) - 2.0 * (codes == 81), cover=codes)


DATA = covered(scattered(150))
AT = covered(scattered(30, seed=1)).drop(columns="v")
RASTER = with_raster(xk.grid((0, 0, 100, 100), 10, crs=CRS), cover=cover).cover
OPTIONS = {"covariates": ["cover"], "categorical": ["cover"]}


def with_dummies(frame):
    return frame.assign(a=1.0 * (frame.cover == 11), b=1.0 * (frame.cover == 42))


EXPECTED = krige(with_dummies(DATA), with_dummies(AT), covariates=["a", "b"])


def test_codes_are_dummy_variables():
    assert_same(
        krige(DATA, AT[["geometry", "cover"]], **OPTIONS).reset_coords(drop=True),
        EXPECTED.reset_coords(drop=True),
    )


@pytest.mark.parametrize(
    "convert", [lambda c: c.map(NAMES), lambda c: c.astype("category")], ids=["text", "category"]
)
def test_text_and_categorical_columns_are_always_classes(convert):
    data, at = (frame.assign(cover=convert(frame.cover)) for frame in (DATA, AT))
    assert_allclose(krige(data, at, covariates=["cover"]).estimate, EXPECTED.estimate)


def test_a_raster_is_read_by_its_nearest_cell():
    options = {"covariates": {"cover": RASTER.chunk(4)}, "categorical": ["cover"]}
    result = krige(DATA.drop(columns="cover"), AT[["geometry"]], **options)
    assert_allclose(result.estimate, EXPECTED.estimate)


def test_a_polygon_has_its_share_of_each_class():
    square = shapely.box(20, 40, 40, 60)
    result = krige(DATA, shapes(square), covariates={"cover": RASTER}, categorical=["cover"])
    shares = shapes(square, a=[0.5], b=[0.25])
    assert_allclose(
        result.estimate,
        krige(with_dummies(DATA), shares, covariates=["a", "b"]).estimate,
        atol=0.05,
    )


def test_an_unsampled_class_gets_the_mean_drift_a_larger_variance_and_a_flag():
    at = points([(50, 50)] * 5, cover=[11, 42, 81, 95, np.nan])
    with kriging_warnings() as messages:
        result = krige(DATA, at, extras=["status"], **OPTIONS)
    assert_allclose(result.estimate[3], result.estimate[:3].mean())
    assert result.variance[3] > 5 * result.variance[:3].max()
    assert flat(result.status_2).tolist() == [0, 0, 0, 1, 0]
    assert flat(result.status).tolist() == [0, 0, 0, 0, 16]
    assert result.status_2.attrs["flag_meanings"] == "unsampled_class"
    assert ["class that no sample has" in message for message in messages] == [True]


def test_a_blend_knows_every_class_everywhere():
    data = covered(scattered(900))
    at = points([(95, 95)] * 3, cover=[11, 42, 81])
    result = krige(
        data, at, xk.Nugget(0.04) + xk.Exponential(1, scale=80), extras=["status"], **OPTIONS
    )
    assert not result.status.any()
    assert_allclose(result.estimate - result.estimate[0], [0, 5, -2], atol=1)


def test_the_other_verbs(tmp_path):
    with kriging_warnings():
        fitted = xk.fit(DATA, "v", model="exponential", **OPTIONS)
    assert list(fitted.coefficients.index[1:]) == ["cover[42]", "cover[81]"]
    assert_allclose(fitted.coefficients.estimate[1:], [5, -2], atol=0.5)
    loaded = xk.load_model(fitted.save(tmp_path / "cover.json"))
    assert xk.cross_validate(DATA, "v", model=loaded).attrs["krige_rmse"] < 0.4
    assert_allclose(xk.weights(DATA, AT, model=E, **OPTIONS).values @ DATA.v, EXPECTED.estimate)
    sites = xk.suggest_sites(DATA, RASTER.to_dataset(), 2, model=loaded)
    assert sites.cover.tolist() == cover(sites.geometry.x, sites.geometry.y).tolist()
    assert xk.variogram(DATA, "v", **OPTIONS).semivariance.max() < 1.5


@pytest.mark.parametrize(
    ("column", "options", "words"),
    [
        ("forest", {}, "1 class"),
        (DATA.v, OPTIONS, "150 classes"),
        (DATA.cover.map(NAMES), {}, "as text.*give numbers"),
        (pd.Series(DATA.cover), {"categorical": ["soil"]}, "add .'soil'. to covariates"),
    ],
    ids=["one", "amounts", "mismatch", "stray"],
)
def test_bad_input(column, options, words):
    with pytest.raises(xk.InputError, match=words):
        krige(DATA.assign(cover=column), AT, **{"covariates": ["cover"], **options})
