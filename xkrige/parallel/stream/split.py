"""Split a Dask graph into jobs."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping

import numpy as np
import xarray as xr
from dask.core import get as evaluate
from dask.core import get_dependencies
from dask.task_spec import Alias, DataNode, GraphNode, Task, TaskRef
from dask.typing import Key as DaskKey
from dask.utils import ensure_dict

from xkrige.parallel.stream.jobs import Annotations, BatchKey, Job, Key, is_paced
from xkrige.parallel.stream.owners import before_tiles, choose_owners
from xkrige.parallel.stream.windows import Batch

#: A function that is applied to each block, given its variable's name and its values.
Convert = Callable[[Hashable, np.ndarray], np.ndarray]


def merged_graph(variables: Mapping[Hashable, xr.Variable]) -> dict[DaskKey, object]:
    """Merge the graphs unoptimised: fusing tasks would hide the tiles."""
    graph: dict[DaskKey, object] = {}
    for var in variables.values():
        if var.chunks is not None:
            graph.update(ensure_dict(var.data.__dask_graph__()))
    return graph


def plan_jobs(
    graph: dict[DaskKey, object],
    batches: list[Batch],
    convert: Convert,
    annotations: Mapping[Key, Annotations],
) -> list[Job]:
    """Cut the graph into jobs, each listed after those that it needs."""
    roots: dict[BatchKey, GraphNode] = {}
    windows: dict[Key, int] = {}
    for number, batch in enumerate(batches):
        key = BatchKey(number)
        names = [part.name for part in batch.parts if part.key is not None]
        blocks = [TaskRef(part.key) for part in batch.parts if part.key is not None]
        roots[key] = Task(key, _convert_all, convert, names, *blocks)
        windows[key] = batch.windows
    tasks = _needed_tasks(graph, roots)
    early = before_tiles(tasks)
    owners = choose_owners(tasks, early, windows, annotations)
    return _consumers_first(_jobs(tasks, owners, early, annotations))


def _needed_tasks(
    graph: Mapping[DaskKey, object], roots: dict[BatchKey, GraphNode]
) -> dict[Key, GraphNode]:
    """Collect the tasks that the roots need, depth first, each after its dependencies."""
    tasks: dict[Key, GraphNode] = {}
    stack: list[tuple[Key, GraphNode | None]] = [(root, None) for root in reversed(roots)]
    while stack:
        key, task = stack.pop()
        if task is not None:
            tasks[key] = task
        elif key not in tasks:
            task = roots[key] if isinstance(key, BatchKey) else _as_task(graph, key)
            if task is not None:
                stack.append((key, task))  # taken up again once its dependencies are collected
                stack.extend((needed, None) for needed in _last_first(task))
    return tasks


def _last_first(task: GraphNode) -> list[DaskKey]:
    """Return a task's dependencies in a fixed order, where a set's would change with each run."""
    return sorted(task.dependencies, key=str, reverse=True)


def _as_task(graph: Mapping[DaskKey, object], key: DaskKey) -> GraphNode | None:
    """Return a node of the graph as a callable task, or None if a cluster holds its value."""
    node = graph.get(key, TaskRef(key))
    if isinstance(node, GraphNode):
        return node
    if isinstance(node, TaskRef):
        return None if node.key == key else Alias(key, node.key)
    if isinstance(node, np.ndarray):
        return DataNode(key, node)
    needs = list(get_dependencies(graph, key))
    return Task(key, _run_tuple_task, {key: node}, needs, *map(TaskRef, needs))


def _jobs(
    tasks: dict[Key, GraphNode],
    owners: dict[Key, Key],
    early: set[Key],
    annotations: Mapping[Key, Annotations],
) -> list[Job]:
    """Gather the tasks into their owners' jobs, and note what each job needs from outside."""
    jobs = {key: Job(key, is_early=key in early) for key in tasks if owners[key] == key}
    for key, task in tasks.items():
        jobs[owners[key]].tasks[key] = task
        jobs[owners[key]].annotations.update(annotations.get(key, {}))
    unreported = set(jobs) - early
    for job in jobs.values():
        needs = {key for task in job.tasks.values() for key in task.dependencies}
        for key in needs.difference(job.tasks):
            if key in jobs:
                job.inputs.append(key)
            else:
                job.remote.append(key)
        job.reports = [key for key in job.inputs if key in unreported]
        unreported.difference_update(job.reports)
    return list(jobs.values())


def _consumers_first(jobs: list[Job]) -> list[Job]:
    """Move each shared step that follows from tiles to just after the last of its inputs.

    Otherwise a sum over dates would hold every tile's variance until the estimate is summed.
    """
    after_tiles: set[Key] = set()
    consumers = defaultdict(list)
    missing: dict[Key, int] = {}
    for job in jobs:
        if is_paced(job):
            after_tiles.add(job.key)
        elif not after_tiles.isdisjoint(job.inputs):
            after_tiles.add(job.key)
            missing[job.key] = len(job.inputs)
            for key in job.inputs:
                consumers[key].append(job)
    ordered = []
    ready = [job for job in reversed(jobs) if job.key not in missing]
    while ready:
        job = ready.pop()
        ordered.append(job)
        for consumer in consumers[job.key]:
            missing[consumer.key] -= 1
            if not missing[consumer.key]:
                ready.append(consumer)
    return ordered


def _convert_all(convert: Convert, names: list[Hashable], *blocks: np.ndarray) -> list[np.ndarray]:
    return list(map(convert, names, blocks))


def _run_tuple_task(graph: dict[DaskKey, object], needs: list[DaskKey], *values: object) -> object:
    """Evaluate the only node of `graph`, which is in Dask's older notation of tuples."""
    (key,) = graph
    given = {needed: DataNode(needed, value) for needed, value in zip(needs, values, strict=True)}
    # Outside a list, a tuple would be taken for several keys.
    return evaluate(graph | given, [key])[0]
