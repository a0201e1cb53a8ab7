"""One tile's targets as the engine's sites: placed, masked and given their covariates."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyproj
import shapely

from xkrige.geo.raster import Excerpt, Sampler, Window
from xkrige.geo.shapes import Discretisation
from xkrige.geo.space import Space, reproject, reproject_shapes
from xkrige.inputs.covariates import ExternalDrift
from xkrige.inputs.targets import TileTargets
from xkrige.kernels.search.tree import lattice_curve
from xkrige.model import status as flags
from xkrige.support.nodes import Nodes
from xkrige.support.stencil import Stencil
from xkrige.support.supports import Supports

#: Keys of a tile's inputs. A covariate's is its position.
MASK, HEIGHT = "mask", "z"


class Located(NamedTuple):
    """Some targets that can be solved: their flat positions, sites, and areas or lengths."""

    which: np.ndarray
    supports: Supports
    sizes: np.ndarray | None = None


@dataclass(frozen=True)
class TargetBuilder:
    """What all tiles have in common. A tile's inputs are arrays, or windows of rasters."""

    space: Space
    crs: pyproj.CRS | None  #: the targets' own
    samplers: Mapping[Hashable, Sampler | None]
    functions: tuple[Callable[..., Any], ...] = ()
    region: Any = None  #: a mask's polygons, in the targets' CRS
    discretisation: Discretisation = Discretisation()
    stencil: Stencil | None = None
    #: The stencil's rule for covariates and drift functions.
    probe: np.ndarray | None = None
    #: A smoothing kernel's reach.
    reach: float | None = None
    tangents: bool = False

    def locate(
        self,
        tile_targets: TileTargets,
        inputs: Mapping[Hashable, Any],
        status: np.ndarray,
        density: Any,
    ) -> Iterator[Located]:
        """Yield the tile's targets in parts, and flag the others in the flat `status`."""

        def flat(array: Any, index: Any = slice(None)) -> np.ndarray:
            return np.broadcast_to(array, tile_targets.shape).ravel()[index]

        sources = {key: self._source(key, value, flat) for key, value in inputs.items()}
        z = inputs.get(HEIGHT)
        x, y = reproject(tile_targets.x, tile_targets.y, self.crs, self.space.crs)
        places = self.space.embed(x, y, z)
        for place in places:
            if not np.isfinite(place).all():
                status[flat(~np.isfinite(place))] = flags.NO_GEOMETRY
        if self.region is not None or MASK in sources:
            inside = self._inside(
                sources.get(MASK), flat(tile_targets.x), flat(tile_targets.y), sources.get(HEIGHT)
            )
            status[~inside & (status == 0)] = flags.MASKED
        index, keys = (
            lattice_curve(tile_targets.shape)[:2]
            if len(tile_targets.shape) > 1
            else (np.arange(status.size), None)
        )
        if status.any():
            index, keys = index[(kept := status[index] == 0)], None if keys is None else keys[kept]
        covariates = tuple(sources[key] for key in self.samplers if isinstance(key, int))
        externals = ExternalDrift(covariates, self.functions)
        if tile_targets.shapes is not None:
            extended = ~shapely.is_missing(tile_targets.shapes[index])
            yield from self._shapes(tile_targets, index[extended], externals, z, status, density)
            index = index[~extended]
        if not index.size:
            return

        rows = np.empty((len(places) + len(externals), index.size))
        for row, place in zip(rows, places, strict=False):
            flat(place).take(index, out=row, mode="clip")
        supports, sizes = Supports(rows, keys=keys), None
        if len(externals) or self.stencil or self.tangents:
            point = flat(x, index), flat(y, index), None if z is None else flat(z, index)
            supports, sizes = self._complete(
                supports, tile_targets, index, point, externals.take(index), status
            )
        if not status.any() or (kept := status[index] == 0).all():
            yield Located(index, supports, sizes)
        elif kept.any():
            yield Located(index[kept], supports.take(kept), None if sizes is None else sizes[kept])

    def _source(self, key: Hashable, value: Any, flat: Callable[[Any], np.ndarray]) -> Any:
        sampler = self.samplers[key]
        if isinstance(value, Window):
            assert sampler is not None
            return Excerpt(sampler, value)
        return flat(value if sampler is None else sampler.decode(value))

    def _inside(self, mask: Any, x: np.ndarray, y: np.ndarray, z: Any) -> np.ndarray:
        if mask is not None:
            values = mask if isinstance(mask, np.ndarray) else mask.sample(x, y, z, self.crs)
            return np.abs(values) > 0
        inside = np.zeros(x.size, bool)
        if not np.isfinite(x + y).any():
            return inside
        low, high = np.nanmin([x, y], axis=1), np.nanmax([x, y], axis=1)
        margin = 0.01 * (high - low) + 1e-6 * (1 + np.abs(high))
        turns = self.crs is not None and self.crs.is_geographic
        for shift in np.array([(0, 0), (360, 0), (-360, 0)])[: 3 if turns else 1]:
            # The clipped copy is this thread's own, so it can be prepared.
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
        point: tuple[Any, Any, Any],
        externals: ExternalDrift,
        status: np.ndarray,
    ) -> tuple[Supports, np.ndarray | None]:
        """Fill in the external terms, and add a stencil or tangents."""
        space, rows = self.space, supports.rows
        d, edges, tangents, sizes, partly = space.dimensions, None, None, None, False
        if self.stencil is None:
            rows[d:] = np.reshape(externals.at(*point, space.crs), rows[d:].shape)
        else:
            steps = self._steps(tile_targets, index, point)

            def moved(position: Any) -> list[Any]:
                offsets = np.tensordot(position, steps, 1)
                return [None if a is None else a + o for a, o in zip(point, offsets, strict=True)]

            halves = np.eye(len(steps)) / 2
            edges = np.array(
                [np.subtract(space.embed(*moved(h)), space.embed(*moved(-h))) for h in halves]
            )
            status[index[~np.isfinite(edges).all(axis=(0, 1))]] = flags.NO_GEOMETRY
            east, north = space.unit_lengths(point[1])
            sizes = np.abs(steps[0, 0] * steps[1, 1] - steps[0, 1] * steps[1, 0]) * east * north
            sizes = sizes * np.abs(steps[2, 2]) if len(steps) == 3 else sizes
            rows[d:] = 0
            for weight, *position in self.probe if len(externals) else ():  # type: ignore[union-attr]
                values = np.array(externals.at(*moved(position), space.crs))  # type: ignore[call-arg]
                rows[d:] += weight * values
                partly |= np.isfinite(values).all(axis=0)
        missing = ~np.isfinite(rows[d:]).all(axis=0)
        if self.tangents:
            tangents = externals.tangents(*point, space)
            missing |= ~np.isfinite(tangents).all(axis=(0, 1))
        status[index[missing]] = flags.NO_COVARIATE
        status[index[missing & partly]] |= flags.PARTIAL
        return Supports(
            rows, tangents=tangents, keys=supports.keys, stencil=self.stencil, edges=edges
        ), sizes

    def _steps(
        self, tile_targets: TileTargets, index: np.ndarray, point: tuple[Any, Any, Any]
    ) -> np.ndarray:
        """(edges, 3, targets): the x, y and z that each edge of the stencil spans."""
        steps = np.zeros((2 + (tile_targets.thickness is not None), 3, index.size))
        if self.reach is not None:
            steps[0, 0], steps[1, 1] = (
                2 * self.reach / u for u in self.space.unit_lengths(point[1])
            )
            return steps
        assert tile_targets.edges is not None
        for step, (dx, dy) in zip(steps, tile_targets.edges, strict=False):
            ahead, behind = (
                reproject(
                    tile_targets.x + half * dx, tile_targets.y + half * dy, self.crs, self.space.crs
                )
                for half in (0.5, -0.5)
            )
            for axis in range(2):
                step[axis] = np.broadcast_to(
                    ahead[axis] - behind[axis], tile_targets.shape
                ).ravel()[index]
        if self.space.is_geographic:
            steps[:, 0] = (steps[:, 0] + 180) % 360 - 180
        if tile_targets.thickness is not None:
            steps[2, 2] = np.broadcast_to(tile_targets.thickness, tile_targets.shape).ravel()[index]
        return steps

    def _shapes(
        self,
        tile_targets: TileTargets,
        index: np.ndarray,
        externals: ExternalDrift,
        z: Any,
        status: np.ndarray,
        density: Any,
    ) -> Iterator[Located]:
        assert tile_targets.shapes is not None
        space, shapes = (
            self.space,
            reproject_shapes(tile_targets.shapes[index], self.crs, self.space.crs),
        )
        placed = np.isfinite(shapely.length(shapes))
        status[index[~placed]] = flags.NO_GEOMETRY
        index, shapes = index[placed], shapes[placed]
        if not index.size:
            return

        def crowding(nodes: Nodes) -> np.ndarray:
            (x, y), level = nodes.places, None if z is None else z[index[nodes.owner]]
            return density(np.array(space.embed(x, y, level)))

        for some, (nodes, sizes) in self.discretisation.batches(
            shapes, space, density and crowding
        ):
            which = index[some]
            rows = externals.take(which).over(
                nodes, shapes[some], None if z is None else z[which], space
            )
            gaps = np.bincount(nodes.owner, ~np.isfinite(rows).all(axis=0), len(which))
            status[which[gaps > 0]] = flags.NO_COVARIATE
            status[which[(gaps > 0) & (gaps < nodes.counts)]] |= flags.PARTIAL
            supports = Supports((nodes.matrix @ rows.T).T, Nodes(nodes.starts, rows, nodes.weights))
            if (kept := gaps == 0).any():
                yield Located(
                    which[kept], supports if kept.all() else supports.take(kept), sizes[kept]
                )
