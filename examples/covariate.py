"""
Temperature with elevation as a covariate
=========================================

Weather stations stand in the valleys, so a map from them alone misses the cold peaks. With an
elevation raster as a covariate, xkrige learns how fast the air cools with height.
"""

import matplotlib.pyplot as plt
import xarray as xr

import xkrige as xk

stations = xk.read_points("examples/data/colorado/stations.csv")
july = stations[stations["month"] == "1990-07-01"].dropna(subset="tmax")
dem = xr.open_dataarray("examples/data/colorado/elevation.tif").squeeze(drop=True)

calls = {"Stations alone": {}, "With elevation": {"covariates": {"elevation": dem}}}
figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), sharey=True, layout="constrained")
for ax, (title, options) in zip(axes, calls.items(), strict=True):
    fitted = xk.fit(july, "tmax", **options)
    error = xk.cross_validate(july, "tmax", model=fitted).attrs["krige_rmse"]
    tmax = xk.predict(july, "tmax", dem, model=fitted)["estimate"]
    image = tmax.plot(ax=ax, vmin=12, vmax=36, cmap="RdYlBu_r", add_colorbar=False)
    july.plot(ax=ax, color="black", markersize=3)
    ax.set(title=f"{title}: typical error {error:.1f} °C", xlabel="", ylabel="")
figure.colorbar(image, ax=axes, label="Daily maximum in July (°C)", extend="both", shrink=0.8)

print(fitted.coefficients)  # that of elevation is in °C for each metre
