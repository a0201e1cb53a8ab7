"""The empirical variogram, and what a model predicts for the variogram of residuals."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from xkrige.errors import InputError
from xkrige.kernels.pairs import pair_sums
from xkrige.kriging.covariance import FieldCovariance
from xkrige.kriging.drift import Design
from xkrige.kriging.problem import Data, KrigingSpec
from xkrige.kriging.solvers.unique import orthonormal
from xkrige.model.checks import integer, number
from xkrige.model.drift import Terms
from xkrige.model.structures import Nugget


def lag_edges(
    parts: Sequence[Data], dimensions: int, lags: Any = 15, cutoff: Any = None
) -> np.ndarray:
    if isinstance(lags, Integral):
        if cutoff is None:
            places = np.hstack([part.supports.rows[:dimensions] for part in parts])
            # gstat's third, so that the same pairs fall in each class.
            cutoff = 0.33333 * np.linalg.norm(np.ptp(places, axis=1)) or 1.0
        return np.linspace(
            0, number("cutoff", cutoff, above=0), integer("lags", lags, at_least=1) + 1
        )
    edges = np.array([number("Each edge in lags", edge, at_least=0) for edge in np.ravel(lags)])
    if cutoff is not None or edges.size < 2 or (np.diff(edges) <= 0).any():
        raise InputError(
            f"lags must be a count, or increasing edges with no cutoff; got lags={lags!r} and "
            f"cutoff={cutoff!r}."
        )
    return edges


def drift_basis(data: Data, terms: Terms) -> np.ndarray:
    """(samples, terms): an orthonormal basis of the drift at the samples."""
    spec = KrigingSpec(FieldCovariance(Nugget(1), 2, terms.dimensions), terms, None)
    design = Design.around(spec, data.supports.rows, data).at(data.supports).T
    return design @ orthonormal(np.linalg.qr(design).R)


def residuals(data: Data, terms: Terms, mean: float | None = None) -> np.ndarray:
    """The values less their least-squares drift."""
    basis, values = drift_basis(data, terms), data.centred(mean)[1]
    return values - basis @ (basis.T @ values)


def empirical(
    parts: Sequence[Data],
    terms: Terms,
    edges: np.ndarray,
    estimator: str = "classical",
    azimuth: Any = None,
    tolerance: Any = None,
) -> xr.Dataset:
    """The variogram of residuals, pooled over the parts and their columns."""
    cones = np.zeros((1, 3))
    if azimuth is not None:
        azimuth = [number("azimuth", angle) for angle in np.ravel(azimuth)]
        tolerance = min(90 / max(len(azimuth), 1), 45) if tolerance is None else tolerance
        angles, width = np.radians(azimuth), number("tolerance", tolerance, above=0, at_most=90)
        cosine = np.cos(np.radians(width)) - 1e-12
        cones = np.column_stack([np.sin(angles), np.cos(angles), cosine + 0 * angles])
    elif tolerance is not None:
        raise InputError("tolerance is the width of a direction: give azimuth too.")
    runs = [
        np.column_stack([*part.supports.rows[: terms.dimensions], column])
        for part in parts
        for column in residuals(part, terms).T
    ]
    sums = pair_sums(np.vstack(runs), np.cumsum([0, *map(len, runs)]), edges, cones)
    pairs, distance, squares, roots = np.moveaxis(sums, -1, 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        gamma = squares / pairs / 2
        if estimator == "robust":
            gamma = (roots / pairs) ** 4 / (2 * (0.457 + 0.494 / pairs))
        lag, each = distance.sum(axis=0) / pairs.sum(axis=0), distance / pairs
    dims = "azimuth", "lag"
    result = xr.Dataset(
        {"semivariance": (dims, gamma), "pairs": (dims, pairs.astype(np.int64))},
        {
            "lag": np.where(np.isnan(lag), (edges[1:] + edges[:-1]) / 2, lag),
            "upper": ("lag", edges[1:]),
        },
    )
    if azimuth is None:
        return result.isel(azimuth=0)
    return result.assign_coords(azimuth=azimuth, distance=(dims, each))


def expected(data: Data, spec: KrigingSpec, edges: np.ndarray) -> np.ndarray:
    """The mean of the empirical variogram under a model, with its noise and the residuals' bias.

    Residuals are Mz, with M = I - QQᵀ for a basis Q of the drift, so their covariance is MKM.
    """
    basis, matrix = drift_basis(data, spec.terms), spec.covariance(data) + np.diag(data.noise)
    for _ in range(2):
        matrix = (matrix - basis @ (basis.T @ matrix)).T
    i, j = np.triu_indices(len(data), 1)
    places = data.supports.rows[: spec.terms.dimensions]
    lag = np.searchsorted(edges[1:], np.linalg.norm(places[:, i] - places[:, j], axis=0))
    gamma = (matrix[i, i] + matrix[j, j]) / 2 - matrix[i, j]
    with np.errstate(invalid="ignore"):
        return (np.bincount(lag, gamma, len(edges)) / np.bincount(lag, None, len(edges)))[:-1]
