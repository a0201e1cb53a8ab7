"""What the automatic search expects of a model before it has seen the samples.

Each doubt is a z-score, whose square is added to the criterion. A few samples cannot outweigh it,
and hundreds can.
"""

import math

import numpy as np

from xkrige.fitting.criteria import Criterion
from xkrige.fitting.optimiser import Errors
from xkrige.fitting.parameters import Scales
from xkrige.model.composite import Coregionalization
from xkrige.model.structures import Model

#: The standard deviation of the logarithm of a ratio of anisotropy.
_RATIO_SPREAD = 0.5
#: A total sill up to this many times the residuals' variance is not doubted.
_USUAL_SILL = 1.2
#: The standard deviation of the logarithm of the sill beyond that.
_SILL_SPREAD = 0.3


def with_prior(criterion: Criterion, scales: Scales, sill_matters: bool) -> Criterion:
    """Return a likelihood that also doubts needle-shaped ellipses, and perhaps large sills.

    A plain map barely depends on a sill that the samples never reach. A back-transform does.
    """

    def doubted(model: Model) -> Errors | None:
        errors = criterion(model)
        if errors is None:
            return None
        doubts = [_doubt_of_ratio(structure.ratio, scales) for structure in model.structures]
        if sill_matters:
            doubts.append(_doubt_of_sill(model, scales))
        return errors._replace(doubts=np.array(doubts))

    return doubted


def _doubt_of_ratio(ratio: float, scales: Scales) -> float:
    """The axes of a section are unrelated, so there no ratio is doubted."""
    return math.log(ratio) / _RATIO_SPREAD if scales.section is None else 0.0


def _doubt_of_sill(model: Model, scales: Scales) -> float:
    if isinstance(model, Coregionalization):
        model = model._of(model.names[:1])
    excess = max(model._sill / (_USUAL_SILL * scales.variance), 1)
    return math.log(excess) / _SILL_SPREAD
