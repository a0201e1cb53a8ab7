"""
A first map, with no options
============================

Give xkrige the samples, a column and a grid, and it chooses the rest. The second panel shows how
far off the map may be: it is dark far from the samples, and where close samples disagree.
"""

import xkrige as xk

samples = xk.read_points("examples/data/meuse/samples.csv", crs=28992)
grid = xk.grid(samples, 20)  # cells of 20 m

elevation = xk.predict(samples, "elev", grid)
figure = elevation.krige.plot()
for ax in figure.axes[:2]:
    samples.plot(ax=ax, color="black", markersize=4)
