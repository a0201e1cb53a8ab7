"""
How far can the map be trusted?
===============================

Cross-validation hides each sample in turn and predicts it from the others. On the left, good
estimates lie near the diagonal. On the right, errors of the size that the map claims fill the
bell curve.
"""

import xkrige as xk

samples = xk.read_points("examples/data/meuse/samples.csv", crs=28992)
fitted = xk.fit(samples, "zinc", covariates=["dist"], transform="log")

check = xk.cross_validate(samples, "zinc", model=fitted)
check.krige.plot()

# %%
# A hidden sample usually has close neighbours. To learn how the map does far from any sample,
# hide whole squares.

for side in (250, 500, 1000):
    scores = xk.cross_validate(samples, "zinc", model=fitted, block_size=side).attrs
    error, coverage = scores["krige_rmse"], scores["krige_coverage"]
    print(f"Squares of {side} m: typical error {error:.0f} ppm, intervals cover {coverage:.0%}")
