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
x, y = np.mgrid[178_400:181_600:400, 329_600:334_000:400].reshape(2, -1)
squares = gpd.GeoDataFrame(geometry=shapely.box(x, y, x + 400, y + 400), crs=28992)
blocks = squares.clip(surveyed, keep_geom_type=True)

averages = xk.predict(samples, "zinc", blocks, model=model).compute()
averages.krige.plot()

zinc = averages.krige.to_geodataframe()
Path("output").mkdir(exist_ok=True)
zinc.to_file("output/blocks.gpkg")

points = xk.predict(samples, "zinc", xk.grid(samples, 20), model=model, mask=blocks)
print(f"Standard deviation of a block's mean: {np.sqrt(zinc['variance'].mean()):.0f} ppm")
print(f"From the mean of the point variances: {np.sqrt(points['variance'].mean().values):.0f} ppm")
