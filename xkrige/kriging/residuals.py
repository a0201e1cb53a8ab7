"""How far each sample lies from what its nearest neighbours predict.

These errors find outliers and set the local scale of the variance. They always come from the same
few neighbours, whatever neighbourhood the map uses, so that they are cheap and mean one thing.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from xkrige.kernels.index import batch_size, stretched
from xkrige.kernels.search.nearest import Query
from xkrige.kernels.search.tree import curve
from xkrige.kriging.barriers import Sight
from xkrige.kriging.neighbourhood import Neighbours
from xkrige.kriging.problem import Data, KrigingSpec, Request
from xkrige.kriging.solvers.moving import Moving
from xkrige.kriging.threads import in_threads, one_blas_thread
from xkrige.model.composite import Coregionalization
from xkrige.model.search import Search
from xkrige.model.status import NO_RESULT

#: How many neighbours predict each sample, if the drift does not need more.
_NEIGHBOURS = 16
#: Fewer samples than this are not worth a thread.
_LEAST_BATCH = 2560


@dataclass(frozen=True)
class Residuals:
    """The leave-one-out kriging of some samples, as weights that suit any values."""

    #: (samples, n): each sample's neighbours, the nearest first, and their weights. One that
    #: sees too few fills its list with itself, at a weight of 0.
    lists: np.ndarray
    weights: np.ndarray
    #: The standard deviation of each error, noise included. It is NaN with no estimate.
    deviations: np.ndarray
    #: (dimensions, samples): the samples' places, stretched so that the model is isotropic.
    places: np.ndarray
    #: The known mean, which gets the weight that the neighbours leave over; else 0.
    mean: float

    @classmethod
    def of(cls, data: Data, spec: KrigingSpec, threads: int = 1) -> "Residuals":
        """Krige each of one variable's samples from its nearest others. There must be two."""
        count = len(data)
        n = min(max(_NEIGHBOURS, 3 * len(spec.terms)), count - 1)
        metric = spec.field.metric
        spec = _spec_of_measurements(spec, n)
        places = stretched(metric, data.supports.rows).T
        tree = KDTree(places, balanced_tree=False, compact_nodes=False)
        solver = Moving(replace(data, values=data.values[:, :1]), replace(spec, barriers=None))
        rows = data.supports.rows[: len(metric)]
        upright = metric if not metric[:2, 2:].any() else np.eye(len(metric))
        sight = None if spec.barriers is None else Sight(spec.barriers, rows, upright)

        def nearest(index: np.ndarray) -> np.ndarray:
            if sight is None:
                return tree.query(places[index], n + 1)[1]
            found = sight.nearest(rows[:, index], Query(n + 1, np.inf, 0))
            order = np.argsort(sight.index.distances(rows[:, index], found), kind="stable")
            return np.take_along_axis(found, order, 1)

        lists = np.empty((count, n), np.int32)
        weights = np.empty((count, n))
        variances = np.empty(count)
        order, _ = curve(places.T)

        def weigh(index: np.ndarray) -> None:
            others = _others(nearest(index), index).astype(np.int32)
            lists[index] = np.where(others < 0, index[:, None], others)
            solution, found = solver.weigh(
                data.supports.take(index), Request(), Neighbours(others, None)
            )
            weights[index] = np.where(others < 0, 0, np.nan_to_num(found[0]))
            is_solved = solution.status[0] & NO_RESULT == 0
            variances[index] = np.where(is_solved, solution.variance[0, 0], np.nan)

        size = min(max(count // 16, _LEAST_BATCH), batch_size(n))
        with one_blas_thread():
            in_threads(weigh, np.split(order, range(size, count, size)), threads)
        variances += data.noise
        deviations = np.sqrt(np.where(variances > 0, variances, np.nan))
        return cls(lists, weights, deviations, places.T, spec.mean or 0.0)

    @property
    def matrix(self) -> csr_array:
        """The weights as (samples, samples)."""
        count, n = self.lists.shape
        starts = np.arange(0, count * n + 1, n)
        return csr_array((self.weights.ravel(), self.lists.ravel(), starts), (count, count))

    def estimates(self, values: np.ndarray) -> np.ndarray:
        """Return each sample's estimate from its neighbours' `values`, as (samples, columns)."""
        return self.mean + self.matrix @ (values - self.mean)

    def zscores(self, values: np.ndarray) -> np.ndarray:
        """Return each error over its standard deviation, or NaN where there is no estimate."""
        return (values - self.estimates(values)) / self.deviations[:, None]


def _spec_of_measurements(spec: KrigingSpec, n: int) -> KrigingSpec:
    """Return how to krige the first variable's measurements, with their correlated error."""
    model = spec.field.model
    if isinstance(model, Coregionalization):
        model = model._of(model.names[:1])
    field = replace(spec.field, model=model)
    if spec.error is None or not model.ADDS:
        return replace(spec, field=field, search=Search(n))
    with_functions = spec.error if spec.error.model._functions else field
    field = replace(with_functions, model=model + spec.error.model)
    return replace(spec, field=field, search=Search(n), error=None)


def _others(nearest: np.ndarray, own: np.ndarray) -> np.ndarray:
    """Take each sample out of its own list. If repeats crowded it out, the furthest goes."""
    is_own = nearest == own[:, None]
    is_own[:, -1] |= ~is_own.any(axis=1)
    return nearest[~is_own].reshape(len(own), -1)
