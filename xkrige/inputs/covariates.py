"""External drift terms at any points: covariates, then the user's own functions."""

import inspect
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyproj
import shapely
import xarray as xr
from scipy.spatial import KDTree

from xkrige.errors import InputError
from xkrige.geo.grid import Grid
from xkrige.geo.raster import Raster
from xkrige.geo.space import Space, check_both_have_crs
from xkrige.inputs import columns
from xkrige.inputs.options import Options
from xkrige.support.nodes import Nodes


def read_raster(
    what: str, array: Any, grid: Grid | None, options: Options, nearest: bool = False
) -> Raster:
    convert = partial(columns.heights, name=options.z, z_scale=options.z_scale)
    return Raster.of(what, array, grid, options.z, lambda z: convert(z).values, nearest)


def find_rasters(
    options: Options, ds: xr.Dataset | None, crs: pyproj.CRS | None
) -> dict[Hashable, Raster]:
    """The covariates that exist as rasters: those given as such, else the variables of `ds`."""
    rasters = {}
    for name in options.covariates:
        what = f"The covariate {name!r}"
        if name in options.rasters:
            rasters[name] = read_raster(what, options.rasters[name], None, options)
        elif ds is not None and name in ds.variables:
            rasters[name] = read_raster(what, ds[name], Grid.of(ds), options)
        else:
            continue
        check_both_have_crs(crs, rasters[name].sampler.grid.crs, what)
    return rasters


def missing_covariate(name: Hashable, side: str, present: Any) -> InputError:
    return InputError(
        f"The covariate {name!r} is not known at the {side}, which have {list(present)}. Add it "
        f"there, or give a raster: covariates={{{name!r}: raster}}."
    )


def function_names(functions: Sequence[Callable[..., Any]]) -> list[str]:
    """Each function's own name where that tells it from the rest, else f1, f2, ..."""
    names = [getattr(function, "__name__", "") for function in functions]
    return [
        name if name.isidentifier() and names.count(name) == 1 and len(name) > 1 else f"f{i + 1}"
        for i, name in enumerate(names)
    ]


@dataclass(frozen=True)
class ExternalDrift:
    """A covariate is an array with a value for each site, or has the `sample` of a `Raster`."""

    covariates: tuple[Any, ...]
    functions: tuple[Callable[..., Any], ...]

    @classmethod
    def of_frame(
        cls, frame: Any, options: Options, rasters: Mapping[Hashable, Raster], side: str
    ) -> "ExternalDrift":
        """A column where there is one, else the raster."""
        for name in options.covariates:
            if name not in frame.columns and name not in rasters:
                raise missing_covariate(name, side, frame.columns)
        sources = [
            columns.numbers(frame, name, "A covariate") if name in frame.columns else rasters[name]
            for name in options.covariates
        ]
        return cls(tuple(sources), options.functions)

    @classmethod
    def of_rasters(
        cls, options: Options, rasters: Mapping[Hashable, Raster], option: str
    ) -> "ExternalDrift":
        """Rasters alone, for an `option` that needs the covariates between the sites too."""
        for name in options.covariates:
            if name not in rasters:
                raise InputError(
                    f"{option} needs the covariate {name!r} everywhere, not just in a column. "
                    f"Give a raster: covariates={{{name!r}: raster}}."
                )
        return cls(tuple(rasters[name] for name in options.covariates), options.functions)

    def __len__(self) -> int:
        return len(self.covariates) + len(self.functions)

    def take(self, index: Any) -> "ExternalDrift":
        taken = (c[index] if isinstance(c, np.ndarray) else c for c in self.covariates)
        return replace(self, covariates=tuple(taken))

    def at(self, x: np.ndarray, y: np.ndarray, z: Any, crs: pyproj.CRS | None) -> list[np.ndarray]:
        """Each term at flat points in the working CRS."""
        found = [
            c if isinstance(c, np.ndarray) else c.sample(x, y, z, crs) for c in self.covariates
        ]
        return found + [_evaluate(function, x, y, z) for function in self.functions]

    def over(self, nodes: Nodes, shapes: np.ndarray, z: Any, space: Space) -> np.ndarray:
        """The rows of the shapes' nodes. One just outside its shape borrows from one inside."""
        (x, y), owner = nodes.places, nodes.owner
        z = None if z is None else z[owner]
        rows = np.array([*space.embed(x, y, z), *self.take(owner).at(x, y, z, space.crs)])
        gaps = ~np.isfinite(rows).all(axis=0)
        for i in np.unique(owner[gaps]):
            run = np.arange(nodes.starts[i], nodes.starts[i + 1])
            bad, good = run[gaps[run]], run[~gaps[run]]
            is_polygon = shapely.get_dimensions(shapes[i]) == 2
            shape = shapely.from_wkb(shapes[i].wkb)  # preparing a shared one is not thread-safe
            if good.size and is_polygon and not shapely.contains_xy(shape, x[bad], y[bad]).any():
                nearest = KDTree(nodes.places.T[good]).query(nodes.places.T[bad])[1]
                rows[space.dimensions :, bad] = rows[space.dimensions :, good[nearest]]
        return rows

    def pixel(self, space: Space, x: np.ndarray, y: np.ndarray) -> float:
        """The length of the finest raster's cells, in the middle of some points."""
        rasters = [c for c in self.covariates if not isinstance(c, np.ndarray)]
        return min((c.sampler.pixel(space, x, y) for c in rasters), default=math.inf)

    def tangents(self, x: np.ndarray, y: np.ndarray, z: Any, space: Space) -> np.ndarray:
        """(axes, variables, m): each row's derivatives, the terms' by central differences."""
        tangents = np.zeros((space.axes, space.dimensions + len(self), len(x)))
        tangents[:, : space.dimensions] = space.tangents(x, y)
        if not len(self):
            return tangents
        units = [*space.unit_lengths(y), 1.0]
        for axis in range(space.axes):
            step = 1e-7 if space.is_geographic and axis < 2 else 1e-4
            step = step + 1e-9 * np.abs((x, y, z)[axis])
            moved = []
            for sign in (1, -1):
                point = [x, y, z]
                point[axis] = point[axis] + sign * step
                moved.append(
                    (point[axis], np.array(self.at(point[0], point[1], point[2], space.crs)))
                )
            (ahead, high), (behind, low) = moved
            tangents[axis, space.dimensions :] = (high - low) / ((ahead - behind) * units[axis])
        return tangents


def _evaluate(function: Callable[..., Any], x: np.ndarray, y: np.ndarray, z: Any) -> np.ndarray:
    """A drift function at flat points; it is given z if it needs a third argument."""
    try:
        parameters = inspect.signature(function).parameters.values()
        needed = sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters)
    except (TypeError, ValueError):
        needed = 2
    arguments = (x, y, z) if z is not None and needed == 3 else (x, y)
    try:
        values = function(*(argument.copy() for argument in arguments))
        return np.broadcast_to(np.asarray(values, float), x.shape)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"A drift function must map arrays x and y to one number for each point, but "
            f"{function!r} failed on {x.size} points: {error}. Write it with NumPy's functions."
        ) from error
