"""A cluster inside the tests' own process, and a record of what its scheduler sees."""

from collections import Counter
from contextlib import contextmanager
from typing import NamedTuple

from distributed import Client, LocalCluster, SchedulerPlugin


@contextmanager
def threaded_client(workers):
    """A client of workers with one thread each, on loopback."""
    options = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(
            n_workers=workers, threads_per_worker=1, processes=False, **options
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


class Started(NamedTuple):
    name: str
    worker: str
    priority: float
    input_bytes: int


class Tasks(SchedulerPlugin):
    """Records each task that is sent to a worker."""

    def __init__(self, client):
        self.scheduler = client.cluster.scheduler
        self.started, self.most_in_memory, self.graphs = [], Counter(), 0
        self.scheduler.add_plugin(self)

    def named(self, name):
        return [task for task in self.started if task.name == name]

    def update_graph(self, *args, **options):
        self.graphs += 1

    def transition(self, key, start, finish, *args, **options):
        task = self.scheduler.tasks.get(key)
        if finish == "processing":
            size = sum(needed.get_nbytes() for needed in task.dependencies)
            worker = task.processing_on.address
            self.started.append(Started(task.prefix.name, worker, -task.priority[0], size))
        elif finish == "memory":
            name = task.prefix.name
            self.most_in_memory[name] = max(self.most_in_memory[name], task.group.states["memory"])
