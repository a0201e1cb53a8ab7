"""Compiled covariances between points and between averages."""
