"""
Where to sample next
====================

The variance depends on where the samples are, so it can be mapped before going into the field.
``suggest_sites`` picks the places that lower it most, one after another.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr

import xkrige as xk

samples = xk.read_points("examples/data/meuse/samples.csv", crs=28992)
dist = xr.open_dataarray("examples/data/meuse/dist.tif").squeeze(drop=True)
options = {"model": xk.Nugget(0.05) + xk.Spherical(0.59, range=900), "mask": dist.notnull()}

sites = xk.suggest_sites(samples, dist, 10, **options)
layouts = {"Now": samples, "With ten more samples": pd.concat([samples, sites], ignore_index=True)}

figure, axes = plt.subplots(1, 2, figsize=(8.5, 5), layout="constrained")
for ax, (title, layout) in zip(axes, layouts.items(), strict=True):
    deviation = np.sqrt(xk.predict(layout, None, dist, **options)["variance"])
    image = deviation.plot(ax=ax, cmap="magma_r", vmin=0.28, vmax=0.7, add_colorbar=False)
    samples.plot(ax=ax, color="black", markersize=3)
    ax.set_title(title)
sites.plot(ax=axes[1], color="cyan", edgecolor="black", markersize=40)
plt.setp(axes, xlabel="", ylabel="", xticks=[], yticks=[])
figure.colorbar(image, ax=axes, label="Standard deviation of log zinc")
