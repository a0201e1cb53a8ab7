"""
Wrong values among the samples
==============================

Three of the Meuse elevations have a misplaced decimal point here. A model fitted to every value
gives a flat map. The call with no options keeps the damage local, and ``outliers="drop"``
removes it.
"""

import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import xkrige as xk

samples = xk.read_points("examples/data/meuse/samples.csv", crs=28992)
samples.loc[[12, 70, 120], "elev"] *= 10
grid = xk.grid(samples, 20)
area = samples.union_all().convex_hull.buffer(100)
calls = {
    "A family fitted to every value": {"model": "exponential", "local_variance": False},
    "No options": {},
    'outliers="drop"': {"outliers": "drop"},
}

warnings.simplefilter("ignore", xk.KrigingWarning)  # each call names the three samples
figure, axes = plt.subplots(2, 3, figsize=(9, 7.5), layout="constrained")
for (top, bottom), (title, options) in zip(axes.T, calls.items(), strict=True):
    result = xk.predict(samples, "elev", grid, mask=area, **options).compute()
    heights = top.imshow(result["estimate"], vmin=5, vmax=14)
    deviations = bottom.imshow(np.sqrt(result["variance"]), cmap="magma", vmin=0, vmax=12)
    top.set_title(title, fontsize=10)
plt.setp(axes, xticks=[], yticks=[])
figure.colorbar(heights, ax=axes[0], label="Elevation (m)", extend="max")
figure.colorbar(deviations, ax=axes[1], label="Standard deviation (m)", extend="max")
Path("output").mkdir(exist_ok=True)
figure.savefig("output/outliers.png", dpi=80)
