"""Targets cut into tiles, and tiles as Dask tasks."""
