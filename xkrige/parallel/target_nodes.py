"""How each tile learns its targets, without the graph growing with the number of cells."""

from dataclasses import replace

from dask.task_spec import DataNode, Task, TaskRef

from xkrige.geo.grid import Placed
from xkrige.inputs.targets import GridTargets, Targets, TileTargets, cells_of
from xkrige.parallel.sources import Graph


class TargetNodes:
    """Gives the argument that stands for a tile's targets in its task.

    A grid that its axes or its transform describe is one node, from which each tile cuts its cells.
    Geometries and curvilinear cells are data, and each tile carries its own.
    """

    def __init__(self, targets: Targets, token: str, graph: Graph) -> None:
        self._targets = targets
        self._grid: TaskRef | None = None
        if not isinstance(targets, GridTargets):
            return
        grid = targets.grid
        if grid.is_rectilinear or grid.follows_transform:
            key = f"krige-grid-{token}"
            # A copy leaves behind what the grid has cached.
            graph[key] = DataNode(key, replace(grid) if grid.is_rectilinear else Placed.of(grid))
            self._grid = TaskRef(key)

    def __call__(self, window: tuple[slice, ...]) -> TileTargets | Task:
        targets = self._targets
        if self._grid is None or not isinstance(targets, GridTargets):
            return targets.tile_targets(window)
        return Task(None, cells_of, self._grid, window, targets.has_edges, targets.thickness)
