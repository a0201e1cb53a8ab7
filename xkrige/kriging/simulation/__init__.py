"""Simulation: fields drawn as functions of place, and conditioned by kriging."""
