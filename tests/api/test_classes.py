"""Maps of classes, and their cross-validation."""

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xkrige as xk
from tests.helpers import AT, CRS, E, kriging_warnings, no_compute, points, shapes, soils
from xkrige.model.classes import probabilities

SOILS = ["clay", "loam", "sand"]
GRID = xk.grid((0, 0, 100, 100), 5, crs=CRS)


def classes(data=None, at=GRID, value="soil", **options):
    return xk.predict_classes(soils() if data is None else data, value, at, model=E, **options)


@pytest.mark.parametrize("neighbors", ["all", 12, xk.Search(16, blend=True)])
def test_probabilities_are_the_indicators_clipped_and_scaled(neighbors):
    data = soils()
    for soil in SOILS:
        data[soil] = (data.soil == soil) * 1.0
    indicators = xk.predict(data, SOILS, GRID, model=E, neighbors=neighbors).estimate.values
    expected = indicators.clip(0, 1) / indicators.clip(0, 1).sum(axis=0)
    result = classes(neighbors=neighbors).compute()
    assert result["class"].values.tolist() == SOILS
    assert_allclose(result.probability, expected, atol=1e-9)
    assert_array_equal(result.most_likely, expected.argmax(axis=0))
    assert_allclose(result.entropy, -np.log(expected**expected).sum(axis=0), atol=1e-7)


def test_a_target_with_no_positive_indicator_gets_the_shares():
    found = probabilities(np.array([[-0.1, np.nan], [0, 0.5]]), np.array([0.25, 0.75]))
    assert_allclose(found, [[0.25, np.nan], [0.75, np.nan]])


@pytest.mark.parametrize("chunks", [7, (20, 3), {"x": 9, "class": 1}, "auto"])
def test_it_is_lazy_and_independent_of_chunks_and_rows(chunks):
    with no_compute():
        result = GRID.krige.predict_classes(soils()[::-1], "soil", model=E, chunks=chunks)
    xr.testing.assert_allclose(result, classes())


def test_processes_give_the_same_map():
    result = classes(chunks=10)
    xr.testing.assert_allclose(result.compute(scheduler="processes", num_workers=1), result)


def test_a_masked_map_survives_netcdf(tmp_path):
    mask = shapely.box(0, 0, 50, 100)
    result = classes(mask=mask, extras=["status", "n_neighbors"]).compute()
    outside = result.sel(x=slice(50, None))
    assert (outside.most_likely == -1).all() and outside.entropy.isnull().all()
    assert result.status.dims == result.n_neighbors.dims == ("y", "x")
    result.to_netcdf(tmp_path / "soil.nc")
    back = xr.load_dataset(tmp_path / "soil.nc", decode_coords="all")
    xr.testing.assert_equal(back, result)
    assert back.most_likely.dtype == np.int16 and back.rio.crs == result.rio.crs
    assert set(back.krige.to_geodataframe().most_likely_label.dropna()) == set(SOILS)


def test_thresholds_make_intervals_that_a_saved_fit_remembers(tmp_path):
    data = soils()
    data.loc[0, "v"] = 0.5
    fitted = xk.fit(data, "v", model="exponential", thresholds=[-0.5, 0.5])
    fitted = xk.load_model(fitted.save(tmp_path / "fit.json"))
    result = xk.predict_classes(data, "v", data, model=fitted)
    assert result["class"].values.tolist() == ["up to -0.5", "-0.5 to 0.5", "above 0.5"]
    assert_array_equal(result.most_likely, np.digitize(data.v, [-0.5, 0.5], right=True))
    with pytest.raises(xk.InputError, match="conflicts with the Fit"):
        xk.predict_classes(data, "v", data, model=fitted, thresholds=0)
    with pytest.raises(xk.InputError, match="Use it in xk.predict_classes"):
        xk.predict(data, "v", data, model=fitted)
    with pytest.raises(xk.InputError, match="of the amounts"):
        xk.predict_classes(data, "v", data, model=xk.fit(data, "v", model="gaussian"))


def test_each_step_is_the_map_of_its_own_rows():
    data = soils().assign(year=[2020, 2021] * 60)
    result = classes(data, by="year", extras="status")
    assert result.probability.dims == ("class", "year", "y", "x")
    assert_allclose(result.probability[:, 1], classes(data[1::2]).probability, atol=1e-9)
    held_out = xk.cross_validate_classes(data, "soil", model=E, by="year")
    alone = xk.cross_validate_classes(data[1::2], "soil", model=E)
    assert_allclose(held_out.probability[:, 1::2], alone.probability, atol=1e-9)


@pytest.mark.filterwarnings("ignore:Check the")
@pytest.mark.parametrize(
    "options",
    [
        {"model": "spherical", "pooled": False},
        {"model": "spherical", "drift": "auto"},
        {"covariates": ["zone"], "categorical": ["zone"], "extras": ["status"]},
        {"z": "depth", "noise": 0.02},
        {"kernel": (lambda dx, dy: np.ones_like(dx), 5)},
    ],
)
def test_other_options_give_probabilities(options):
    data = soils().assign(zone=[1, 2] * 60, depth=np.linspace(0, 9, 120))
    at = points(AT, zone=[1, 2, 1], depth=[1, 2, 3], entropy=0)
    result = xk.predict_classes(data, "soil", at, **{"model": E} | options).compute()
    assert_allclose(result.probability.sum("class"), 1)


def test_a_polygon_gets_the_shares_of_its_area():
    square = shapes(shapely.box(0, 0, 100, 100))
    cells = classes(support="cell").probability.mean(["x", "y"])
    assert_allclose(classes(at=square).probability[:, 0], cells, atol=0.02)


@pytest.mark.parametrize("pooled", [True, False])
def test_warnings_count_each_target_and_sample_once(pooled):
    data = pd.concat([soils(), soils()[:2]])
    data["zone"] = np.where(data.geometry.x < 50, "west", "east")
    at = points(AT, zone=["west", "north", "north"])
    options = {"model": "spherical", "covariates": "zone", "pooled": pooled}
    with kriging_warnings() as messages:
        result = xk.predict_classes(data, "soil", at, **options)
        result.compute()
        result.krige.to_geodataframe()
    assert messages[0].startswith("Merged 2 duplicate")
    assert messages[-2].startswith("In one tile, 2 target(s)")
    assert messages[-1].startswith("2 target(s)")


def test_a_step_without_samples_is_reported_once():
    data = soils().assign(year=[2020] * 119 + [2021])
    with pytest.warns(xk.KrigingWarning, match="1 of the 2 steps .* NaN: 2021."):
        result = classes(data, by="year", drift="linear")
    assert (result.most_likely.sel(year=2021) == -1).all()


@pytest.mark.filterwarnings("ignore:No sample", "ignore:Check the")
def test_every_class_has_a_say_in_the_drift():
    data = soils()
    data["soil"] = pd.Categorical(data.soil, ["peat", *SOILS])
    fitted = xk.fit(data, "soil", classes=True, model="spherical", drift="auto")
    assert (fitted.candidates.rmse.dropna() > 0.1).all()


@pytest.mark.filterwarnings("ignore:Check the")
@pytest.mark.parametrize("options", [{}, {"pooled": False}, {"drift": "auto"}])
def test_a_class_without_samples_has_no_probability(options):
    data = soils()
    data["soil"] = pd.Categorical(data.soil, ["peat", *SOILS])
    with pytest.warns(xk.KrigingWarning, match=r"No sample .*\['peat'\]"):
        result = xk.predict_classes(data, "soil", GRID, model="spherical", **options)
    assert (result.probability.sel({"class": "peat"}) == 0).all()
    assert set(np.unique(result.most_likely)) == {1, 2, 3}


def test_the_intervals_of_pandas_become_text():
    data = soils()
    data["soil"] = pd.cut(data.v, [-9, 0, 9])
    assert classes(data)["class"].values.tolist() == ["(-9, 0]", "(0, 9]"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"value": "same"}, "a map needs two"),
        ({"value": "v"}, "holds amounts"),
        ({"value": "whole"}, "holds amounts"),
        ({"value": "v", "thresholds": 99}, "Choose thresholds among the values"),
        ({"value": "v", "thresholds": [1, 0]}, "rising"),
        ({"value": ["soil", "same"]}, "one column"),
        ({"extras": ["gradient"]}, "For classes, extras"),
        ({"transform": "log"}, "no option 'transform'"),
        ({"by": "entropy"}, "a name that the result uses"),
    ],
)
def test_bad_input_is_refused(options, message):
    data = soils().assign(same="clay", whole=range(120), entropy=1)
    with pytest.raises(xk.InputError, match=message):
        classes(data, **options)


def test_held_out_probabilities_are_those_of_a_map_from_the_other_folds():
    data = soils().assign(fold=np.arange(120) % 4)
    result = xk.cross_validate_classes(data, "soil", model=E, folds="fold")
    expected = classes(data[data.fold != 0], data[data.fold == 0])
    assert_allclose(result.probability[:, ::4], expected.probability, atol=1e-9)


def test_the_scores_follow_from_the_rows():
    data = soils()
    data.loc[0, "soil"] = None
    with pytest.warns(xk.KrigingWarning, match="Dropped 1 of"):
        result = xk.cross_validate_classes(data, "soil", model=E, block_size=10)
    assert result.observed[0] == result.most_likely[0] == -1
    table = result.krige.to_geodataframe()[1:]
    assert_array_equal(result.confusion, pd.crosstab(table.soil, table.most_likely_label))
    assert_allclose(result.krige_accuracy, np.mean(table.soil == table.most_likely_label))
    errors = result.probability.values.T[1:] - pd.get_dummies(table.soil).to_numpy()
    assert_allclose(result.krige_brier, np.mean(np.sum(errors**2, axis=1)))
    assert result.krige_brier < result.krige_baseline_brier
    assert result.calibration_count.sum() == 3 * result.krige_count == 3 * 119
    assert_allclose((result.calibration_count * result.calibration_frequency).sum(), 119)
