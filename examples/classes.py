"""
A map of classes
================

``predict_classes`` gives the probability of each class, such as a soil type. Here the classes
are three levels of zinc. The entropy is high where the map cannot tell them apart.
"""

import xarray as xr

import xkrige as xk

samples = xk.read_points("examples/data/meuse/samples.csv", crs=28992)
ds = xr.open_dataarray("examples/data/meuse/dist.tif").squeeze(drop=True).to_dataset(name="dist")

fitted = xk.fit(samples, "zinc", thresholds=[200, 500], covariates=["dist"])
zinc = ds.krige.predict_classes(samples, "zinc", model=fitted)
zinc.krige.plot()

# %%
# To check the map, predict each sample's class from the other samples. The probabilities are
# honest if the points on the right lie near the diagonal.

check = xk.cross_validate_classes(samples, "zinc", model=fitted)
check.krige.plot()
