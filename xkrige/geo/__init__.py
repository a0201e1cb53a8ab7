"""Samples, targets, CRS and covariates, turned into checked arrays."""
