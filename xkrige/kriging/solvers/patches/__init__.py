"""Kriging a grid from all samples, with the far samples interpolated across patches of cells."""
