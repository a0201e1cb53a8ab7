"""A year of monthly temperatures in Colorado, kriged in degrees with elevation as drift."""

from pathlib import Path

import xarray as xr

import xkrige as xk

DATA = Path(__file__).parent / "data" / "colorado"
OUTPUT = Path("output")

stations = xk.read_points(DATA / "stations.csv").dropna(subset="tmax")
ds = xr.open_dataarray(DATA / "elevation.tif").to_dataset(name="elevation")

# One variogram for the year. Each month has its own stations and its own lapse rate.
# A warning names the few readings that their neighbours contradict.
fitted = xk.fit(stations, "tmax", by="month", covariates=["elevation"], model="power")
tmax = ds.krige.predict(stations, "tmax", by="month", model=fitted).compute()

OUTPUT.mkdir(exist_ok=True)
tmax.krige.to_geotiff(OUTPUT / "tmax.tif")
panels = tmax["estimate"].plot(col="month", col_wrap=4, center=False, cbar_kwargs={"label": "°C"})
panels.fig.savefig(OUTPUT / "tmax.png", dpi=80)
print(fitted)
