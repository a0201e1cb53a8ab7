"""The report's page: its tables and pictures, set into a template that escapes all text."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from importlib.resources import files

import numpy as np
import pandas as pd
import xarray as xr

from xkrige._version import __version__
from xkrige.api.report.evidence import Evidence
from xkrige.api.report.layers import Layer
from xkrige.api.report.meanings import explained, flag_classes
from xkrige.api.report.recipe import Recipe
from xkrige.api.report.remake import Remake
from xkrige.api.report.verdict import verdict
from xkrige.api.scores import score_rows
from xkrige.io.write.table import to_geodataframe
from xkrige.model.structures import brief
from xkrige.plot import pictures
from xkrige.plot.panels import pyplot
from xkrige.plot.tables import figure

#: The most outliers that are listed, and the most samples that are drawn.
_LISTED, _DRAWN = 20, 20_000
#: The attributes of a result that the table of settings shows.
_SETTINGS = {
    "drift": "Trend",
    "search": "Samples used for each estimate",
    "transform": "Transform",
    "power": "Power",
    "noise": "Measurement error",
    "secondary": "Cokriged with",
    "bounds": "Bounds",
    "censored": "Detection limits",
    "barriers": "Barriers",
    "outliers": "Outliers",
    "local_variance": "Variance scaled to the errors nearby",
    "crs": "Working CRS",
}


def check_packages() -> None:
    """Raise `ImportError` unless the optional packages that a report needs are installed."""
    pyplot()
    try:
        import jinja2  # noqa: F401
    except ImportError:
        raise ImportError("A report needs Jinja2: pip install 'xkrige[plot]'") from None


@dataclass(frozen=True)
class Page:
    """Everything that a report says."""

    value: Hashable
    layer: Layer
    shown: xr.Dataset
    evidence: Evidence
    remake: Remake
    source: str
    recipe: Recipe
    warnings: Sequence[str]
    command: str | None

    def html(self) -> str:
        import jinja2

        text = files("xkrige.api.report").joinpath("page.html").read_text(encoding="utf-8")
        environment = jinja2.Environment(
            autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
        )
        environment.filters |= {"figure": figure, "count": "{:,}".format}
        evidence = self.evidence
        units = str(self.shown["estimate"].attrs.get("units", ""))
        classes, legend = flag_classes(self.remake.flags, self.shown["estimate"].values)
        shares = np.bincount(classes.ravel(), minlength=len(legend)) / classes.size
        colours = pictures.flag_colours([name for name, _ in legend])
        with pictures.plain_style():
            drawn = self._maps(classes, colours)
            drawn |= pictures.of_tests(
                evidence.fit.model, evidence.fit.variogram, evidence.validation
            )
        return environment.from_string(text).render(
            page=self,
            units=units,
            version=__version__,
            findings=verdict(evidence, self.remake, self._remote_share(), units),
            pictures=drawn,
            flags=list(zip(legend, colours, shares, strict=True)),
            ranges=self._ranges(),
            settings=self._settings(),
            scores=score_rows(evidence.validation),
            outliers=list(evidence.fit.outliers.head(_LISTED).itertuples()),
            coefficients=list(evidence.fit.coefficients.itertuples()),
            warnings=explained(self.warnings),
        )

    def _maps(self, classes: np.ndarray, colours: list[str]) -> dict[str, str]:
        evidence = self.evidence
        layer = self.layer
        rows = evidence.mapped
        if len(rows) > _DRAWN:
            rows = np.random.default_rng(0).choice(rows, _DRAWN, replace=False)
        samples = evidence.frame.geometry.iloc[rows]
        is_outlier = samples.index.isin(evidence.fit.outliers.index)
        where = layer.grid or to_geodataframe(self.shown[["estimate"]]).geometry
        canvas = pictures.Canvas(where, layer.stride, samples)
        estimates = self.shown["estimate"].values
        deviations = np.sqrt(np.maximum(self.shown["variance"].values, 0))
        values = evidence.values[rows]
        scale = (None, None) if evidence.fit.extensive else pictures.limits(values, estimates)
        return {
            "samples": canvas.of_samples(values, is_outlier, scale),
            "estimate": canvas.of_values(estimates, "viridis", scale),
            "deviation": canvas.of_values(deviations, "magma_r", (None, None), dots=True),
            "flags": canvas.of_classes(classes, colours),
        }

    def _remote_share(self) -> float | None:
        grid = self.layer.grid
        if grid is None or self.layer.z is not None:
            return None
        every = slice(None, None, self.layer.stride)
        cells = grid.window(every, every)
        places = np.stack(np.broadcast_arrays(cells.x, cells.y), axis=-1)
        is_kriged = np.isfinite(self.shown["estimate"].values + places.sum(axis=-1))
        return self.evidence.remote_share(self.layer, places[is_kriged])

    def _ranges(self) -> dict[str, list[float]]:
        """Return the least, the median and the greatest of the samples and of the maps."""
        series = {
            "Samples": self.evidence.values[self.evidence.mapped],
            "Estimate": self.shown["estimate"].values,
            "Standard deviation": np.sqrt(np.maximum(self.shown["variance"].values, 0)),
        }
        return {
            name: pd.Series(values.ravel()).quantile([0, 0.5, 1]).tolist()
            for name, values in series.items()
        }

    def _settings(self) -> dict[str, str]:
        attrs = self.layer.ds.attrs
        stated = {text: attrs.get(f"krige_{name}") for name, text in _SETTINGS.items()}
        return {"Variogram model": brief(self.evidence.fit.model)} | {
            name: "yes" if text == "true" else text for name, text in stated.items() if text
        }
