"""
The whole globe
===============

In longitude and latitude, xkrige measures distances in metres on the Earth. The map therefore
joins up across the antimeridian and closes over the poles. The stations are made up.
"""

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np

import xkrige as xk

rng = np.random.default_rng(0)
lon, lat = rng.uniform(-180, 180, 400), np.degrees(np.arcsin(rng.uniform(-1, 1, 400)))
stations = gpd.GeoDataFrame(geometry=gpd.points_from_xy(lon, lat), crs=4326)
weather = xk.Matern(4, scale=1_200_000, nu=1.5)  # the scale is in metres
stations["anomaly"] = xk.simulate(None, None, stations, seed=1, model=weather, mean=0).values[0]

grid = xk.grid((-180, -90, 180, 90), 2, crs=4326)
anomaly = xk.predict(stations, "anomaly", grid)["estimate"].compute()

figure, ax = plt.subplots(
    figsize=(9, 4.4), subplot_kw={"projection": "mollweide"}, layout="constrained"
)
image = ax.pcolormesh(
    np.radians(anomaly.x), np.radians(anomaly.y), anomaly, cmap="RdBu_r", vmin=-6, vmax=6
)
ax.scatter(np.radians(lon), np.radians(lat), 3, color="black")
ax.set(xticks=[])
figure.colorbar(image, label="Temperature anomaly (°C)", shrink=0.7)
