"""Benchmarks of xkrige beside other kriging packages: ``python -m tests.benchmarks --help``."""
