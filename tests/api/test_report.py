"""The HTML report, read as text. `tests/browser` opens it in a browser."""

import html
import pickle
import re
import sys

import numpy as np
import pytest
import rioxarray
import shapely
import xarray as xr
from numpy.testing import assert_allclose

import xkrige as xk
from tests.helpers import CRS, points, scattered, shapes, with_raster
from xkrige.api.report import layers
from xkrige.model.text import from_repr, to_source
from xkrige.plot import pictures

MODEL = xk.Exponential(1, scale=40) + xk.Nugget(0.03)
SCRIPT = "<script>alert(1)</script>"
WALL = shapely.LineString([(50, -10), (50, 60)])
BOTH = xk.Coregionalization(["v", "w"], [(xk.Exponential(1, scale=40), [[1, 0.5], [0.5, 1]])])


@pytest.fixture
def data(samples):
    rng = np.random.default_rng(1)
    return samples.assign(
        v=samples.v + 3,
        w=samples.v + rng.normal(0, 0.5, 60),
        east=samples.geometry.x,
        day=np.tile(np.array(["2020-01-01", "2020-01-02"], "M8[ns]"), 30),
        depth=rng.uniform(0, 10, 60),
        error=0.01,
    )


@pytest.fixture
def drawn(tmp_path):
    """Return a function that writes a report and gives its text."""
    path = tmp_path / "report.html"
    return lambda data, result, value="v", **given: xk.report(
        data, value, result, path, **given
    ).read_text(encoding="utf-8")


@pytest.fixture
def page(drawn, monkeypatch):
    """Likewise, but without rendering the pictures, which takes most of the time."""
    monkeypatch.setattr(pictures, "_encoded", lambda panel: "")
    return drawn


def made_again(text, **inputs):
    source = html.unescape(re.search(r'<pre id="call">(.*?)</pre>', text, re.DOTALL)[1])
    exec(source, inputs)
    return inputs["result"]


def assert_same_map(ours, theirs):
    for name in ("estimate", "variance"):
        assert_allclose(ours[name].squeeze(), theirs[name].squeeze(), rtol=1e-6, atol=1e-9)


def test_a_page_has_its_pictures_figures_and_call(data, grid, drawn):
    data = data.rename(columns={"v": SCRIPT})
    result = xk.predict(data, SCRIPT, grid, model="exponential")
    text = drawn(data, result, SCRIPT)
    assert text.count('src="data:image/png;base64,iVBOR') == 8
    assert "<script" not in text and html.escape(SCRIPT) in text
    scores = xk.cross_validate(data, SCRIPT, model="exponential").attrs
    assert f"missed by {scores['krige_mae']:.3g} on average" in text
    assert f"{scores['krige_coverage_rough']:.1%} in the roughest fifth" in text
    assert_same_map(made_again(text, data=data), result)


@pytest.mark.parametrize(
    "options",
    [
        {"transform": "boxcox", "bounds": (0, None), "neighbors": 12, "noise": "error"},
        {"by": "day", "support": "cell", "drift": "linear"},
        {"secondary": ["w"], "model": BOTH},
        {"barriers": WALL, "mask": shapely.box(0, 0, 70, 70), "mean": 3},
    ],
    ids=lambda options: next(iter(options)),
)
def test_the_call_makes_the_map_again(data, grid, page, options):
    result = xk.predict(data, "v", grid, **{"model": MODEL} | options)
    text = page(data, result, barriers=options.get("barriers"))
    assert "was tried" in text
    assert ("Outside the mask" in text) == ("mask" in options)
    assert_same_map(made_again(text, data=data, **options), result)


def test_geometries_keep_their_covariates(data, page):
    at = shapes(shapely.box(0, 0, 30, 30), shapely.box(40, 40, 90, 70), east=[15.0, 65.0])
    result = xk.predict(data, "v", at, model=MODEL, covariates=["east"])
    text = page(data, result)
    assert "was tried" in text
    assert_same_map(made_again(text, data=data, targets=at), result)


def test_steps_with_their_own_models(data, grid, page):
    result = xk.predict(data, "v", grid, model="spherical", by="day", pooled=False)
    second = result.isel(day=1)
    assert_same_map(made_again(page(data, second), data=data), second)


def test_files_are_reopened(data, grid, page, tmp_path):
    volume = grid.expand_dims(depth=[2.0, 5.0, 8.0])
    result = xk.predict(data, ["w", "v"], volume, model=MODEL, by="day", z="depth")
    result.to_netcdf(tmp_path / "map.nc")
    result.krige.to_geotiff(tmp_path / "map.tif")
    for stored in (
        xr.open_dataset(tmp_path / "map.nc"),
        rioxarray.open_rasterio(tmp_path / "map.tif"),
    ):
        with stored:
            text = page(data, stored)
        assert "was tried" in text and "day is 2020-01-01" in text and "depth is 5.0" in text


def test_what_a_result_does_not_store(data, grid, page):
    ds = with_raster(grid, east=lambda x, y: x)
    result = xk.predict(data, "v", ds, model=MODEL, covariates=["east"])
    assert "could not be checked" in page(data, result)
    text = page(data, result, covariates=ds)
    assert_same_map(made_again(text, data=data, covariates=ds), result)
    with pytest.raises(xk.InputError, match="Give report covariates="):
        page(data.drop(columns="east"), result)
    with pytest.raises(xk.InputError, match="as barriers="):
        page(data, xk.predict(data, "v", grid, model=MODEL, barriers=WALL))


def test_a_transform_that_other_samples_gave(data, grid, page):
    fitted = xk.fit(data.iloc[:45], "v", model="exponential", transform="normal_score")
    result = xk.predict(data, "v", grid, model=fitted)
    text = page(data, result)
    assert "needs the Fit" in text
    assert_same_map(made_again(text, data=data, model=fitted), result)


def test_a_huge_map_is_thinned(data, page, monkeypatch):
    monkeypatch.setattr(layers, "_PIXELS", 100)
    huge = xk.grid((0, 0, 100, 100), 0.01, crs=CRS)
    text = page(data, xk.predict(data, "v", huge, model=MODEL, chunks=2500))
    assert "10,000 by 10,000 cells" in text and "one in every 100 rows" in text


def test_noise_and_spikes_are_called_what_they_are(page, grid):
    data = scattered(100).assign(v=np.random.default_rng(0).normal(size=100))
    data.loc[7, "v"] = 40
    text = page(data, xk.predict(data, "v", grid, model=MODEL))
    assert "no better than" in text and "understates its uncertainty" in text
    assert "<th>7</th>" in text and "real hot spot" in text


def test_bad_input_leaves_the_old_file(data, grid, page, tmp_path, monkeypatch):
    result = xk.predict(data, "v", grid, model=MODEL)
    path = tmp_path / "report.html"
    path.write_text("old")
    for message, arguments in {
        "not made from these samples": (data.iloc[:40], result),
        "is a map of 'v'": (data, result, "w"),
        "lost the attributes": (data, result.drop_attrs(deep=False)),
        "the estimate and the variance": (data, result["estimate"]),
        "Open a file": (data, "map.tif"),
    }.items():
        with pytest.raises(xk.InputError, match=message):
            page(*arguments)
    with pytest.raises(xk.InputError, match="must end in .html"):
        xk.report(data, "v", result, tmp_path / "report.png")
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"xkrige\[plot\]"):
        page(data, result)
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"


@pytest.mark.parametrize(
    "model",
    [
        BOTH,
        xk.Cubic(1, range=5) + xk.Stable(1, scale=2, exponent=1.5, axes="vertical"),
        xk.ProductSum(MODEL, xk.Spherical(1, range="3D") + xk.Nugget(0.1), 0.5),
    ],
    ids=["several variables", "zonal", "space and time"],
)
def test_a_model_comes_back_from_its_text(model):
    assert from_repr(repr(model)) == model
    assert eval(f"({to_source(model)})", {"xk": xk}) == model


def test_a_models_text_is_never_run():
    with pytest.raises(xk.InputError):
        from_repr("print('run')")


def test_notebook_views(samples, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    data = points(samples.get_coordinates(), **{SCRIPT: samples.v})
    fitted = xk.fit(data, SCRIPT, model="exponential")
    validation = pickle.loads(pickle.dumps(xk.cross_validate(data, SCRIPT, model=fitted)))
    for shown, word in ((fitted, "Exponential"), (validation.krige, "Coverage of 95% intervals")):
        text = shown._repr_html_()
        assert word in text and "<script" not in text and html.escape(SCRIPT) in text
    assert type(validation) is xr.Dataset
