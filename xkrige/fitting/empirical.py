"""The empirical variogram, and what a model predicts for the variogram of residuals."""

from collections.abc import Sequence
from numbers import Integral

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
    parts: Sequence[Data],
    dimensions: int,
    lags: int | Sequence[float] = 15,
    cutoff: float | None = None,
) -> np.ndarray:
    """Return the edges of the classes of distance for some samples."""
    places = np.hstack([part.supports.rows[:dimensions] for part in parts])
    return edges_among(places, lags, cutoff)


def edges_among(
    places: np.ndarray, lags: int | Sequence[float], cutoff: float | None
) -> np.ndarray:
    """Return the edges of the classes of distance, from their count or the user's own edges."""
    if isinstance(lags, Integral):
        if cutoff is None:
            diagonal = float(np.linalg.norm(np.ptp(places, axis=1)))
            # gstat rounds its third like this, and so the same pairs fall in each class.
            cutoff = 0.33333 * diagonal if diagonal else 1.0
        cutoff = number("cutoff", cutoff, above=0)
        count = integer("lags", lags, at_least=1)
        return np.linspace(0, cutoff, count + 1)
    edges = np.array([number("Each edge in lags", edge, at_least=0) for edge in np.ravel(lags)])
    if cutoff is not None or edges.size < 2 or (np.diff(edges) <= 0).any():
        raise InputError(
            f"lags must be a count, or increasing edges with no cutoff; got lags={lags!r} and "
            f"cutoff={cutoff!r}."
        )
    return edges


def _widened(edges: np.ndarray, parts: Sequence[Data], dimensions: int) -> np.ndarray:
    """Return edges such that a distance on one, as in a lattice, is not split by rounding."""
    largest = max(np.abs(part.supports.rows[:dimensions]).max() for part in parts)
    rounding = 1e-12 * edges[-1] + 1e-15 * largest
    return np.append(edges[0] - rounding, edges[1:] + rounding)


def drift_basis(data: Data, terms: Terms) -> np.ndarray:
    """Return an orthonormal basis of the drift at the samples, of shape (samples, terms)."""
    spec = KrigingSpec(FieldCovariance(Nugget(1), 2, terms.dimensions), terms, None)
    design = Design.around(spec, data.supports.rows, data).at(data.supports).T
    return design @ orthonormal(np.linalg.qr(design).R)


def residuals(data: Data, terms: Terms, mean: float | None = None) -> np.ndarray:
    """Return the values less their least-squares drift."""
    basis = drift_basis(data, terms)
    _, values = data.centred(mean)
    return values - basis @ (basis.T @ values)


def empirical(
    parts: Sequence[Data],
    terms: Terms,
    edges: np.ndarray,
    estimator: str = "classical",
    azimuth: float | Sequence[float] | None = None,
    tolerance: float | None = None,
    most_pairs: float | None = None,
) -> xr.Dataset:
    """Return the variogram of residuals, pooled over the parts and their columns."""
    if azimuth is not None:
        azimuth = [number("azimuth", angle) for angle in np.ravel(azimuth)]
        cones = _cones(azimuth, tolerance)
    elif tolerance is not None:
        raise InputError("tolerance is the width of a direction: give azimuth too.")
    else:
        cones = np.zeros((1, 3))  # one cone that holds every pair

    # Pairs are taken within each run, which is one column of one part.
    runs = [
        np.column_stack([*part.supports.rows[: terms.dimensions], column])
        for part in parts
        for column in residuals(part, terms).T
    ]
    starts = np.cumsum([0, *map(len, runs)])
    sums = pair_sums(
        np.vstack(runs), starts, _widened(edges, parts, terms.dimensions), cones, most_pairs
    )
    pairs, distances, squares, roots = np.moveaxis(sums, -1, 0)
    gamma = semivariances(pairs, squares, roots, estimator)
    with np.errstate(invalid="ignore", divide="ignore"):
        lag = distances.sum(axis=0) / pairs.sum(axis=0)
        lag_by_azimuth = distances / pairs

    midpoints = (edges[1:] + edges[:-1]) / 2
    dims = "azimuth", "lag"
    result = xr.Dataset(
        {"semivariance": (dims, gamma), "pairs": (dims, pairs.astype(np.int64))},
        {"lag": np.where(np.isnan(lag), midpoints, lag), "upper": ("lag", edges[1:])},
    )
    if azimuth is None:
        return result.isel(azimuth=0)
    return result.assign_coords(azimuth=azimuth, distance=(dims, lag_by_azimuth))


def semivariances(
    pairs: np.ndarray, squares: np.ndarray, roots: np.ndarray, estimator: str
) -> np.ndarray:
    """Return each class's semivariance from its sums over pairs, or NaN if it has none."""
    with np.errstate(invalid="ignore", divide="ignore"):
        if estimator == "robust":  # Cressie and Hawkins's
            return (roots / pairs) ** 4 / (2 * (0.457 + 0.494 / pairs))
        return squares / pairs / 2


def _cones(azimuths: Sequence[float], tolerance: float | None) -> np.ndarray:
    """Return a row for each direction: its unit vector, and the cosine of the tolerance."""
    if tolerance is None:
        tolerance = min(90 / max(len(azimuths), 1), 45)
    tolerance = number("tolerance", tolerance, above=0, at_most=90)
    cosine = np.cos(np.radians(tolerance)) - 1e-12
    angles = np.radians(azimuths)
    return np.column_stack([np.sin(angles), np.cos(angles), np.full_like(angles, cosine)])


def expected(data: Data, spec: KrigingSpec, edges: np.ndarray) -> np.ndarray:
    """Return the empirical variogram's mean under a model, with noise and the residuals' bias.

    Residuals are Mz, with M = I - QQᵀ for a basis Q of the drift, so their covariance is MKM.
    """
    basis = drift_basis(data, spec.terms)
    matrix = spec.covariance(data) + np.diag(data.noise)
    for _ in range(2):  # M on the left, then on the right
        matrix = (matrix - basis @ (basis.T @ matrix)).T
    i, j = np.triu_indices(len(data), 1)
    places = data.supports.rows[: spec.terms.dimensions]
    distances = np.linalg.norm(places[:, i] - places[:, j], axis=0)
    classes = np.searchsorted(_widened(edges, [data], len(places))[1:], distances)
    gamma = (matrix[i, i] + matrix[j, j]) / 2 - matrix[i, j]
    sums = np.bincount(classes, weights=gamma, minlength=len(edges))
    pairs = np.bincount(classes, minlength=len(edges))
    with np.errstate(invalid="ignore"):
        return (sums / pairs)[:-1]  # the last class holds the pairs beyond the cutoff
