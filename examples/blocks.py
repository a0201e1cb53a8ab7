"""
Averages over polygons
======================

Give polygons as the target, and each gets its average with a standard deviation of its own.
Errors cancel over an area, so zonal statistics of a variance map would be far too gloomy.
"""

from pathlib import Path

import geopandas as gpd
import numpy as np
import shapely

import xkrige as xk

samples = xk.read_points("examples/data/meuse/samples.csv", crs=28992)
model = xk.Nugget(25_000) + xk.Spherical(sill=135_000, range=830)

# Squares of 400 m, cut to the area that was sampled.
surveyed = shapely.concave_hull(samples.union_all(), 0.3).buffer(60)
corners = (samples.get_coordinates() // 400 * 400).drop_duplicates()
squares = shapely.box(corners.x, corners.y, corners.x + 400, corners.y + 400)
blocks = gpd.GeoDataFrame(geometry=squares.to_numpy(), crs=28992).clip(
    surveyed, keep_geom_type=True
)

averages = xk.predict(samples, "zinc", blocks, model=model).compute()
averages.krige.plot()

zinc = averages.krige.to_geodataframe()
Path("output").mkdir(exist_ok=True)
zinc.to_file("output/blocks.gpkg")

points = xk.predict(samples, "zinc", xk.grid(samples, 20), model=model, mask=blocks)
print(f"Standard deviation of a block's mean: {np.sqrt(zinc['variance'].mean()):.0f} ppm")
print(f"From the mean of the point variances: {np.sqrt(points['variance'].mean().values):.0f} ppm")
