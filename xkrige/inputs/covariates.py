"""External drift terms at any points: covariates, then the user's own functions."""

import inspect
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyproj
import shapely
import xarray as xr
from scipy.spatial import KDTree

from xkrige.errors import InputError
from xkrige.geo.grid import Grid
from xkrige.geo.raster import Excerpt, Raster
from xkrige.geo.space import Space, check_both_have_crs
from xkrige.inputs import columns
from xkrige.inputs.categories import Categories
from xkrige.inputs.options import Options, PlaceFunction
from xkrige.inputs.stack import plain_labels
from xkrige.inputs.stepwise import EachInItsStep, Stepwise
from xkrige.support.nodes import Nodes

#: Values that are known at each support, or a raster (or part of one) to read them from.
Covariate: TypeAlias = np.ndarray | Raster | Excerpt | EachInItsStep


def read_raster(
    what: str, array: object, grid: Grid | None, options: Options, nearest: bool = False
) -> Raster:
    """Check a covariate or mask, and convert its levels as the options convert the samples'."""

    def heights(levels: xr.DataArray) -> np.ndarray:
        return columns.heights(levels, options.z, options.z_scale).values

    by = options.by
    if not isinstance(array, xr.DataArray) or by not in array.dims or array.sizes[by] == 1:
        return Raster.of(what, array, grid, options.z, heights, nearest)
    labels = plain_labels(array.get_index(by))
    if nearest or by not in array.coords or not labels.is_unique:
        remedy = "Choose one layer" if nearest else "Give each layer its step's label, once"
        raise InputError(f"{what} has a layer for each {by!r}, which cannot be matched. {remedy}.")
    grid = grid or Grid.of(array)
    layers = tuple(
        Raster.of(what, layer, grid, options.z, heights) for layer in array.transpose(by, ...)
    )
    return Stepwise(layers[0].sampler, layers[0].variable, what, labels, layers)


def find_rasters(
    options: Options, ds: xr.Dataset | None, crs: pyproj.CRS | None
) -> dict[Hashable, Raster]:
    """Return the covariates that are rasters: those given as such, else the variables of `ds`."""
    rasters = {}
    for name in options.covariates:
        what = f"The covariate {name!r}"
        if name in options.rasters:
            rasters[name] = read_raster(what, options.rasters[name], None, options)
        elif ds is not None and name in ds.variables:
            rasters[name] = read_raster(what, ds[name], Grid.of(ds), options)
        else:
            continue
        rasters[name] = rasters[name].beside(crs)
        check_both_have_crs(crs, rasters[name].sampler.grid.crs, what)
    return rasters


def covariate_column(
    frame: pd.DataFrame, name: Hashable, options: Options, owner: str = "data"
) -> np.ndarray:
    """Return a covariate's column as numbers, which for classes are their codes."""
    if name in options.categories:
        return options.categories[name].codes(columns.column(frame, name, "A covariate", owner))
    return columns.numbers(frame, name, "A covariate", owner)


def covariate_columns(options: Options, externals: np.ndarray) -> dict[Hashable, np.ndarray]:
    """Return a column for each covariate, from the external terms at some points."""
    table = {}
    for name, terms in options.covariate_terms.items():
        is_class = name in options.categories
        own = externals[terms]
        table[name] = options.categories[name].column(own) if is_class else own[0]
    return table


def missing_covariate(name: Hashable, side: str, present: Iterable[Hashable]) -> InputError:
    """Return the error for a covariate that `side`, "samples" or "targets", does not have."""
    return InputError(
        f"The covariate {name!r} is not known at the {side}, which have {list(present)}. Add it "
        f"there, or give a raster: covariates={{{name!r}: raster}}."
    )


def function_names(functions: Sequence[PlaceFunction]) -> list[str]:
    """Return each function's own name where that tells it from the rest, else f1, f2, ..."""
    names = [getattr(function, "__name__", "") for function in functions]

    def is_telling(name: str) -> bool:
        return name.isidentifier() and names.count(name) == 1 and len(name) > 1

    return [name if is_telling(name) else f"f{i}" for i, name in enumerate(names, 1)]


@dataclass(frozen=True)
class ExternalDrift:
    """The drift's terms besides the polynomial: the covariates, then the user's functions."""

    covariates: tuple[Covariate, ...]
    functions: tuple[PlaceFunction, ...]
    #: The covariates that are classes, by position. Each gives a term for all its classes but one.
    categories: Mapping[int, Categories] = field(default_factory=dict)
    #: Whether each of those adds a last row, which is 1 in a class that no sample has.
    marks_unsampled: bool = False

    @classmethod
    def of_frame(
        cls, frame: pd.DataFrame, options: Options, rasters: Mapping[Hashable, Raster], side: str
    ) -> "ExternalDrift":
        """Take each covariate from the frame's column where there is one, else from its raster."""
        for name in options.covariates:
            if name not in frame.columns and name not in rasters:
                raise missing_covariate(name, side, frame.columns)
        sources: list[Covariate] = [
            covariate_column(frame, name, options) if name in frame.columns else rasters[name]
            for name in options.covariates
        ]
        drift = cls._of(sources, options)
        by_step = (
            EachInItsStep.of(source, frame, options.by) if isinstance(source, Stepwise) else source
            for source in drift.covariates
        )
        return replace(drift, covariates=tuple(by_step))

    @classmethod
    def of_rasters(
        cls, options: Options, rasters: Mapping[Hashable, Raster], option: str
    ) -> "ExternalDrift":
        """Take rasters alone, for an `option` that needs the covariates between supports too."""
        for name in options.covariates:
            if isinstance(rasters.get(name), Stepwise) and option in ("origin", "gradients"):
                raise InputError(
                    f"{option} is the same in every step, but {name!r} is not. Leave one out."
                )
            if name not in rasters:
                raise InputError(
                    f"{option} needs the covariate {name!r} everywhere, not just in a column. "
                    f"Give a raster: covariates={{{name!r}: raster}}."
                )
        return cls._of([rasters[name] for name in options.covariates], options)

    @classmethod
    def _of(cls, sources: list[Covariate], options: Options) -> "ExternalDrift":
        categories = options.categories_by_position
        for i, source in enumerate(sources):
            if i in categories and isinstance(source, Raster):
                sources[i] = categories[i].raster(source)
        return cls(tuple(sources), options.functions, categories)

    def __len__(self) -> int:
        more = sum(len(c.labels) - 2 + self.marks_unsampled for c in self.categories.values())
        return len(self.covariates) + len(self.functions) + more

    def take(self, index: np.ndarray) -> "ExternalDrift":
        """Return the drift of some of the supports. A raster serves any of them as it is."""
        taken = (
            c[index] if isinstance(c, np.ndarray | EachInItsStep) else c for c in self.covariates
        )
        return replace(self, covariates=tuple(taken))

    def at(
        self, x: np.ndarray, y: np.ndarray, z: np.ndarray | None, crs: pyproj.CRS | None
    ) -> list[np.ndarray]:
        """Return each term at points, given as flat arrays in the working CRS."""
        terms: list[np.ndarray] = []
        marks = []
        for i, source in enumerate(self.covariates):
            values = source if isinstance(source, np.ndarray) else source.sample(x, y, z, crs)
            if i in self.categories:
                indicators, unsampled = self.categories[i].indicators(values)
                terms.extend(indicators)
                marks.append(unsampled)
            else:
                terms.append(values)
        terms += [_evaluate(function, x, y, z) for function in self.functions]
        return terms + marks if self.marks_unsampled else terms

    def over(
        self, nodes: Nodes, shapes: np.ndarray, z: np.ndarray | None, space: Space
    ) -> np.ndarray:
        """Return the coordinates and then the terms at the shapes' nodes, as (variables, nodes).

        A node may lie just outside its polygon. If only such nodes lack a term, each of them
        borrows the terms of the nearest node that has them.
        """
        x, y = nodes.places
        owner = nodes.owner
        z = None if z is None else z[owner]
        rows = np.array([*space.embed(x, y, z), *self.take(owner).at(x, y, z, space.crs)])
        terms = rows[space.dimensions :]
        gaps = ~np.isfinite(rows).all(axis=0)
        for i in np.unique(owner[gaps]):
            run = np.arange(nodes.starts[i], nodes.starts[i + 1])
            bad = run[gaps[run]]
            good = run[~gaps[run]]
            is_polygon = shapely.get_dimensions(shapes[i]) == 2
            # Testing points prepares a shape, which is not thread-safe, so this tests a copy.
            shape = shapely.from_wkb(shapes[i].wkb)
            if good.size and is_polygon and not shapely.contains_xy(shape, x[bad], y[bad]).any():
                _, nearest = KDTree(nodes.places.T[good]).query(nodes.places.T[bad])
                terms[:, bad] = terms[:, good[nearest]]
        return rows

    def pixel(self, space: Space, x: np.ndarray, y: np.ndarray) -> float:
        """Return the side of the finest raster's cells, in the middle of some points."""
        rasters = [c for c in self.covariates if not isinstance(c, np.ndarray)]
        return min((raster.sampler.pixel(space, x, y) for raster in rasters), default=math.inf)

    def tangents(
        self, x: np.ndarray, y: np.ndarray, z: np.ndarray | None, space: Space
    ) -> np.ndarray:
        """Return the derivatives of the coordinates and the terms, as (axes, variables, points).

        A term's is the central difference (f(u + h) - f(u - h)) / 2h, per unit of distance.
        """
        tangents = np.zeros((space.axes, space.dimensions + len(self), len(x)))
        tangents[:, : space.dimensions] = space.tangents(x, y)
        if not len(self):
            return tangents

        def terms_with(axis: int, moved: np.ndarray) -> np.ndarray:
            new_x = moved if axis == 0 else x
            new_y = moved if axis == 1 else y
            new_z = moved if axis == 2 else z
            return np.array(self.at(new_x, new_y, new_z, space.crs))

        units = [*space.unit_lengths(y), 1.0]
        for axis in range(space.axes):
            coordinate = (x, y, z)[axis]
            assert coordinate is not None
            in_degrees = space.is_geographic and axis < 2
            step = (1e-7 if in_degrees else 1e-4) + 1e-9 * np.abs(coordinate)
            ahead = coordinate + step
            behind = coordinate - step
            rise = terms_with(axis, ahead) - terms_with(axis, behind)
            rise[self._indicators()] *= 0  # a class's effect is flat, even at its border
            tangents[axis, space.dimensions :] = rise / ((ahead - behind) * units[axis])
        return tangents

    def _indicators(self) -> np.ndarray:
        """Return the mask of the terms that belong to classes."""
        mask = []
        for i in range(len(self.covariates)):
            mask += (
                [True] * (len(self.categories[i].labels) - 1) if i in self.categories else [False]
            )
        mask += [False] * len(self.functions)
        return np.array(mask + [True] * (len(self) - len(mask)))


def _needs_z(function: PlaceFunction) -> bool:
    """Return whether a function has exactly three positional parameters with no default."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return False
    required = [p for p in parameters if p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD]
    return len(required) == 3


def _evaluate(
    function: PlaceFunction, x: np.ndarray, y: np.ndarray, z: np.ndarray | None
) -> np.ndarray:
    """Return a drift function's value at each point. It is given z if it needs a third argument."""
    arguments = (x, y, z) if _needs_z(function) and z is not None else (x, y)
    try:
        values = function(*(argument.copy() for argument in arguments))
        return np.broadcast_to(np.asarray(values, float), x.shape)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"A drift function must map arrays x and y to one number for each point, but "
            f"{function!r} failed on {x.size} points: {error}. Write it with NumPy's functions."
        ) from error
