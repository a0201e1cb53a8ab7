"""
Filling the gaps in a raster
============================

``fill_gaps`` kriges the missing cells of a raster from its valid ones, which stay as they are.
Here holes and stripes are cut from Colorado's elevation, so that the result can be checked.
"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xkrige  # noqa: F401 (the import registers .krige)

dem = xr.open_dataarray("examples/data/colorado/elevation.tif").squeeze(drop=True)
dem = dem.sel(x=slice(-108.5, -104), y=slice(40.5, 37))
holes = (np.hypot(dem.y - 39.6, dem.x + 107.5) < 0.35) | (np.hypot(dem.y - 38, dem.x + 105) < 0.3)
stripes = (dem.y + 0.2 * dem.x) % 0.9 < 0.09
damaged = dem.where(~(holes | stripes))

filled = damaged.krige.fill_gaps().compute()

errors = (filled["estimate"] - dem).where(damaged.isnull())
deviation = np.sqrt(filled["variance"])
inside = (abs(errors) < 1.96 * deviation).sum() / errors.count()
print(f"Typical error {np.sqrt((errors**2).mean()):.0f} m; 95% intervals cover {inside:.0%}")

figure, axes = plt.subplots(1, 3, figsize=(12, 3.7), layout="constrained")
heights = {"cmap": "viridis", "vmin": 1300, "vmax": 3900, "add_colorbar": False}
damaged.plot(ax=axes[0], **heights)
image = filled["estimate"].plot(ax=axes[1], **heights)
figure.colorbar(image, ax=axes[:2], label="m")
deviation.plot(ax=axes[2], cmap="magma_r", cbar_kwargs={"label": "m"})
for ax, title in zip(axes, ["With gaps", "Filled", "Standard deviation"], strict=True):
    ax.set(title=title, xlabel="", ylabel="", xticks=[], yticks=[])
