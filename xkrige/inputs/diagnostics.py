"""Warnings of input that can be kriged, but is probably not what was meant."""

import math
import re
from collections.abc import Hashable, Iterable

import geopandas as gpd
import numpy as np
import pyproj
import shapely
import xarray as xr
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from xkrige.errors import warn
from xkrige.geo.raster import Raster
from xkrige.geo.shapes import point_coordinates
from xkrige.inputs import columns
from xkrige.inputs.options import Options
from xkrige.inputs.sample_inputs import SampleInputs
from xkrige.inputs.stepwise import Stepwise
from xkrige.inputs.targets import GeometryTargets, GridTargets, Targets
from xkrige.kriging.holdout import places
from xkrige.kriging.problem import Data
from xkrige.model.search import Search
from xkrige.model.structures import Bounded, Model

#: Two sources of a covariate are compared at this many places, each of which may cost a read.
_COMPARED = 32
_DIRECTION = re.compile(r"dir|azim|bearing|heading|aspect|angle|strike|\bwd\b", re.IGNORECASE)


def warn_if_apart(
    sample_inputs: SampleInputs, targets: Targets, x: np.ndarray, y: np.ndarray
) -> None:
    """Warn if the targets are far from the samples. `x` and `y` span them, in the working CRS."""
    space = sample_inputs.space
    probes = np.reshape(space.embed(x, y, 0 * x), (space.dimensions, -1))
    probes = probes[:, np.isfinite(probes).all(axis=0)]
    if not probes.size:
        if isinstance(targets, GridTargets):
            warn("The grid has no place in the working CRS, so it cannot overlap the samples.")
        return
    rows = sample_inputs.table.data.supports.rows
    # Every coordinate but z. On the globe, the last one points away from the Earth's centre.
    axes = [0, 1, space.axes] if space.is_geographic else [0, 1]
    lows = np.array([[points[axis].min() for axis in axes] for points in (rows, probes)])
    highs = np.array([[points[axis].max() for axis in axes] for points in (rows, probes)])
    gap = (lows.max(axis=0) - highs.min(axis=0)).max()
    extent = (highs - lows).max()
    allowed = extent * (0.25 if isinstance(targets, GridTargets) else 20)
    if 0 < allowed < gap:
        warn(
            f"The targets and the samples do not overlap: they are {gap:,.6g} apart. Check "
            "that x and y are not swapped, and that each CRS is the right one."
        )


def warn_if_mask_misses(
    mask: Raster | shapely.Geometry, x: np.ndarray, y: np.ndarray, crs: pyproj.CRS | None
) -> bool:
    """Warn if the mask's bounding box misses the targets', and return whether it does.

    `x` and `y` span the targets in their `crs`. A mask of polygons is in that CRS too.
    """
    x, y = x.ravel(), y.ravel()
    shifts = [0]
    if isinstance(mask, Raster):
        # Compare the boxes in the raster's own columns and rows.
        height, width = mask.sampler.grid.shape
        y, x = mask.sampler.locate(x, y, crs)
        mask = shapely.box(-0.5, -0.5, width - 0.5, height - 0.5)
    elif crs is not None and crs.is_geographic:
        shifts = [0, 360, -360]
    if np.isfinite(x + y).all():
        boxes = [shapely.multipoints(np.c_[x + shift, y]) for shift in shifts]
        if not shapely.intersects(shapely.envelope(boxes), shapely.envelope(mask)).any():
            warn("The mask and the targets do not overlap, so all are NaN. Check the mask's CRS.")
            return True
    return False


def warn_if_sources_differ(
    sample_inputs: SampleInputs, targets: Targets, name: Hashable, source: Raster | xr.Variable
) -> None:
    """Warn if the targets' `source` of a covariate disagrees with the samples' source.

    A drift that is fitted to one variable and applied to another is nonsense.
    """
    options = sample_inputs.options
    if name in options.categories:
        return  # the targets are flagged if their classes differ
    if isinstance(source, Stepwise) or isinstance(sample_inputs.rasters.get(name), Stepwise):
        return
    frame = sample_inputs.frame
    raster = sample_inputs.rasters.get(name)
    row = sample_inputs.space.dimensions + options.covariate_terms[name].start
    sampled = sample_inputs.table.samples.supports.rows[row]
    in_column = name in frame.columns
    has_averages = False
    if isinstance(source, Raster):
        if not in_column and (source is raster or name not in options.rasters):
            return
        has_one_level = source.variable.shape[:-2] <= (1,)
        if options.z is not None and has_one_level:
            return  # one level of a variable says nothing of the samples at other levels
        if in_column and source.variable.chunks is not None:
            return  # the column spares the call from computing any of the raster
        some = _some(len(frame))
        x, y, _ = point_coordinates(np.asarray(frame.geometry.array[some]))
        ours = sampled[some]
        theirs = _read_at(source, frame.iloc[some], x, y, options)
    elif isinstance(targets, GeometryTargets) and raster is not None and not in_column:
        some = _some(len(targets.frame))
        compared = targets.frame.iloc[some]
        ours = _read_at(raster, compared, targets.x[some], targets.y[some], options)
        theirs = columns.numbers(compared, name, "A covariate", "at")
        has_averages = targets.shapes is not None
    else:
        return
    known = np.isfinite(ours + theirs)
    ours, theirs = ours[known], theirs[known]
    differences = np.abs(ours - theirs)
    spread = np.nanstd(sampled[:: 1 + len(sampled) // 10_000])
    # An average over a shape may lie far from the value at one point of it.
    allowed = (2 if has_averages else 0.5) * spread
    if len(ours) and 0 < allowed < np.median(differences):
        i = np.argsort(differences)[len(ours) // 2]
        own = "their column" if in_column else "the raster in covariates= or the Fit"
        other = "a raster" if source is raster else "their own column or variable"
        warn(
            f"The samples take the covariate {name!r} from {own}, and the targets from {other}, "
            f"but the two disagree: {ours[i]:.4g} against {theirs[i]:.4g} at a typical place. "
            "Unless that is meant, as in a scenario, check the units, or drop or rename one."
        )


def _some(count: int) -> slice:
    """Return an even selection of at most `_COMPARED` of `count` items."""
    return slice(None, None, math.ceil(count / _COMPARED))


def _read_at(
    raster: Raster, frame: gpd.GeoDataFrame, x: np.ndarray, y: np.ndarray, options: Options
) -> np.ndarray:
    """Return a raster's values at the frame's rows, which lie at `x` and `y`."""
    z = None if options.z is None else columns.levels(frame, options.z, options.z_scale)
    return raster.sample(x, y, z, frame.crs)


def warn_of_degrees(sample_inputs: SampleInputs, data: Data, models: Iterable[Model]) -> None:
    """Warn of a given range or radius that seems to be in degrees.

    Lengths on the globe are read as metres, so such a one reaches from no sample to the next.
    """
    options = sample_inputs.options
    if not sample_inputs.space.is_geographic:
        return
    given = set(models) if isinstance(options.model, Model) else set()
    across = [s for model in given for s in model._leaves if s.axes != "vertical"]
    ranges = [s.range for s in across if isinstance(s, Bounded)]
    radius = options.neighbors.radius if isinstance(options.neighbors, Search) else None
    named = {"model's range": max(ranges, default=0), "search's radius": radius}
    lengths = {what: length for what, length in named.items() if length and length < 360}
    spacing = _spacing(sample_inputs, data) if lengths else 0.0
    for what, length in lengths.items():
        if length < spacing / 100:
            warn(
                f"The {what} is {length:g} m, but the samples are about {spacing:,.0f} m apart. "
                "With longitude and latitude, lengths are in metres; a degree is about 111,000."
            )


def _spacing(sample_inputs: SampleInputs, data: Data) -> float:
    """Return the median distance from a sample on the globe to the nearest other place."""
    points = data.supports.rows[[0, 1, sample_inputs.space.axes]].T.copy()
    distances = (cdist([probe], points) for probe in points[_some(len(points))])
    spacing = np.median([d.min(initial=np.inf, where=d > 0) for d in distances])
    return float(spacing) if np.isfinite(spacing) else 0.0


def warn_of_repeats(data: Data, search: Search, dimensions: int) -> None:
    """Warn if repeated measurements fill a neighbourhood from very few places."""
    if not data.noise.any() or search.n >= len(data):
        return
    each = float(np.median(np.bincount(places(data, dimensions))))
    if each >= 4 and search.n < 4 * each:
        warn(
            f"A typical place has {each:g} repeated measurements, so {search.n} neighbours come "
            "from very few places. Use more neighbours, or give each place's mean, with noise "
            "divided by its count."
        )


def warn_of_directions(sample_inputs: SampleInputs) -> bool:
    """Warn if the values seem to be angles that wrap around, and return whether they do.

    Neighbours then differ by nearly a full turn, and by little once that turn is taken off.
    """
    table = sample_inputs.table
    if sample_inputs.transform.changes_values or "drift" in sample_inputs.options.remembered:
        return False
    for quantity, name in enumerate(table.stack.quantities):
        steps = np.arange(table.stack.labels) + quantity * table.stack.labels
        data = table.together([steps[np.argmax(table.counts()[steps])]]).first_variable()
        values = data.values[:, 0]
        if len(values) < 8 or not (300 < np.ptp(values) <= 360 and -180 <= values.min() < 30):
            continue
        places = data.supports.rows[: sample_inputs.space.dimensions].T
        some = slice(None, None, 1 + len(values) // 2000)
        _, nearest = KDTree(places, balanced_tree=False).query(places[some], [2, 3, 4])
        differences = np.abs(values[nearest] - values[some, None])
        shrinkage = np.mean(np.minimum(differences, 360 - differences) ** 2) / (
            np.mean(differences**2) or 1
        )
        is_named_so = _DIRECTION.search(str(name)) is not None
        if (differences > 270).any() and (is_named_so or shrinkage < 0.25):
            warn(
                f"{name!r} looks like an angle in degrees that wraps around, where the mean of 350 "
                "and 10 would be 180. Krige its sine and cosine as two columns, and join the maps "
                "with np.arctan2."
            )
            return True
    return False
