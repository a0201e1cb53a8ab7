"""
A section through boreholes
===========================

With ``z=``, samples have a height as well as a place. A target with levels and one horizontal
dimension is a vertical section. These made-up boreholes cut layers that dip to the east.
"""

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xkrige as xk

# Fourteen holes on either side of the line y = 0, with a sample every 2 m.
rng = np.random.default_rng(1)
holes = np.linspace(20, 580, 14) + rng.uniform(-12, 12, 14), rng.uniform(-8, 8, 14)
levels = np.arange(-59.0, 0, 2)
x, y = np.repeat(holes, len(levels), axis=1)
cores = gpd.GeoDataFrame({"height": np.tile(levels, 14)}, geometry=gpd.points_from_xy(x, y))
layers = xk.Matern(60, scale=90, nu=1.5, azimuth=90, dip=-3, vertical_ratio=0.04)
clay = xk.simulate(None, None, cores, z="height", seed=1, model=layers, mean=30)
cores["clay"] = clay.values[0]

coords = {"height": np.arange(-59.75, 0, 0.5), "x": np.arange(2.0, 600, 4), "y": 0.0}
section = xk.predict(cores, "clay", xr.Dataset(coords=coords), z="height", model=layers).compute()

figure, axes = plt.subplots(2, figsize=(9, 5.5), sharex=True, layout="constrained")
section["estimate"].plot(ax=axes[0], cmap="YlOrBr", cbar_kwargs={"label": "Clay (%)"})
deviation = np.sqrt(section["variance"])
deviation.plot(ax=axes[1], cmap="magma_r", cbar_kwargs={"label": "Standard deviation (%)"})
for ax in axes:
    ax.scatter(x, cores["height"], 2, color="black")
    ax.set(title="", xlabel="Easting (m)", ylabel="Height (m)")
    ax.label_outer()
