"""Polygons and lines as weighted nodes, as fine as the model and the samples call for."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import shapely

from xkrige.errors import InputError, warn
from xkrige.geo.space import Space
from xkrige.support.nodes import Nodes
from xkrige.support.quadrature import Edges, Rule, along_lines, over_polygons

#: The fewest lattice cells in a shape; each holds four nodes.
FEWEST_CELLS = 64
#: Lattice cells for each sample in a shape.
CELLS_PER_SAMPLE = 6
#: The model's range and a covariate's pixels ask for no more cells than this in one shape.
MOST_CELLS = 2**18

#: Gives the samples in a unit of area at each node.
Density = Callable[[Nodes], np.ndarray]

_COLLECTION = shapely.GeometryType.GEOMETRYCOLLECTION
_MULTIPOINT = shapely.GeometryType.MULTIPOINT


def repaired(shapes: np.ndarray, owner: str) -> np.ndarray:
    """Valid points, lines and polygons. A collection keeps its parts of the highest dimension."""
    kinds = shapely.get_type_id(shapes)
    if (kinds <= 0).all():
        return shapes
    shapes = shapes.copy()
    for i in np.flatnonzero(kinds == _COLLECTION):
        parts = shapely.get_parts(shapes[i])
        highest = parts[shapely.get_dimensions(parts) == shapely.get_dimensions(shapes[i])]
        shapes[i] = shapely.union_all(shapely.make_valid(highest))
    several = shapely.get_type_id(shapes) == _MULTIPOINT
    if (shapely.get_num_geometries(shapes[several]) > 1).any():
        raise InputError(f"{owner} holds MultiPoints. Give each point a row, with explode().")
    shapes[several] = shapely.get_geometry(shapes[several], 0)
    broken = (kinds > 0) & ~shapely.is_valid(shapes) & ~shapely.is_missing(shapes)
    if broken.any():
        warn(f"Repaired {broken.sum():,} invalid geometries of {owner}, with shapely.make_valid.")
        shapes[broken] = shapely.make_valid(
            shapes[broken], method="structure", keep_collapsed=False
        )
    return shapes


def point_coordinates(shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """x and y, NaN for what is not a point, and which shapes are lines or polygons."""
    kinds = shapely.get_type_id(shapes)
    if not kinds.any() and len(xy := shapely.get_coordinates(shapes)) == len(shapes):
        return xy[:, 0] + 0.0, xy[:, 1] + 0.0, np.zeros(len(shapes), bool)
    present = ~shapely.is_empty(shapes)
    points = np.where(present & (kinds == 0), shapes, None)  # type: ignore[call-overload]
    return shapely.get_x(points) + 0.0, shapely.get_y(points) + 0.0, present & (kinds > 0)


class Spread(NamedTuple):
    """Shapes as nodes whose places are x and y in the working CRS, and their areas or lengths."""

    nodes: Nodes
    sizes: np.ndarray


@dataclass(frozen=True)
class Discretisation:
    """What sets the lattice's spacing, besides the shape itself."""

    #: The shortest distance over which the model or a covariate changes.
    length: float = math.inf
    #: The width of the samples' layout.
    extent: float = math.inf
    #: Divides the spacing; for checking convergence.
    refine: float = 1.0

    def _sides(self, outline: "_Outline", density: Density | None) -> np.ndarray:
        areal, sizes = outline.is_polygon, outline.sizes
        # Along a line, nodes are cheap and their spacing alone sets the error.
        floor = np.where(areal, np.sqrt(sizes / MOST_CELLS), sizes / MOST_CELLS)
        side = np.maximum(np.where(areal, self.length, self.length / 4), floor)
        # Up to four times the fewest cells are cheap, and follow the map's peaks at the samples.
        detail = np.maximum(
            min(self.length, self.extent / 8) / 4, np.sqrt(sizes / FEWEST_CELLS) / 2
        )
        side = np.where(areal, np.minimum(side, detail), side)
        if density is not None:
            rough = outline.spread(np.full(len(sizes), np.inf), FEWEST_CELLS / 4).nodes
            # The error and the variance both go as the cube of a spacing, so that is averaged. A
            # tight cluster, which holds little of the variance, then asks for no fine lattice.
            spacing = np.cbrt(rough.matrix @ np.maximum(density(rough), 1e-100) ** -1.5)
            side = np.minimum(
                side, np.where(areal, 1, 0.25) * spacing / math.sqrt(CELLS_PER_SAMPLE)
            )
        return side / self.refine

    def spread(self, shapes: np.ndarray, space: Space, density: Density | None = None) -> Spread:
        """Discretise lines and polygons."""
        outline = _Outline(shapes, space)
        return outline.spread(self._sides(outline, density), FEWEST_CELLS * self.refine**2)

    def batches(
        self, shapes: np.ndarray, space: Space, density: Density | None
    ) -> Iterator[tuple[np.ndarray, Spread]]:
        """`spread` for a few shapes at a time, so that many large ones fit in memory."""
        outline = _Outline(shapes, space)
        side = self._sides(outline, density)
        cells = outline.sizes / np.where(outline.is_polygon, side * side, side) + FEWEST_CELLS
        batch = np.cumsum(cells) // (MOST_CELLS // 4)
        for index in np.split(np.arange(len(shapes)), np.flatnonzero(np.diff(batch)) + 1):
            part = outline if len(index) == len(shapes) else _Outline(shapes[index], space)
            yield index, part.spread(side[index], FEWEST_CELLS * self.refine**2)


class _Outline:
    """The edges of shapes, each in a plane of its own where distances are roughly true."""

    def __init__(self, shapes: np.ndarray, space: Space) -> None:
        self.space, self.count = space, len(shapes)
        self.is_polygon = shapely.get_dimensions(shapes) == 2
        parts, owner = shapely.get_parts(shapely.normalize(shapes), return_index=True)
        areal = self.is_polygon[owner]
        self.polygons = self._edges(parts, owner, areal & (shapely.area(parts) > 0), True)
        self.lines = self._edges(parts, owner, ~areal & (shapely.length(parts) > 0), False)
        self.sizes = sum(
            np.bincount(o, size, self.count) for _, o, _, size in (self.polygons, self.lines)
        ) + np.zeros(self.count)

    def _edges(self, parts: np.ndarray, owner: np.ndarray, chosen: np.ndarray, areal: bool) -> Any:
        """The chosen parts' edges, owners, scales and sizes."""
        parts, bounds = parts[chosen], shapely.bounds(parts[chosen])
        scale = np.ones((2, len(parts)))
        scale[0], scale[1] = self.space.unit_lengths((bounds[:, 1] + bounds[:, 3]) / 2)
        paths, part = parts, np.arange(len(parts))
        if areal:
            paths, part = shapely.get_rings(shapely.orient_polygons(parts), return_index=True)
        xy, path = shapely.get_coordinates(paths, return_index=True)
        points, joined = xy.T * scale[:, part[path]], np.flatnonzero(path[1:] == path[:-1])
        edges = Edges(part[path[joined]], points[:, joined], points[:, joined + 1])
        if areal:
            return edges, owner[chosen], scale, shapely.area(parts) * scale.prod(axis=0)
        lengths = np.bincount(edges.part, np.hypot(*(edges.end - edges.start)), len(parts))
        return edges, owner[chosen], scale, lengths

    def spread(self, side: np.ndarray, fewest: float) -> Spread:
        found = [(np.zeros(0, np.int64), np.zeros((2, 0)), np.zeros(0))]
        edges, owner, scale, sizes = self.polygons
        if len(owner):
            rule = over_polygons(edges, side[owner], fewest * sizes / self.sizes[owner])
            found.append(self._true_to_scale(rule, owner, scale, None))
        edges, owner, scale, sizes = self.lines
        if len(owner):
            edges = Edges(np.arange(len(edges.part)), edges.start, edges.end)
            part = self.lines[0].part
            rule = along_lines(edges, np.minimum(side, self.sizes / fewest)[owner[part]])
            heading = (edges.end - edges.start)[:, rule.part]
            found.append(
                self._true_to_scale(rule._replace(part=part[rule.part]), owner, scale, heading)
            )
        owners, places, weights = (
            np.concatenate(part, axis=-1) for part in zip(*found, strict=True)
        )
        order, sizes = np.argsort(owners, kind="stable"), np.bincount(owners, weights, self.count)
        counts = np.bincount(owners, minlength=self.count)
        return Spread(Nodes.of(counts, places[:, order], (weights / sizes[owners])[order]), sizes)

    def _true_to_scale(
        self, rule: Rule, owner: np.ndarray, scale: np.ndarray, heading: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Back to the working CRS, each weight corrected for the scale at its own node."""
        places, weights = rule.places, rule.weights
        if self.space.is_geographic:
            places = places / scale[:, rule.part]
            stretch = np.array(self.space.unit_lengths(places[1])) / scale[:, rule.part]
            if heading is None:
                weights = weights * stretch.prod(axis=0)
            else:
                weights = weights * np.hypot(*(heading * stretch)) / np.hypot(*heading)
        return owner[rule.part], places, weights
