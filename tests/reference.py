"""Kriging as the textbooks write it: one dense bordered system for each target.

    [ K   F ] [ λ ]   [ k₀ ]      estimate = λ·z
    [ Fᵀ  0 ] [ μ ] = [ f₀ ]      variance = k₀₀ - λ·k₀ - μ·f₀

Nothing here calls xkrige: of a model or a search it reads only the public attributes. Coordinates
are arrays of shape (sites, 2) or (sites, 3). No system is mended; `leverage` and `condition` tell
whether an answer can be trusted.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, kve


class Solution(NamedTuple):
    """One solved system."""

    weights: np.ndarray
    multipliers: np.ndarray
    variance: float
    condition: float


class Kriged(NamedTuple):
    """One entry for each target; `weights` has a column for each sample."""

    estimate: np.ndarray
    variance: np.ndarray
    n_neighbors: np.ndarray
    weights: np.ndarray
    leverage: np.ndarray
    condition: np.ndarray


def squared_distances(a, b, ellipse=None):
    """(len(a), len(b)) squared distances, in units of the long axis of a structure or search."""
    offset = np.asarray(a, float)[:, None] - np.asarray(b, float)[None]
    zone = getattr(ellipse, "axes", None)
    if zone is not None and offset.shape[-1] == 3:
        offset = offset * ((0, 0, 1) if zone == "vertical" else (1, 1, 0))
    if ellipse is None or ellipse.ratio == ellipse.vertical_ratio == 1:
        return (offset**2).sum(axis=-1)
    east, north = offset[..., 0], offset[..., 1]
    azimuth, dip = np.radians([ellipse.azimuth, ellipse.dip])
    ahead = east * np.sin(azimuth) + north * np.cos(azimuth)
    aside = east * np.cos(azimuth) - north * np.sin(azimuth)
    if offset.shape[-1] == 2:
        return ahead**2 + (aside / ellipse.ratio) ** 2
    along = ahead * np.cos(dip) + offset[..., 2] * np.sin(dip)
    above = offset[..., 2] * np.cos(dip) - ahead * np.sin(dip)
    cosine, sine = np.cos(np.radians(ellipse.rake)), np.sin(np.radians(ellipse.rake))
    aside, above = aside * cosine - above * sine, aside * sine + above * cosine
    return along**2 + (aside / ellipse.ratio) ** 2 + (above / ellipse.vertical_ratio) ** 2


def structure_covariance(structure, h):
    """One structure's covariance at distance h; without a sill, its generalized covariance."""
    match type(structure).__name__:
        case "Nugget":
            return structure.sill * (h == 0)
        case "Spherical":
            u = np.minimum(h / structure.range, 1)
            return structure.sill * (1 - 1.5 * u + 0.5 * u**3)
        case "Exponential":
            return structure.sill * np.exp(-h / structure.scale)
        case "Gaussian":
            return structure.sill * np.exp(-((h / structure.scale) ** 2))
        case "Matern":
            nu, u = structure.nu, np.where(h > 0, h / structure.scale, 1)
            factor = np.exp((1 - nu) * np.log(2) - gammaln(nu) + nu * np.log(u) - u)
            return structure.sill * np.where(h > 0, factor * kve(nu, u), 1)
        case "Stable":
            return structure.sill * np.exp(-((h / structure.scale) ** structure.exponent))
        case "Cauchy":
            return structure.sill * (1 + (h / structure.scale) ** 2) ** -structure.alpha
        case "Cubic":
            u = np.minimum(h / structure.range, 1)
            return structure.sill * (1 - 7 * u**2 + 35 / 4 * u**3 - 7 / 2 * u**5 + 3 / 4 * u**7)
        case "Circular":
            u = np.minimum(h / structure.range, 1)
            return structure.sill * 2 / np.pi * (np.arccos(u) - u * np.sqrt(1 - u**2))
        case "HoleEffect":
            u = np.where(h > 0, h / structure.scale, 1)
            return structure.sill * np.where(h > 0, np.sin(u) / u, 1)
        case "Power":
            return -structure.slope * h**structure.exponent
        case "ThinPlate":
            return structure.slope * h**2 * np.log(np.where(h > 0, h, 1))
        case "CubicSpline":
            return structure.slope * h**3
        case "QuinticSpline":
            return -structure.slope * h**5
    raise NotImplementedError(repr(structure))


def covariance(model, a, b):
    """The (len(a), len(b)) covariances of a model. Coincident sites share the nugget."""
    return sum(term_covariance(structure, a, b) for structure in model.structures)


def term_covariance(structure, a, b):
    """The covariances of one term of a model. The third coordinate is any time."""
    kind = type(structure).__name__
    if kind not in ("ProductSum", "Separable"):
        return structure_covariance(structure, np.sqrt(squared_distances(a, b, structure)))
    a, b = np.asarray(a, float), np.asarray(b, float)
    space = covariance(structure.space, a[:, :2], b[:, :2])
    time = covariance(structure.time, a[:, 2:], b[:, 2:])
    return space * time if kind == "Separable" else structure.k * space * time + space + time


def neighbours(points, target, search=None):
    """The indices of a target's samples, nearest first, equal distances by x, then y, then z.

    `search=None` takes all samples. Fewer than `min_n` are none.
    """
    squared = squared_distances(points, [target], search)[:, 0]
    order = np.lexsort([*np.transpose(points)[::-1], squared])
    if search is None:
        return order
    if search.radius is not None:
        order = order[squared[order] <= search.radius**2]
    if search.sectors > 1:
        sector = sector_of(np.asarray(points, float)[order] - target, search)
        rank = (sector[:, None] == sector).cumsum(axis=0).diagonal()
        order = order[rank <= (search.n + search.sectors - 1 - sector) // search.sectors]
    return order[: search.n if len(order) >= search.min_n else 0]


def sector_of(offsets, search):
    """Sectors count clockwise from the search's azimuth, where its ellipse is a circle."""
    azimuth, (east, north) = np.radians(search.azimuth), offsets.T[:2]
    ahead = east * np.sin(azimuth) + north * np.cos(azimuth)
    aside = (east * np.cos(azimuth) - north * np.sin(azimuth)) / search.ratio
    angle = np.degrees(np.arctan2(aside, ahead)).round(9) % 360
    return (angle // (360 / search.sectors)).astype(int)


def taper(points, target, used, search, sill):
    """A smooth search's noise: sill (u / (1 - u))², u rising from 0 at 0.7 R to 1 at R."""
    distances = np.sqrt(squared_distances(points, [target], search)[:, 0])
    edge = min([search.radius or np.inf, *np.sort(distances)[search.n :]])
    u = np.clip((distances[used] / edge - 0.7) / 0.3, 0, 1 - 1e-9**0.5)
    return sill * (u / (1 - u)) ** 2 if search.smooth else 0 * u


def exponents(degree, dimensions):
    """The powers of each monomial, in the order 1, x, y, x², xy, y², ...; none for degree -1."""
    powers = [p for p in product(range(degree, -1, -1), repeat=dimensions) if sum(p) <= degree]
    return np.array(sorted(powers, key=sum), int).reshape(-1, dimensions)


def drift_terms(points, degree, external=None):
    """F: for each site, the monomials up to `degree` and then the external terms."""
    points = np.asarray(points, float)
    monomials = np.prod(points[:, None] ** exponents(degree, points.shape[1]), axis=-1)
    return monomials if external is None else np.column_stack([monomials, external])


def standardised(at_samples, at_targets):
    """Both arrays, shifted and scaled so that each column of the first has mean 0 and spread 1."""
    centre, spread = at_samples.mean(axis=0), at_samples.std(axis=0)
    spread = np.where(np.ptp(at_samples, axis=0) > 0, spread, 1)
    return (at_samples - centre) / spread, (at_targets - centre) / spread


def local_drift_terms(points, targets, degree, external=None, target_external=None):
    """F at the samples and at the targets, centred on the samples."""
    points, targets = standardised(points, targets)
    if external is not None:
        external, target_external = standardised(external, target_external)
    return drift_terms(points, degree, external), drift_terms(targets, degree, target_external)


def leverage(F, f0):
    """f₀ᵀ(FᵀF)⁻¹f₀, which is infinite where the samples do not determine the drift."""
    if F.shape[1] == 0:
        return 0.0
    shortest, _, rank, _ = np.linalg.lstsq(F.T, f0, rcond=1e-7)
    return shortest @ shortest if rank == F.shape[1] else np.inf


def solve(K, F, k0, f0, k00):
    """Krige any linear functional of the field. A singular system gives NaN."""
    n, p = F.shape
    unit = np.median(np.abs(K).max(axis=0)) or 1.0
    matrix = np.block([[K / unit, F], [F.T, np.zeros((p, p))]])
    condition = np.linalg.cond(matrix)
    if not condition < 1e15:
        return Solution(np.full(n, np.nan), np.full(p, np.nan), np.nan, np.inf)
    solution = np.linalg.solve(matrix, np.concatenate([k0 / unit, f0]))
    weights, multipliers = solution[:n], solution[n:] * unit
    return Solution(weights, multipliers, k00 - weights @ k0 - multipliers @ f0, condition)


def krige(
    points,
    values,
    targets,
    model,
    *,
    search=None,
    degree=0,
    mean=None,
    noise=0.0,
    external=None,
    target_external=None,
):
    """Point kriging. `external` and `target_external` hold a column for each external term."""
    points, values, targets = (np.asarray(a, float) for a in (points, values, targets))
    noise = np.broadcast_to(noise, len(points))
    degree, mean = (degree, 0.0) if mean is None else (-1, mean)
    estimate, variance, leverages, condition = np.full((4, len(targets)), np.nan)
    counts, weights = np.zeros(len(targets), int), np.zeros((len(targets), len(points)))
    for t, target in enumerate(targets[:, None]):
        used = neighbours(points, target[0], search)
        if not used.size:
            continue
        near = points[used]
        externals = () if external is None else (external[used], target_external[[t]])
        F, (f0,) = local_drift_terms(near, target, degree, *externals)
        K = covariance(model, near, near) + np.diag(noise[used])
        k0, k00 = covariance(model, near, target)[:, 0], covariance(model, target, target).item()
        extra = 0 * k0
        if search is not None and search.smooth:
            extra = taper(points, target[0], used, search, k00)
        solution = solve(K + np.diag(extra), F, k0, f0, k00)
        solution = solution._replace(variance=solution.variance - extra @ solution.weights**2)
        estimate[t] = mean + solution.weights @ (values[used] - mean)
        variance[t], condition[t] = solution.variance, solution.condition
        counts[t], weights[t, used], leverages[t] = used.size, solution.weights, leverage(F, f0)
    return Kriged(estimate, variance, counts, weights, leverages, condition)
