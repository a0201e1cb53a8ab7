"""
A surface without seams
=======================

A map from a fixed count of neighbours steps wherever one neighbour gives way to another, and a
hillshade shows every step. A smooth search removes them.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import xkrige as xk

samples = xk.read_points("examples/data/meuse/samples.csv", crs=28992)
grid = xk.grid((179_000, 330_000, 180_400, 331_400), 3, crs=28992)
model = xk.Matern(sill=0.8, scale=250, nu=1.5)

figure, axes = plt.subplots(1, 2, figsize=(9, 4.8), layout="constrained")
for ax, smooth in zip(axes, (False, True), strict=True):
    search = xk.Search(24, smooth=smooth)
    height = xk.predict(samples, "elev", grid, model=model, noise=0.3, neighbors=search)["estimate"]
    southward, eastward = np.gradient(height.values, 3)
    ax.imshow(southward + eastward, cmap="gray", vmin=-0.008, vmax=0.008)  # lit from the north-west
    ax.set(title=repr(search), xticks=[], yticks=[])
Path("output").mkdir(exist_ok=True)
figure.savefig("output/hillshade.png", dpi=90)
