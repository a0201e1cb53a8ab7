"""Figures of classes."""

import pytest

import xkrige as xk
from tests.helpers import E, soils
from xkrige.plot.panels import pyplot

LABELS = ["$\\nonsense$", "_loam", "sand"]
DATA = soils().replace({"soil": {"clay": LABELS[0], "loam": LABELS[1]}})


@pytest.fixture(autouse=True)
def without_windows():
    plt = pyplot("agg")
    yield
    plt.close("all")


@pytest.mark.parametrize("at", [xk.grid(DATA, 10), DATA], ids=["grid", "points"])
def test_the_legend_shows_labels_as_they_are(at):
    figure = xk.predict_classes(DATA, "soil", at, model=E).krige.plot()
    figure.canvas.draw()
    assert [text.get_text() for text in figure.axes[0].get_legend().get_texts()] == LABELS
    assert [panel.get_title() for panel in figure.axes[:2]] == ["Most likely soil", "Entropy"]


def test_a_cross_validation_shows_its_confusion():
    result = xk.cross_validate_classes(DATA, "soil", model=E)
    figure = result.krige.plot()
    figure.canvas.draw()
    counts = [int(text.get_text()) for text in figure.axes[0].texts]
    assert counts == result.confusion.values.ravel().tolist()
    assert figure.axes[1].get_title().startswith("Brier")
