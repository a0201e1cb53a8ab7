"""What the samples say of a map: their variogram, their outliers and a cross-validation."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr
from scipy.spatial import KDTree

from xkrige.api.partitioned import samples_to_fit
from xkrige.api.report.layers import Layer
from xkrige.api.validation import validate_plan
from xkrige.errors import InputError
from xkrige.fitting.models import fit_models
from xkrige.fitting.outliers import treat_outliers
from xkrige.fitting.plan import make_plan
from xkrige.fitting.result import Fit
from xkrige.fitting.summary import summarise
from xkrige.inputs import columns
from xkrige.inputs.folds import fold_labels
from xkrige.inputs.lazy_table import in_memory
from xkrige.inputs.options import Options
from xkrige.inputs.sample_inputs import SampleInputs
from xkrige.inputs.stack import from_stations, plain_labels
from xkrige.inputs.subsamples import Subsample
from xkrige.io.write.bands import label_texts
from xkrige.kriging.problem import Request

#: At most about this many rows are cross-validated, in this many patches if there are more.
_MOST_ROWS, _PATCHES = 20_000, 20


@dataclass(frozen=True)
class Evidence:
    """The samples of a map, and the tests of its model on them."""

    #: All the rows or, of a table too large to gather, a subsample.
    frame: gpd.GeoDataFrame
    values: np.ndarray
    #: The number of rows in the data.
    rows: int
    #: Which rows of `frame` belong to the step that is shown.
    in_step: np.ndarray
    #: The number of rows that were tested.
    tested: int
    fit: Fit
    validation: xr.Dataset
    #: The root mean squared error of taking each step's mean for every sample.
    spread: float

    @classmethod
    def of(cls, data: object, value: Hashable, options: Options, step: str | None) -> "Evidence":
        frame, options, rows = _as_frame(data, value, options)
        values = columns.numbers(frame, value, "value")
        _check_covariates(frame, options)
        steps, in_step = step_numbers(frame, options.by, step)
        tested = frame[_to_test(frame, steps, in_step)]

        sample_inputs = SampleInputs.read(tested, value, options)
        models = fit_models(sample_inputs)
        if options.outliers == "keep":  # a given model is not screened unless that is asked for
            _, outliers = treat_outliers(models.sample_inputs, models.by_step)
            models = models._replace(outliers=outliers)
        plan = make_plan(sample_inputs)
        request = Request(lagrange=plan.sample_inputs.transform.needs_lagrange)
        validation = validate_plan(plan, fold_labels(sample_inputs, None, None), request)
        observed = pd.Series(validation["observed"].values)
        means = observed.groupby(step_numbers(sample_inputs.frame, options.by, None)[0])
        spread = float(np.sqrt(((observed - means.transform("mean")) ** 2).mean()))
        fit = summarise(models, "reml", was_auto=False)
        return cls(frame, values, rows, in_step, len(tested), fit, validation, spread)

    @property
    def mapped(self) -> np.ndarray:
        """The positions of the rows that have a place and a value in the step that is shown."""
        is_placed = ~(self.frame.geometry.isna() | self.frame.geometry.is_empty).to_numpy()
        return np.flatnonzero(self.in_step & np.isfinite(self.values) & is_placed)

    def remote_share(self, layer: Layer, places: np.ndarray) -> float | None:
        """Return the share of `places` that lie farther from a sample than nearly all samples do.

        A cross-validation says nothing of the errors there. `places` are in the map's CRS.
        """
        shapes = self.frame.geometry.iloc[self.mapped]
        are_points = (shapely.get_type_id(shapes.array) == 0).all()
        if len(self.frame) < self.rows or not (are_points and len(places) and len(shapes) > 2):
            return None
        assert layer.grid is not None
        crs = layer.grid.crs
        known = shapely.get_coordinates(
            (shapes.to_crs(crs) if crs and shapes.crs else shapes).array
        )
        known = known[np.isfinite(known).all(axis=1)]
        known = pd.DataFrame(known).drop_duplicates().to_numpy()
        if layer.grid.in_degrees:
            known, places = _on_sphere(known), _on_sphere(places)
        tree = KDTree(known, balanced_tree=False)
        gaps = tree.query(known[:: 1 + len(known) // 5000], [2])[0]
        reach = tree.query(places[:: 1 + len(places) // 20_000])[0]
        return float(np.mean(reach > np.quantile(gaps, 0.95)))


def step_numbers(
    frame: pd.DataFrame, by: Hashable | None, step: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the number of each row's step, and whether it is the one with the label `step`."""
    if by is None:
        return np.zeros(len(frame), int), np.ones(len(frame), bool)
    codes, labels = pd.factorize(columns.column(frame, by, "by"), sort=True)
    texts = label_texts(xr.DataArray(plain_labels(labels).to_numpy()))
    return codes, codes == (texts.index(step) if step in texts else 0)


def _on_sphere(degrees: np.ndarray) -> np.ndarray:
    lon, lat = np.radians(degrees).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def _as_frame(
    data: object, value: Hashable, options: Options
) -> tuple[gpd.GeoDataFrame, Options, int]:
    """Return any kind of samples as a frame, with the options for it and their number of rows."""
    data, _, options = samples_to_fit(data, value, options)
    if isinstance(data, Subsample):
        return data.frame, options, data.whole.rows
    if isinstance(data, xr.DataArray | xr.Dataset):
        is_third_axis = options.z in data.dims
        table, _, dim = from_stations(data, value, options.z if is_third_axis else options.by)
        data = table.dropna(subset=[value])
        options = options if is_third_axis else replace(options, by=dim)
    frame = in_memory(data, value, options)
    return frame, options, len(frame)


def _check_covariates(frame: gpd.GeoDataFrame, options: Options) -> None:
    for name in options.covariates:
        if name not in frame and name not in options.rasters:
            raise InputError(
                f"The map was made with the covariate {name!r}, which a result does not store and "
                f"data has no column for. Give report covariates={{{name!r}: raster}}."
            )


def _to_test(frame: gpd.GeoDataFrame, steps: np.ndarray, in_step: np.ndarray) -> np.ndarray:
    """Choose some steps of a long stack, and then patches in which every sample is kept.

    Samples drawn at random would lie farther apart than the map's, and so have larger errors.
    """
    if len(frame) <= _MOST_ROWS:
        return np.ones(len(frame), bool)
    kept = in_step | ((steps - steps[in_step][0]) % -(-len(frame) // _MOST_ROWS) == 0)
    corners = shapely.bounds(frame.geometry.array)[:, :2]
    rows = np.flatnonzero(kept & np.isfinite(corners).all(axis=1))
    if len(rows) <= 2 * _MOST_ROWS:
        return kept
    centres = corners[np.random.default_rng(0).choice(rows, _PATCHES)]
    tree = KDTree(corners[rows], balanced_tree=False)
    _, near = tree.query(centres, _MOST_ROWS // _PATCHES)
    chosen = np.zeros(len(frame), bool)
    chosen[rows[near]] = True
    return chosen
