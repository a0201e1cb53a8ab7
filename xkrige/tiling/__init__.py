"""Targets into Dask tasks, and tasks into a labelled Dataset."""
