"""One tile's targets as supports: placed, masked and given their covariates."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyproj
import shapely

from xkrige.geo.raster import Excerpt, Sampler, Window
from xkrige.geo.shapes import Discretisation
from xkrige.geo.space import Space, reproject, reproject_shapes
from xkrige.inputs.categories import Categories
from xkrige.inputs.covariates import ExternalDrift
from xkrige.inputs.options import PlaceFunction
from xkrige.inputs.samples import SampleDensity
from xkrige.inputs.targets import TileTargets
from xkrige.kernels.search.tree import lattice_curve, lattice_positions, reorder
from xkrige.model import status as flags
from xkrige.support.nodes import Nodes
from xkrige.support.stencil import Stencil
from xkrige.support.supports import Supports

#: Keys of a tile's inputs. A covariate's key is its position among the covariates.
MASK = "mask"
HEIGHT = "z"


class Located(NamedTuple):
    """Some targets that can be solved: their flat positions, supports, and areas or lengths."""

    which: np.ndarray
    supports: Supports
    sizes: np.ndarray | None = None


class _Points(NamedTuple):
    """The flat coordinates of some targets, in the working CRS."""

    x: np.ndarray
    y: np.ndarray
    z: np.ndarray | None

    def moved(self, position: np.ndarray | Sequence[float], spans: np.ndarray) -> "_Points":
        """Return the points at a stencil's `position`, which is a share of each edge's span."""
        dx, dy, dz = np.tensordot(position, spans, 1)
        return _Points(self.x + dx, self.y + dy, None if self.z is None else self.z + dz)


@dataclass(frozen=True)
class TargetBuilder:
    """Turns any tile's targets into supports. Its inputs are arrays, or windows of rasters."""

    space: Space
    crs: pyproj.CRS | None  #: the targets' own
    #: How to read each of a tile's inputs; None for one that is not a raster.
    samplers: Mapping[Hashable, Sampler | None]
    functions: tuple[PlaceFunction, ...] = ()
    region: shapely.Geometry | None = None  #: a mask's polygons, in the targets' CRS
    discretisation: Discretisation = Discretisation()
    stencil: Stencil | None = None
    #: The stencil's rule for covariates and drift functions.
    probe: np.ndarray | None = None
    #: A smoothing kernel's reach.
    reach: float | None = None
    #: Whether the gradient is wanted.
    tangents: bool = False
    #: As in `ExternalDrift`.
    categories: Mapping[int, Categories] = field(default_factory=dict)
    marks_unsampled: bool = True

    def locate(
        self,
        tile_targets: TileTargets,
        inputs: Mapping[Hashable, np.ndarray | Window],
        status: np.ndarray,
        density: SampleDensity | None,
    ) -> Iterator[Located]:
        """Yield the targets that can be solved, in parts. Flag the others in the flat `status`."""
        flat = tile_targets.flat
        sources = {key: self._source(key, value, tile_targets) for key, value in inputs.items()}
        z = inputs.get(HEIGHT)
        assert not isinstance(z, Window)
        x, y = reproject(tile_targets.x, tile_targets.y, self.crs, self.space.crs)
        places = self.space.embed(x, y, z)
        for place in places:
            if not np.isfinite(place).all():
                status[flat(~np.isfinite(place))] = flags.NO_GEOMETRY
        if self.region is not None or MASK in sources:
            inside = self._inside(tile_targets, sources)
            status[~inside & (status == 0)] = flags.MASKED

        index, keys = _solving_order(tile_targets.shape, status)
        covariates = tuple(sources[key] for key in self.samplers if isinstance(key, int))
        externals = ExternalDrift(covariates, self.functions, self.categories, self.marks_unsampled)
        if tile_targets.shapes is not None:
            extended = ~shapely.is_missing(tile_targets.shapes[index])
            yield from self._shapes(tile_targets, index[extended], externals, z, status, density)
            index = index[~extended]
        if not index.size:
            return

        rows = np.empty((len(places) + len(externals), index.size))
        for row, place in zip(rows, places, strict=False):
            if keys is not None and index.size == status.size:  # a whole grid, read from its axes
                reorder(place.ravel(), lattice_positions(tile_targets.shape, place.shape), row)
            else:
                reorder(flat(place), index, row)
        supports = Supports(rows, keys=keys)
        sizes = None
        if len(externals) or self.stencil is not None or self.tangents:
            points = _Points(flat(x)[index], flat(y)[index], None if z is None else flat(z)[index])
            supports, sizes = self._complete(
                supports, tile_targets, index, points, externals.take(index), status
            )
        if status.any():
            kept = status[index] == 0
            if not kept.any():
                return
            if not kept.all():
                index = index[kept]
                supports = supports.take(kept)
                sizes = None if sizes is None else sizes[kept]
        yield Located(index, supports, sizes)

    def _source(
        self, key: Hashable, value: np.ndarray | Window, tile_targets: TileTargets
    ) -> np.ndarray | Excerpt:
        """Return an input as a value for each target, or as the part of a raster to read."""
        sampler = self.samplers[key]
        if isinstance(value, Window):
            assert sampler is not None
            return Excerpt(sampler, value)
        return tile_targets.flat(value if sampler is None else sampler.decode(value))

    def _inside(
        self, tile_targets: TileTargets, sources: Mapping[Hashable, np.ndarray | Excerpt]
    ) -> np.ndarray:
        """Return which targets the mask keeps, whether it is a raster or polygons."""
        x, y = tile_targets.flat(tile_targets.x), tile_targets.flat(tile_targets.y)
        mask = sources.get(MASK)
        if mask is None:
            return self._inside_region(x, y)
        z = sources.get(HEIGHT)
        assert not isinstance(z, Excerpt)
        values = mask if isinstance(mask, np.ndarray) else mask.sample(x, y, z, self.crs)
        return np.abs(values) > 0

    def _inside_region(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return which points touch the mask's polygons, in any range of longitudes."""
        inside = np.zeros(x.size, bool)
        if not np.isfinite(x + y).any():
            return inside
        low, high = np.nanmin([x, y], axis=1), np.nanmax([x, y], axis=1)
        margin = 0.01 * (high - low) + 1e-6 * (1 + np.abs(high))
        in_degrees = self.crs is not None and self.crs.is_geographic
        shifts = [(0, 0), (360, 0), (-360, 0)] if in_degrees else [(0, 0)]
        for shift in np.array(shifts):
            # The clipped copy is this thread's own, so shapely can safely prepare it.
            part = shapely.clip_by_rect(
                self.region, *(low - margin + shift), *(high + margin + shift)
            )
            if not part.is_empty:
                inside |= shapely.intersects_xy(part, x + shift[0], y)
        return inside

    def _complete(
        self,
        supports: Supports,
        tile_targets: TileTargets,
        index: np.ndarray,
        points: _Points,
        externals: ExternalDrift,
        status: np.ndarray,
    ) -> tuple[Supports, np.ndarray | None]:
        """Fill in the external terms, and add a stencil or tangents.

        Returns the supports, and with a stencil the size that it spans at each.
        """
        space = self.space
        terms = supports.rows[space.dimensions :]
        edges = tangents = sizes = None
        partly_known: np.ndarray | bool = False
        if self.stencil is None:
            terms[:] = np.reshape(externals.at(*points, space.crs), terms.shape)
        else:
            spans = self._spans(tile_targets, index, points)
            edges = self._embedded_edges(points, spans)
            status[index[~np.isfinite(edges).all(axis=(0, 1))]] = flags.NO_GEOMETRY
            sizes = self._sizes(points, spans)
            if len(externals):
                partly_known = self._average_terms(externals, points, spans, out=terms)
        missing = ~np.isfinite(terms).all(axis=0)
        if self.tangents:
            tangents = externals.tangents(*points, space)
            missing |= ~np.isfinite(tangents).all(axis=(0, 1))
        status[index[missing]] = flags.NO_COVARIATE
        status[index[missing & partly_known]] |= flags.PARTIAL
        completed = Supports(
            supports.rows, tangents=tangents, keys=supports.keys, stencil=self.stencil, edges=edges
        )
        return completed, sizes

    def _spans(self, tile_targets: TileTargets, index: np.ndarray, points: _Points) -> np.ndarray:
        """Return the x, y and z that each edge of the stencil spans, as (edges, 3, targets)."""
        edge_count = 2 if tile_targets.thickness is None else 3
        spans = np.zeros((edge_count, 3, index.size))
        if self.reach is not None:
            east, north = self.space.unit_lengths(points.y)
            spans[0, 0] = 2 * self.reach / east
            spans[1, 1] = 2 * self.reach / north
            return spans
        assert tile_targets.edges is not None
        x, y = tile_targets.x, tile_targets.y
        for span, (dx, dy) in zip(spans, tile_targets.edges, strict=False):
            ahead = reproject(x + 0.5 * dx, y + 0.5 * dy, self.crs, self.space.crs)
            behind = reproject(x - 0.5 * dx, y - 0.5 * dy, self.crs, self.space.crs)
            for axis in range(2):
                span[axis] = tile_targets.flat(ahead[axis] - behind[axis])[index]
        if self.space.is_geographic:
            spans[:, 0] = (spans[:, 0] + 180) % 360 - 180
        if tile_targets.thickness is not None:
            spans[2, 2] = tile_targets.flat(tile_targets.thickness)[index]
        return spans

    def _embedded_edges(self, points: _Points, spans: np.ndarray) -> np.ndarray:
        """Return the stencil's edges in the working space, as (edges, dimensions, targets)."""
        edges = []
        for half in np.eye(len(spans)) / 2:
            ahead = self.space.embed(*points.moved(half, spans))
            behind = self.space.embed(*points.moved(-half, spans))
            edges.append(np.subtract(ahead, behind))
        return np.array(edges)

    def _sizes(self, points: _Points, spans: np.ndarray) -> np.ndarray:
        """Return the area that the stencil's edges span, or for voxels the volume."""
        east, north = self.space.unit_lengths(points.y)
        areas = np.abs(spans[0, 0] * spans[1, 1] - spans[0, 1] * spans[1, 0]) * east * north
        return areas * np.abs(spans[2, 2]) if len(spans) == 3 else areas

    def _average_terms(
        self, externals: ExternalDrift, points: _Points, spans: np.ndarray, out: np.ndarray
    ) -> np.ndarray:
        """Put the terms' averages by the `probe` rule in `out`.

        Returns which targets have all their terms at one node or more.
        """
        assert self.probe is not None
        out[:] = 0
        partly_known = np.zeros(len(points.x), bool)
        for weight, *position in self.probe:
            values = np.array(externals.at(*points.moved(position, spans), self.space.crs))
            out += weight * values
            partly_known |= np.isfinite(values).all(axis=0)
        return partly_known

    def _shapes(
        self,
        tile_targets: TileTargets,
        index: np.ndarray,
        externals: ExternalDrift,
        z: np.ndarray | None,
        status: np.ndarray,
        density: SampleDensity | None,
    ) -> Iterator[Located]:
        """Yield the lines and polygons at `index` as averages over nodes, a batch at a time."""
        assert tile_targets.shapes is not None
        space = self.space
        shapes = reproject_shapes(tile_targets.shapes[index], self.crs, space.crs)
        placed = np.isfinite(shapely.length(shapes))
        status[index[~placed]] = flags.NO_GEOMETRY
        index = index[placed]
        shapes = shapes[placed]
        if not index.size:
            return

        def density_at(nodes: Nodes) -> np.ndarray:
            assert density is not None
            x, y = nodes.places
            levels = None if z is None else z[index[nodes.owner]]
            return density(np.array(space.embed(x, y, levels)))

        crowding = None if density is None else density_at
        for batch, (nodes, sizes) in self.discretisation.batches(shapes, space, crowding):
            which = index[batch]
            levels = None if z is None else z[which]
            rows = externals.take(which).over(nodes, shapes[batch], levels, space)
            gaps = np.bincount(nodes.owner, ~np.isfinite(rows).all(axis=0), len(which))
            status[which[gaps > 0]] = flags.NO_COVARIATE
            status[which[(gaps > 0) & (gaps < nodes.counts)]] |= flags.PARTIAL
            means = (nodes.matrix @ rows.T).T
            supports = Supports(means, Nodes(nodes.starts, rows, nodes.weights))
            kept = gaps == 0
            if kept.any():
                solvable = supports if kept.all() else supports.take(kept)
                yield Located(which[kept], solvable, sizes[kept])


def _solving_order(
    shape: tuple[int, ...], status: np.ndarray
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the flat positions of the targets with no flag, and for a grid their Morton keys.

    A grid's cells follow the Morton curve. Geometries keep the order that they have.
    """
    keys = None
    if len(shape) > 1:
        index, keys, _ = lattice_curve(shape)
    else:
        index = np.arange(status.size)
    if not status.any():
        return index, keys
    kept = status[index] == 0
    return index[kept], None if keys is None else keys[kept]
