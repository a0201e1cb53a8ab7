"""The sizes in the samples that a fit starts from and measures its parameters against."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from xkrige.errors import InputError
from xkrige.fitting.criteria import thinned
from xkrige.fitting.empirical import residuals
from xkrige.fitting.parameters import Scales
from xkrige.inputs.sample_inputs import SampleInputs
from xkrige.kriging.problem import Data
from xkrige.model.drift import Terms

#: A fit needs this many samples more than the drift has terms.
SPARE_SAMPLES = 5
#: Samples whose extent along one axis is under this share of the other's may be a section.
_NARROW = 0.05


def measure(
    sample_inputs: SampleInputs, parts: Sequence[Data], names: Sequence[Hashable]
) -> tuple[Scales, np.ndarray]:
    """Return the data's sizes, and a first guess of the correlations between its variables."""
    terms = sample_inputs.terms
    variances = []
    semivariances = []
    distances = []
    for part in map(Data.first_variable, parts):
        residual = residuals(part, terms, sample_inputs.options.mean)
        # Residuals that are mere rounding count as zero, unless the drift fits any values exactly.
        rounding = 1e-11 * np.abs(part.values).max()
        is_saturated = len(terms) > 1 and len(part) <= len(terms)
        varies = np.abs(residual).max() > rounding or is_saturated
        variances.append(np.mean(residual**2) if varies else 0.0)

        places = part.supports.rows[: terms.dimensions].T
        distinct = np.flatnonzero(np.diff(places, axis=0, prepend=np.nan).any(axis=1))
        if distinct.size > 1:
            some = distinct[:: 1 + distinct.size // 5000]
            tree = KDTree(places[distinct], balanced_tree=False, compact_nodes=False)
            # Each place finds itself first, so these are its nearest and third nearest neighbours.
            apart, nearest = tree.query(places[some], [2, min(4, distinct.size)])
            differences = residual[some] - residual[distinct[nearest[:, 1]]]
            distances.append(apart)
            semivariances.append(np.mean(differences**2) / 2)

    variance = float(np.mean(variances))
    if not distances:
        if variance:
            raise InputError("All the samples are at one place, so no variogram can be fitted.")
        return Scales(spacing=1, closest=1, diameter=1, variance=0, roughness=0), np.eye(1)
    to_nearest, to_third = np.vstack(distances).T
    extents = np.ptp(np.hstack([part.supports.rows[: terms.dimensions] for part in parts]), axis=1)
    flatness = 1.0
    if sample_inputs.space.has_z and extents[0] > 0 and extents[2] > 0:
        flatness = float(extents[2] / extents[:2].max())
    scales = Scales(
        spacing=float(np.median(to_third)),
        closest=float(np.quantile(to_nearest, 0.1)),
        diameter=float(np.linalg.norm(extents)),
        variance=variance,
        roughness=max(float(np.mean(semivariances)), 1e-10 * variance),
        flatness=flatness,
        section=_section(extents) if sample_inputs.space.crs is None else None,
    )
    if len(names) == 1 or not variance:
        return scales, np.eye(1)
    largest = thinned(max(parts, key=len), 20_000)
    spreads, correlations = _compare_variables(largest, terms, names)
    return scales._replace(spreads=spreads), correlations


def _section(extents: np.ndarray) -> tuple[float, float] | None:
    """Return `Scales.section` for samples with no CRS, whose axes may have unrelated sizes."""
    if len(extents) > 2 or not 0 < extents.min() < _NARROW * extents.max():
        return None
    return 90.0 if extents[0] > extents[1] else 0.0, float(extents.min() / extents.max())


def _compare_variables(
    data: Data, terms: Terms, names: Sequence[Hashable]
) -> tuple[tuple[float, ...], np.ndarray]:
    """Return each variable's standard deviation over the first's, and their correlations.

    The variables need not share places, so each is read at its sample nearest to each of the
    first's. The correlations are shrunk by a tenth, which keeps their matrix positive definite.
    """
    fewest = len(terms) + SPARE_SAMPLES
    places = data.first_variable().supports.rows[: terms.dimensions].T
    columns = []
    deviations = []
    for variable, name in enumerate(names):
        part = data.take(data.groups == variable)
        if len(part) < fewest or not np.ptp(part.values):
            raise InputError(
                f"Fitting a coregionalization needs at least {fewest} "
                f"differing samples of {name!r}; got {len(part)}. Leave it out of secondary."
            )
        alone = replace(part, supports=replace(part.supports, variable=None))
        residual = residuals(alone, terms)[:, 0]
        _, nearest = KDTree(part.supports.rows[: terms.dimensions].T).query(places)
        columns.append(residual[nearest])
        deviations.append(residual.std())
    correlations = 0.9 * np.nan_to_num(np.corrcoef(columns)) + 0.1 * np.eye(len(names))
    return tuple(np.divide(deviations, deviations[0])), correlations
