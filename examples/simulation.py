"""
How much land is above a limit?
===============================

A kriged map is smoother than the truth, so it can misjudge the area with more than 500 ppm of zinc.
Simulation draws many maps that are as rough as the truth, and their spread gives an interval.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import xarray as xr

import xkrige as xk

folder = Path("examples/data/meuse")
samples = xk.read_points(folder / "samples.csv", crs=28992)
ds = xr.open_dataarray(folder / "dist.tif").squeeze(drop=True).to_dataset(name="dist")
fitted = xk.fit(samples, "zinc", covariates=["dist"], transform="log")

kriged = ds.krige.predict(samples, "zinc", model=fitted)["estimate"].compute()
fields = ds.krige.simulate(samples, "zinc", n=200, seed=1, model=fitted).compute()
hectares = (fields > 500).sum(["x", "y"]) * 0.16  # a cell is 40 m square
low, middle, high = hectares.quantile([0.025, 0.5, 0.975]).values
print(f"{middle:.0f} ha are above 500 ppm, with a 95% interval of {low:.0f} to {high:.0f} ha.")

figure, axes = plt.subplots(1, 4, figsize=(13, 4), layout="constrained")
maps = {"Kriged": kriged, "Realisation 0": fields[0], "Realisation 1": fields[1]}
for ax, (title, zinc) in zip(axes, maps.items(), strict=False):
    image = ax.imshow(zinc, vmin=100, vmax=1500, norm="log", cmap="magma_r")
    ax.set(title=title, xticks=[], yticks=[])
figure.colorbar(image, ax=axes[:3], label="zinc (ppm)")
axes[3].hist(hectares, bins=20, color="0.6")
axes[3].axvline((kriged > 500).sum() * 0.16, color="C3", label="the kriged map")
axes[3].set(xlabel="hectares above 500 ppm", ylabel="realisations")
axes[3].legend()
Path("output").mkdir(exist_ok=True)
figure.savefig("output/simulation.png", dpi=80)
