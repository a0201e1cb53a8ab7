"""
From samples to a GeoTIFF
=========================

Floods left zinc on the plain of the Meuse, so the distance to the river helps to map it. This
example fits a model with that distance as a covariate, checks it, and writes the map to a file.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xkrige as xk

DATA = Path("examples/data/meuse")
OUTPUT = Path("output")

samples = xk.read_points(DATA / "samples.csv", crs=28992)
dist = xr.open_dataarray(DATA / "dist.tif").squeeze(drop=True)

# Zinc falls off quickly near the river and slowly beyond, so the drift follows the square root.
ds = np.sqrt(dist).to_dataset(name="root_dist")
samples["root_dist"] = np.sqrt(samples["dist"])
fitted = xk.fit(samples, "zinc", covariates=["root_dist"], transform="log")
scores = xk.cross_validate(samples, "zinc", model=fitted).attrs
print(fitted)
print(
    f"Leave-one-out: RMSE {scores['krige_rmse']:.0f} ppm, 95% intervals cover "
    f"{scores['krige_coverage']:.0%}"
)

zinc = ds.krige.predict(samples, "zinc", model=fitted)

OUTPUT.mkdir(exist_ok=True)
zinc.krige.to_geotiff(OUTPUT / "zinc.tif", variables=["estimate", "variance"])

figure, axes = plt.subplots(1, 2, figsize=(11, 6), sharey=True, layout="constrained")
panels = [
    (zinc["estimate"], "Zinc estimate", "YlOrRd"),
    (np.sqrt(zinc["variance"]), "Standard deviation", "Blues"),
]
for ax, (values, title, colours) in zip(axes, panels, strict=True):
    values.plot(ax=ax, cmap=colours, center=False, robust=True, cbar_kwargs={"label": "ppm"})
    samples.plot(ax=ax, color="black", markersize=5, label="Samples")
    ax.set(title=title, xlabel="Easting (m)", ylabel="Northing (m)")
    ax.locator_params(nbins=4)
    ax.label_outer()
axes[0].legend(loc="upper left")
figure.savefig(OUTPUT / "zinc.png", dpi=120)
print(f"Wrote {OUTPUT / 'zinc.tif'} and {OUTPUT / 'zinc.png'}")
