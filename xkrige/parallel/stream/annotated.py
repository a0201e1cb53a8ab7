"""What `dask.annotate` has asked for each task."""

from collections.abc import Hashable, Mapping

import dask
import xarray as xr
from dask.highlevelgraph import HighLevelGraph

from xkrige.parallel.stream.jobs import Annotations, Key


def annotations_by_task(variables: Mapping[Hashable, xr.Variable]) -> dict[Key, Annotations]:
    """Return the annotations of each task that has any.

    As in Dask, those under which a task was made override those under which it is computed.
    """
    graphs = (var.data.__dask_graph__() for var in variables.values() if var.chunks is not None)
    layers = HighLevelGraph.merge(*graphs).layers
    by_task: dict[Key, Annotations] = {}
    for layer in layers.values():
        annotations = {**dask.get_annotations(), **(layer.annotations or {})}
        for key in layer if annotations else ():
            by_task[key] = {
                name: value(key) if callable(value) else value
                for name, value in annotations.items()
            }
    return by_task
