"""
Rain, with dry gauges
=====================

Plain kriging overshoots beside a storm, and maps rain below zero. With ``transform="auto"``
the map stays at zero or above, and is least sure where it rains most. The gauges are made up.
"""

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np

import xkrige as xk

x, y = np.random.default_rng(3).uniform(0, 100, (2, 200))
gauges = gpd.GeoDataFrame(geometry=gpd.points_from_xy(x, y))
storms = xk.simulate(None, None, gauges, seed=4, model=xk.Matern(1, scale=9, nu=1.5), mean=0.2)
gauges["rain"] = 12 * storms.values[0].clip(min=0) ** 2
dry = gauges[gauges["rain"] == 0]

grid = xk.grid((0, 0, 100, 100), 1)
plain = xk.predict(gauges, "rain", grid).compute()  # warns that a transform would be better
rain = xk.predict(gauges, "rain", grid, transform="auto").compute()
print(f"{len(dry)} of {len(gauges)} gauges are dry. Transform: {rain.attrs['krige_transform']}")

colours = plt.get_cmap("Blues").with_extremes(under="tomato")
scale = {"cmap": colours, "vmin": 0, "vmax": 50, "cbar_kwargs": {"label": "mm", "shrink": 0.7}}
figure, axes = plt.subplots(1, 3, figsize=(12, 3.7), layout="constrained")
plain["estimate"].plot(ax=axes[0], **scale)
rain["estimate"].plot(ax=axes[1], **scale)
np.sqrt(rain["variance"]).plot(ax=axes[2], cmap="magma_r", cbar_kwargs=scale["cbar_kwargs"])
titles = ["Plain: red is below 0", 'transform="auto"', "Its standard deviation"]
for ax, title in zip(axes, titles, strict=True):
    dry.plot(ax=ax, color="black", marker="x", markersize=8, linewidth=0.6, label="Dry gauge")
    ax.set(title=title, xlabel="", ylabel="", xticks=[], yticks=[])
axes[0].legend(loc="lower left")
