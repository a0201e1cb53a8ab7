"""The report in Chromium. Run it with ``make browser``.

CHROMIUM may give the browser's path, and SCREENSHOTS a folder for pictures of the pages.
"""

import os
import shutil
from pathlib import Path

import pytest
import xarray as xr
from playwright.sync_api import sync_playwright

import xkrige as xk

DATA = Path(__file__).parents[2] / "examples" / "data"
SCRIPT = "<script>alert(1)</script>"
NAMES = ("chromium", "chromium-browser", "google-chrome")
FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]

pytestmark = pytest.mark.filterwarnings("ignore::xkrige.KrigingWarning")


@pytest.fixture(scope="module")
def browser():
    path = os.environ.get("CHROMIUM") or next(filter(None, map(shutil.which, NAMES)), None)
    if path is None:
        pytest.fail("Install Chromium, or give its path in CHROMIUM.")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=FLAGS)


def meuse(path):
    samples = xk.read_points(DATA / "meuse" / "samples.csv", crs=28992)
    samples = samples.rename(columns={"zinc": SCRIPT})
    ds = xr.open_dataarray(DATA / "meuse" / "dist.tif").to_dataset(name="dist")
    result = ds.krige.predict(samples, SCRIPT, covariates=["dist"], transform="log")
    xk.report(samples, SCRIPT, result, path, covariates=ds)
    return SCRIPT


def colorado(path):
    stations = xk.read_points(DATA / "colorado" / "stations.csv")
    ds = xr.open_dataarray(DATA / "colorado" / "elevation.tif").to_dataset(name="elevation")
    result = ds.krige.predict(stations, "tmax", by="month", covariates=["elevation"], model="power")
    xk.report(stations, "tmax", result.sel(month="1990-07-01"), path, covariates=ds)
    return "tmax"


@pytest.mark.parametrize("write", [meuse, colorado])
def test_the_page_stands_alone(browser, tmp_path, write):
    path = tmp_path / "report.html"
    value = write(path)
    page = browser.new_context(offline=True, viewport={"width": 1100, "height": 900}).new_page()
    requests, faults = [], []
    page.on("request", lambda request: requests.append(request.url))
    for event in ("console", "pageerror"):
        page.on(event, lambda fault: faults.append(str(fault)))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.goto(path.as_uri())

    pictures = page.locator("img").all()
    assert len(pictures) == 8
    assert all(p.is_visible() and p.evaluate("image => image.naturalWidth") for p in pictures)
    assert page.title() == page.inner_text("h1") == f"Map of {value}"
    assert value in page.inner_text("#call")
    assert not page.locator("script").count()

    folder = Path(os.environ.get("SCREENSHOTS", tmp_path))
    page.pdf(path=folder / f"{write.__name__}.pdf")
    for width in (1100, 360):
        page.set_viewport_size({"width": width, "height": 900})
        page.screenshot(path=folder / f"{write.__name__}-{width}.png", full_page=True)
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
    assert not faults
