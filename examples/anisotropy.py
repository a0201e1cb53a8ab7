"""
Patterns with a direction
=========================

Dunes, channels and ore bodies are longer one way than the other, which is called anisotropy.
The automatic fit looks for it. This made-up field is four times as long at 60° as it is across.
"""

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np

import xkrige as xk

grid = xk.grid((0, 0, 1000, 1000), 10)
x, y = np.random.default_rng(0).uniform(0, 1000, (2, 200))
samples = gpd.GeoDataFrame(geometry=gpd.points_from_xy(x, y))

# With one seed, the grid and the samples get values of the same field.
field = {"model": xk.Matern(1, scale=130, nu=1.5, azimuth=60, ratio=0.25), "mean": 0, "seed": 2}
truth = xk.simulate(None, None, grid, **field)[0]
samples["height"] = xk.simulate(None, None, samples, **field).values[0]

fitted = xk.fit(samples, "height")
print(fitted)
maps = {
    "The truth": truth,
    "A model with no direction": xk.predict(samples, "height", grid, model="matern")["estimate"],
    "The automatic model": xk.predict(samples, "height", grid, model=fitted)["estimate"],
}
figure, axes = plt.subplots(1, 3, figsize=(10, 3.6), layout="constrained")
for ax, (title, height) in zip(axes, maps.items(), strict=True):
    height.plot(ax=ax, cmap="BrBG", vmin=-3, vmax=3, add_colorbar=False)
    samples.plot(ax=ax, color="black", markersize=2)
    ax.set(title=title, xlabel="", ylabel="", xticks=[], yticks=[])

# %%
# The variogram shows it too: samples differ less along the pattern than across it.

xk.variogram(samples, "height", azimuth=[60, 150], tolerance=20, lags=10).krige.plot()
