"""Compute a lazy result window by window, on whichever Dask scheduler is active.

Dask's own `compute` cannot wait for a slow consumer, and one `compute` for each window would
rebuild the solver every time. So the graph is cut once into jobs. A task that only one window
needs runs inside that window's job; a task that several need is a job of its own, whose value
is kept until the last of them has run. Only a few jobs are under way at any time. On a
cluster, the shared tasks before the tiles go to Dask's scheduler as they are.
"""

from xkrige.parallel.stream.blocks import Block, compute_and_report, status_of, stream_blocks
from xkrige.parallel.stream.runners import local_threads

__all__ = ["Block", "compute_and_report", "local_threads", "status_of", "stream_blocks"]
