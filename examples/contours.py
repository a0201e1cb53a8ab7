"""
A surface from contour lines
============================

Old maps give heights as contours. With ``contours=True``, a line's value holds all along it, and
spot heights may be among the lines. Here the contours come from two made-up hills.
"""

import contourpy
import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import shapely

import xkrige as xk


def hills(x, y):
    west = 95 * np.exp(-((x - 330) ** 2 + (y - 400) ** 2) / 260**2)
    east = 70 * np.exp(-((x - 730) ** 2 + (y - 680) ** 2) / 200**2)
    return 100 + west + east + x / 50


grid = xk.grid((0, 0, 1000, 1000), 10)
tracer = contourpy.contour_generator(grid.x, grid.y, hills(*np.meshgrid(grid.x, grid.y)))
rows = [(h, shapely.LineString(line)) for h in range(110, 200, 15) for line in tracer.lines(h)]
rows += [(hills(*top), shapely.Point(top)) for top in [(335, 400), (715, 670)]]
lines = gpd.GeoDataFrame(rows, columns=["height", "geometry"])

surface = xk.predict(lines, "height", grid, contours=True)
figure, axes = plt.subplots(1, 2, figsize=(10, 4.4), layout="constrained")
surface.krige.plot(axes)
for ax in axes:
    lines.plot(ax=ax, color="black", linewidth=0.6, markersize=8)
    ax.set(xlim=(0, 1000), ylim=(0, 1000))
