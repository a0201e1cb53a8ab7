"""Variogram structures, the drift and search settings: plain values, NumPy only."""
