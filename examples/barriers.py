"""
A fault in the water table
==========================

Groundwater can stand at different levels on the two sides of a fault. With ``barriers=``, each
cell uses only the wells that it can see, so the step stays sharp. The wells are made up.
"""

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import shapely

import xkrige as xk

fault_x, fault_y = [300, 620, 420, 700], [0, 350, 650, 1000]
x, y = np.random.default_rng(2).uniform(0, 1000, (2, 80))
is_east = x > np.interp(y, fault_y, fault_x)
head = 50 + y / 150 + np.sin(x / 130) - 6 * is_east
wells = gpd.GeoDataFrame({"head": head.round(2)}, geometry=gpd.points_from_xy(x, y))
fault = gpd.GeoSeries([shapely.linestrings(fault_x, fault_y)])

grid = xk.grid((0, 0, 1000, 1000), 5)
maps = {
    "Without the fault": xk.predict(wells, "head", grid),
    "With barriers=fault": xk.predict(wells, "head", grid, barriers=fault),
}

figure, axes = plt.subplots(1, 2, figsize=(9.5, 4.4), layout="constrained")
for ax, (title, result) in zip(axes, maps.items(), strict=True):
    image = result["estimate"].plot(ax=ax, levels=np.arange(43, 58.5), add_colorbar=False)
    fault.plot(ax=ax, color="red")
    wells.plot(ax=ax, color="black", markersize=5)
    ax.set(title=title, xlabel="", ylabel="", xticks=[], yticks=[], xlim=(0, 1000), ylim=(0, 1000))
figure.colorbar(image, ax=axes, label="Water level (m)")
