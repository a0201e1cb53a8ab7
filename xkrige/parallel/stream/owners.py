"""Decide which tasks run together, one after another, as one job."""

from collections import Counter, defaultdict
from collections.abc import Mapping

from dask.task_spec import GraphNode

from xkrige.parallel.stream.jobs import SWITCHES, Annotations, BatchKey, Key, is_tile

#: A block may be made from a tile and its eight neighbours without being a gathering of tiles.
_INPUTS_PER_BLOCK = 9


def before_tiles(tasks: Mapping[Key, GraphNode]) -> set[Key]:
    """Return the tasks that follow from no tile, and so are the same in any computation."""
    after: set[Key] = set()
    for key, task in tasks.items():
        starts = isinstance(key, BatchKey) or is_tile(key) or key in SWITCHES
        if starts or not after.isdisjoint(task.dependencies):
            after.add(key)
    return set(tasks) - after


def choose_owners(
    tasks: dict[Key, GraphNode],
    early: set[Key],
    windows: Mapping[Key, int],
    annotations: Mapping[Key, Annotations],
) -> dict[Key, Key]:
    """Return the key of the job that runs each task.

    `early` are the tasks before the tiles, and `windows` has each batch's number of windows.
    Where a job would gather many values, only chains of tasks stay together, so that its branches
    run side by side and each where its input is.
    """
    alone = _around_joins(tasks, early)
    owners = _owners(tasks, alone, annotations)
    crowded = _crowded(tasks, owners, early, windows)
    if not crowded:
        return owners
    inside = {key for key, owner in owners.items() if owner in crowded and key not in windows}
    tiles = set(filter(is_tile, inside))
    return _owners(tasks, alone | tiles | _around_joins(tasks, inside - tiles), annotations)


def _around_joins(tasks: Mapping[Key, GraphNode], keys: set[Key]) -> set[Key]:
    """Return those of some tasks that need several values, and the tasks that they need."""
    found = set()
    for key in keys:
        needs = tasks[key].dependencies - SWITCHES
        if len(needs) > 1:
            found.add(key)
            found.update(needed for needed in needs if needed in tasks)
    return found


def _owners(
    tasks: dict[Key, GraphNode], alone: set[Key], annotations: Mapping[Key, Annotations]
) -> dict[Key, Key]:
    """Give each task to the only job that needs it.

    It is a job of its own if several need it, if it is in `alone`, or if that job has other
    annotations.
    """
    owners = {key: key for key in alone}
    of_job: dict[Key, Annotations] = {}
    for key in reversed(tasks):
        owner = owners.setdefault(key, key)
        if key in annotations and of_job.setdefault(owner, annotations[key]) != annotations[key]:
            owner = owners[key] = key
            of_job[key] = annotations[key]
        for needed in tasks[key].dependencies:
            if needed in tasks and owners.setdefault(needed, owner) != owner:
                owners[needed] = needed
    return owners


def _crowded(
    tasks: Mapping[Key, GraphNode],
    owners: Mapping[Key, Key],
    early: set[Key],
    windows: Mapping[Key, int],
) -> set[Key]:
    """Return the jobs that would solve more tiles than they have windows, or take in many."""
    tiles = Counter(owner for key, owner in owners.items() if is_tile(key))
    crowded = {owner for owner, count in tiles.items() if count > windows.get(owner, 1)}
    inputs = defaultdict(set)
    for key, owner in owners.items():
        for needed in tasks[key].dependencies - SWITCHES:
            if needed not in early and owners.get(needed) != owner:
                inputs[owner].add(needed)
    for owner, needs in inputs.items():
        blocks = len(tasks[owner].dependencies) if owner in windows else 0
        if len(needs) > max(1, _INPUTS_PER_BLOCK * blocks):
            crowded.add(owner)
    return crowded
