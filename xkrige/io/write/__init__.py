"""Writing results to GeoTIFF and to tables."""
