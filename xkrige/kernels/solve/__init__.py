"""Compiled solvers of kriging systems, sixteen targets at a time."""
