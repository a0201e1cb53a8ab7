"""Cokriging with a secondary variable."""

import numpy as np
import pytest

import xkrige as xk
from tests.helpers import E, kriging_warnings, meuse
from tests.pytest_helpers import both_solvers


class TestCokriging:
    def test_lead_helps_to_map_zinc(self):
        data = meuse().assign(w=lambda d: np.log(d.lead))
        kept = np.arange(len(data)) % 3 == 0
        sparse, held = data.assign(v=data.v.where(kept)), data[~kept]
        with kriging_warnings():
            fitted = xk.fit(sparse, "v", secondary=["w"])
            alone, together = (
                xk.predict(sparse, "v", held),
                xk.predict(sparse, "v", held, model=fitted),
            )
        assert isinstance(fitted.model, xk.Coregionalization)
        errors = [np.linalg.norm(result.estimate - held.v.values) for result in (alone, together)]
        assert errors[1] < 0.6 * errors[0]

    @both_solvers
    def test_cross_validation_keeps_the_secondary_variable(self, few, neighbors):
        data, model = (
            few.assign(w=few.v + few.geometry.x / 90),
            xk.Coregionalization(["v", "w"], [(E, [[1, 0.9], [0.9, 1]])]),
        )
        options = {"model": model, "secondary": ["w"], "neighbors": neighbors}
        again = xk.predict(data.assign(v=data.v.where(data.index != 3)), "v", data[3:4], **options)
        assert xk.cross_validate(data, "v", **options).estimate[3] == pytest.approx(
            again.estimate.values[0]
        )

    @pytest.mark.parametrize(
        "matrix", [[[1, 2], [2, 1]], [[1, 0.5], [0, 1]], [[1]], [[-1, 0], [0, 1]]]
    )
    def test_an_invalid_model(self, matrix):
        with pytest.raises(xk.InputError, match="matrix"):
            xk.Coregionalization(["v", "w"], [(E, matrix)])

    def test_a_primary_without_samples(self, few):
        with pytest.raises(xk.InputError, match="cannot fix its mean"):
            xk.predict(few.assign(w=few.v, v=np.nan), "v", few, secondary=["w"])
