"""Split a Dask graph into jobs."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Mapping

import numpy as np
import xarray as xr
from dask.core import get as evaluate
from dask.core import get_dependencies
from dask.task_spec import Alias, DataNode, GraphNode, Task, TaskRef
from dask.typing import Key as DaskKey
from dask.utils import ensure_dict

from xkrige.parallel.stream.jobs import BatchKey, Job, Key, is_paced, is_tile
from xkrige.parallel.stream.windows import Batch
from xkrige.parallel.tile import WARN_KEY

#: A function that is applied to each block, given its variable's name and its values.
Convert = Callable[[Hashable, np.ndarray], np.ndarray]


def merged_graph(variables: Mapping[Hashable, xr.Variable]) -> dict[DaskKey, object]:
    """Merge the graphs unoptimised: fusing tasks would hide the tiles."""
    graph: dict[DaskKey, object] = {}
    for var in variables.values():
        if var.chunks is not None:
            graph.update(ensure_dict(var.data.__dask_graph__()))
    return graph


def plan_jobs(graph: dict[DaskKey, object], batches: list[Batch], convert: Convert) -> list[Job]:
    """Cut the graph into jobs, each listed after those that it needs."""
    roots: dict[BatchKey, GraphNode] = {}
    limits: dict[Key, int] = {}  # the most tiles that each batch's job may hold
    for number, batch in enumerate(batches):
        key = BatchKey(number)
        names = [part.name for part in batch.parts if part.key is not None]
        blocks = [TaskRef(part.key) for part in batch.parts if part.key is not None]
        roots[key] = Task(key, _convert_all, convert, names, *blocks)
        limits[key] = batch.windows
    tasks = _needed_tasks(graph, roots)
    owners = _owners(tasks, alone=set())
    # A job with more tiles than windows (a mean over dates, say) would solve them in series.
    tiles = Counter(owner for key, owner in owners.items() if is_tile(key))
    crowded = {owner for owner, count in tiles.items() if count > limits.get(owner, 1)}
    if crowded:
        inside = (key for key, owner in owners.items() if owner in crowded)
        alone = {key for key in inside if is_tile(key) or _joins_values(tasks[key])}
        owners = _owners(tasks, alone)
    return _consumers_first(_jobs(tasks, owners))


def _joins_values(task: GraphNode) -> bool:
    """Return whether a task needs several others, not counting the switch for warnings."""
    return len(task.dependencies - {WARN_KEY}) > 1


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
                stack.extend((needed, None) for needed in task.dependencies)
    return tasks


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


def _owners(tasks: dict[Key, GraphNode], alone: set[Key]) -> dict[Key, Key]:
    """Return the key of the job that runs each task.

    A task goes to the only job that needs it. If several do, or it is in `alone`, it is a job of
    its own.
    """
    owners = {key: key for key in alone}
    for key in reversed(tasks):
        owner = owners.setdefault(key, key)
        for needed in tasks[key].dependencies:
            if needed in tasks and owners.setdefault(needed, owner) != owner:
                owners[needed] = needed
    return owners


def _jobs(tasks: dict[Key, GraphNode], owners: dict[Key, Key]) -> list[Job]:
    """Gather the tasks into their owners' jobs, and note what each job needs from outside."""
    jobs = {key: Job(key) for key in tasks if owners[key] == key}
    for key, task in tasks.items():
        jobs[owners[key]].tasks[key] = task
    unreported = set(jobs)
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
