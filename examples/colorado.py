"""
A map for each month
====================

A long table of stations and months becomes a stack of maps in one call. The stations are in
longitude and latitude, some months are missing, and elevation is a covariate.
"""

from pathlib import Path

import xarray as xr

import xkrige as xk

DATA = Path("examples/data/colorado")
OUTPUT = Path("output")

stations = xk.read_points(DATA / "stations.csv").dropna(subset="tmax")
ds = xr.open_dataarray(DATA / "elevation.tif").to_dataset(name="elevation")

# One variogram for the year. Each month has its own stations and its own lapse rate.
# A warning names the few readings that their neighbours contradict.
fitted = xk.fit(stations, "tmax", by="month", covariates=["elevation"], model="power")
tmax = ds.krige.predict(stations, "tmax", by="month", model=fitted).compute()

OUTPUT.mkdir(exist_ok=True)
tmax.krige.to_geotiff(OUTPUT / "tmax.tif")
panels = tmax["estimate"].plot(
    col="month", col_wrap=4, size=2, aspect=1.3, cmap="RdYlBu_r", center=False
)
for ax, month in zip(panels.axs.flat, tmax.indexes["month"], strict=True):
    ax.set(title=month.month_name(), xlabel="", ylabel="", xticks=[], yticks=[])
panels.cbar.set_label("Mean daily maximum in 1990 (°C)")
panels.fig.savefig(OUTPUT / "tmax.png", dpi=80)
print(fitted)
