"""The accessor, and a module for each task that a user calls."""
