"""Targets cut into tiles, and tiles as Dask tasks."""

from xkrige.parallel import sizes  # noqa: F401  (registers them with Dask, on workers too)
