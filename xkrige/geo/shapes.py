"""Polygons and lines as weighted nodes, as fine as the model and the samples call for."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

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

#: A function that gives the number of samples in a unit of area at each node.
Density = Callable[[Nodes], np.ndarray]

_COLLECTION = shapely.GeometryType.GEOMETRYCOLLECTION
_MULTIPOINT = shapely.GeometryType.MULTIPOINT


def repaired(shapes: np.ndarray, owner: str) -> np.ndarray:
    """Return valid points, lines and polygons.

    A collection keeps its parts of the highest dimension. `owner` names the input in messages.
    """
    kinds = shapely.get_type_id(shapes)
    if (kinds <= 0).all():  # A point is of kind 0, and a missing shape of kind -1.
        return shapes
    shapes = shapes.copy()
    for i in np.flatnonzero(kinds == _COLLECTION):
        parts = shapely.get_parts(shapes[i])
        highest = parts[shapely.get_dimensions(parts) == shapely.get_dimensions(shapes[i])]
        shapes[i] = shapely.union_all(shapely.make_valid(highest))
    multipoint = shapely.get_type_id(shapes) == _MULTIPOINT
    if (shapely.get_num_geometries(shapes[multipoint]) > 1).any():
        raise InputError(f"{owner} holds MultiPoints. Give each point a row, with explode().")
    shapes[multipoint] = shapely.get_geometry(shapes[multipoint], 0)
    broken = (kinds > 0) & ~shapely.is_valid(shapes) & ~shapely.is_missing(shapes)
    if broken.any():
        warn(f"Repaired {broken.sum():,} invalid geometries of {owner}, with shapely.make_valid.")
        shapes[broken] = shapely.make_valid(
            shapes[broken], method="structure", keep_collapsed=False
        )
    return shapes


def point_coordinates(shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return x and y, NaN for what is not a point, and which shapes are lines or polygons.

    Adding 0.0 turns -0.0 into 0.0.
    """
    kinds = shapely.get_type_id(shapes)
    # Bounds are the quickest way to a point's coordinates, and are NaN for an empty shape.
    x, y = (bound + 0.0 for bound in shapely.bounds(shapes).T[:2])
    is_extended = kinds > 0
    x[is_extended] = y[is_extended] = np.nan
    is_extended[is_extended] = ~shapely.is_empty(shapes[is_extended])
    return x, y, is_extended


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

    def _cell_sides(self, outline: "_Outline", density: Density | None) -> np.ndarray:
        """Return the longest side that a lattice cell may have in each shape."""
        areal = outline.is_polygon
        sizes = outline.sizes
        finest = np.where(areal, np.sqrt(sizes / MOST_CELLS), sizes / MOST_CELLS)
        # Along a line, nodes are cheap and their spacing alone sets the error.
        side = np.maximum(np.where(areal, self.length, self.length / 4), finest)
        # Up to four times the fewest cells are cheap, and follow the map's peaks at the samples.
        cheap = np.sqrt(sizes / FEWEST_CELLS) / 2
        detail = np.maximum(min(self.length, self.extent / 8) / 4, cheap)
        side = np.where(areal, np.minimum(side, detail), side)
        if density is not None:
            rough = outline.spread(np.full(len(sizes), np.inf), FEWEST_CELLS / 4).nodes
            # The error and the variance both go as the cube of a spacing, so that is averaged. A
            # tight cluster, which holds little of the variance, then asks for no fine lattice.
            cubed_spacing = np.maximum(density(rough), 1e-100) ** -1.5
            spacing = np.cbrt(rough.matrix @ cubed_spacing)
            for_samples = np.where(areal, 1, 0.25) * spacing / math.sqrt(CELLS_PER_SAMPLE)
            side = np.minimum(side, for_samples)
        return side / self.refine

    def spread(self, shapes: np.ndarray, space: Space, density: Density | None = None) -> Spread:
        """Return lines and polygons as weighted nodes."""
        outline = _Outline(shapes, space)
        return outline.spread(self._cell_sides(outline, density), FEWEST_CELLS * self.refine**2)

    def batches(
        self, shapes: np.ndarray, space: Space, density: Density | None
    ) -> Iterator[tuple[np.ndarray, Spread]]:
        """Yield the indices and the `spread` of a few shapes at a time.

        Many large shapes then fit in memory.
        """
        outline = _Outline(shapes, space)
        side = self._cell_sides(outline, density)
        cells = outline.sizes / np.where(outline.is_polygon, side * side, side) + FEWEST_CELLS
        batch = np.cumsum(cells) // (MOST_CELLS // 4)
        for index in np.split(np.arange(len(shapes)), np.flatnonzero(np.diff(batch)) + 1):
            part = outline if len(index) == len(shapes) else _Outline(shapes[index], space)
            yield index, part.spread(side[index], FEWEST_CELLS * self.refine**2)


class _Parts(NamedTuple):
    """The single polygons, or the single lines, that some shapes are made of."""

    edges: Edges
    #: The shape that each part belongs to.
    owner: np.ndarray
    #: (2, parts): the distance that a unit of x, and of y, covers in the middle of each part.
    scale: np.ndarray
    #: Each part's area or length.
    sizes: np.ndarray


class _ShapeNodes(NamedTuple):
    """Nodes in the working CRS, with weights that add up to each shape's area or length."""

    owner: np.ndarray
    places: np.ndarray
    weights: np.ndarray


class _Outline:
    """The edges of shapes, each in a plane of its own where distances are roughly true."""

    def __init__(self, shapes: np.ndarray, space: Space) -> None:
        self.space = space
        self.count = len(shapes)
        self.is_polygon = shapely.get_dimensions(shapes) == 2
        parts, owner = shapely.get_parts(shapely.normalize(shapes), return_index=True)
        areal = self.is_polygon[owner]
        polygons = areal & (shapely.area(parts) > 0)
        lines = ~areal & (shapely.length(parts) > 0)
        self.polygons = self._read_parts(parts[polygons], owner[polygons], areal=True)
        self.lines = self._read_parts(parts[lines], owner[lines], areal=False)
        #: Each shape's area or length.
        self.sizes = np.zeros(self.count)
        for kind in (self.polygons, self.lines):
            self.sizes += np.bincount(kind.owner, kind.sizes, self.count)

    def _read_parts(self, parts: np.ndarray, owner: np.ndarray, areal: bool) -> _Parts:
        """Return the edges and sizes of single polygons or lines, scaled to true distances."""
        bounds = shapely.bounds(parts)
        middle_y = (bounds[:, 1] + bounds[:, 3]) / 2
        scale = np.ones((2, len(parts)))
        scale[0], scale[1] = self.space.unit_lengths(middle_y)
        # A path is a polygon's ring or a line.
        if areal:
            paths, part = shapely.get_rings(shapely.orient_polygons(parts), return_index=True)
        else:
            paths, part = parts, np.arange(len(parts))
        xy, path = shapely.get_coordinates(paths, return_index=True)
        vertices = xy.T * scale[:, part[path]]
        starts = np.flatnonzero(path[1:] == path[:-1])
        edges = Edges(part[path[starts]], vertices[:, starts], vertices[:, starts + 1])
        if areal:
            sizes = shapely.area(parts) * scale.prod(axis=0)
        else:
            sizes = np.bincount(edges.part, np.hypot(*(edges.end - edges.start)), len(parts))
        return _Parts(edges, owner, scale, sizes)

    def spread(self, side: np.ndarray, fewest: float) -> Spread:
        """Return each shape's nodes, from at least `fewest` cells no wider than its `side`."""
        found = [_ShapeNodes(np.zeros(0, np.int64), np.zeros((2, 0)), np.zeros(0))]
        if len(self.polygons.owner):
            found.append(self._polygon_nodes(side, fewest))
        if len(self.lines.owner):
            found.append(self._line_nodes(side, fewest))
        owners = np.concatenate([nodes.owner for nodes in found])
        places = np.concatenate([nodes.places for nodes in found], axis=1)
        weights = np.concatenate([nodes.weights for nodes in found])
        sizes = np.bincount(owners, weights, self.count)
        counts = np.bincount(owners, minlength=self.count)
        shares = weights / sizes[owners]
        order = np.argsort(owners, kind="stable")
        return Spread(Nodes.of(counts, places[:, order], shares[order]), sizes)

    def _polygon_nodes(self, side: np.ndarray, fewest: float) -> _ShapeNodes:
        """Return the polygons' nodes. A shape's parts share its fewest cells by their areas."""
        edges, owner, scale, areas = self.polygons
        rule = over_polygons(edges, side[owner], fewest * areas / self.sizes[owner])
        return self._true_to_scale(rule, owner, scale, None)

    def _line_nodes(self, side: np.ndarray, fewest: float) -> _ShapeNodes:
        """Return the lines' nodes."""
        edges, owner, scale, _ = self.lines
        longest = np.minimum(side, self.sizes / fewest)
        # With each edge as a part of its own, the rule tells which edge a node lies on.
        single_edges = edges._replace(part=np.arange(len(edges.part)))
        rule = along_lines(single_edges, longest[owner[edges.part]])
        edge = rule.part
        heading = (edges.end - edges.start)[:, edge]
        return self._true_to_scale(rule._replace(part=edges.part[edge]), owner, scale, heading)

    def _true_to_scale(
        self, rule: Rule, owner: np.ndarray, scale: np.ndarray, heading: np.ndarray | None
    ) -> _ShapeNodes:
        """Return a rule in the working CRS, each weight corrected for the scale at its own node.

        `heading` is the direction of the line at each node, and None for polygons.
        """
        places, weights = rule.places, rule.weights
        if self.space.is_geographic:
            places = places / scale[:, rule.part]
            stretch = np.array(self.space.unit_lengths(places[1])) / scale[:, rule.part]
            if heading is None:
                weights = weights * stretch.prod(axis=0)
            else:
                weights = weights * np.hypot(*(heading * stretch)) / np.hypot(*heading)
        return _ShapeNodes(owner[rule.part], places, weights)
