"""
The chance of exceeding a limit
===============================

A decision often turns on a limit, and not on the best estimate. ``exceedance`` maps the
probability that the true value is above it, and ``quantile`` a value that it is unlikely to
pass.
"""

import matplotlib.pyplot as plt
import xarray as xr

import xkrige as xk

samples = xk.read_points("examples/data/meuse/samples.csv", crs=28992)
ds = xr.open_dataarray("examples/data/meuse/dist.tif").squeeze(drop=True).to_dataset(name="dist")
lead = ds.krige.predict(samples, "lead", covariates=["dist"], transform="log").compute()

figure, axes = plt.subplots(1, 2, figsize=(9, 5), layout="constrained")
lead.krige.exceedance(200).plot(ax=axes[0], cmap="RdYlBu_r", cbar_kwargs={"label": ""})
lead.krige.quantile(0.95).plot(ax=axes[1], cmap="YlOrRd", cbar_kwargs={"label": "ppm"})
samples[samples["lead"] > 200].plot(ax=axes[0], color="black", markersize=6, label="Above 200 ppm")
axes[0].legend(loc="upper left", title="Samples")
titles = ["Probability of lead above 200 ppm", "Lead is below this, with 95% certainty"]
for ax, title in zip(axes, titles, strict=True):
    ax.set(title=title, xlabel="", ylabel="", xticks=[], yticks=[], aspect=1)
