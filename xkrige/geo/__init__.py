"""Coordinate reference systems, grids, rasters and polygons."""
