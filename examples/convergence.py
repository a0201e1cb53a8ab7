"""
How the error falls with more samples
=====================================

On simulated fields the truth is known, so the kriging variance can be compared with the real
squared error. The two agree, and stay under twice the variogram's value at the distance to the
nearest sample.
"""

from pathlib import Path

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial import KDTree, distance_matrix

import xkrige as xk

model, rng = xk.Exponential(sill=1, scale=0.3), np.random.default_rng(0)
xy = rng.random((1500, 2))
fields = np.linalg.cholesky(1 - model(distance_matrix(xy, xy))) @ rng.normal(size=(len(xy), 100))
names = [f"field {i}" for i in range(100)]
places = gpd.GeoDataFrame(fields, columns=names, geometry=gpd.points_from_xy(*xy.T))

counts, rows = [8, 16, 32, 64, 125, 250, 500, 1000], []
for count in counts:
    result = xk.predict(places[:count], names, places.geometry[1000:], model=model).compute()
    nearest = KDTree(xy[:count]).query(xy[1000:])[0]
    errors = result["estimate"].values - fields[1000:].T
    rows.append([np.mean(2 * model(nearest)), result["variance"].mean(), np.mean(errors**2)])

figure, ax = plt.subplots(layout="constrained")
ax.loglog(counts, rows, "o-", label=["Bound", "Kriging variance", "Squared error"])
ax.set(xlabel="Samples", ylabel="Mean over 100 fields and 500 other places")
ax.legend()
Path("output").mkdir(exist_ok=True)
figure.savefig("output/convergence.png")
