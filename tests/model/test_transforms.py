"""Kriging the logarithms of the values, and transforming back."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import xkrige as xk
from tests.helpers import (
    E,
    coordinates,
    kriging_warnings,
    points,
    scattered,
    simulate,
)


class TestLog:
    @pytest.mark.parametrize(
        "options", [{"mean": 1}, {"neighbors": 6}, {"drift": "linear", "neighbors": "all"}], ids=str
    )
    def test_estimates_are_unbiased_and_probabilities_calibrated(self, options):
        model, count = xk.Exponential(0.8, scale=25), 4000
        xy, at = coordinates(scattered(12)), np.array([(50.0, 50), (5, 90), (95, 30)])
        fields = np.exp(1 + simulate(model, np.vstack([xy, at]), count))
        data = points(
            np.tile(xy, (count, 1)), v=fields[:, :12].ravel(), run=np.arange(count).repeat(12)
        )
        result = xk.predict(
            data, "v", points(at), model=model, transform="log", by="run", **options
        ).compute()
        errors = result.estimate.values - fields[:, 12:]
        assert (abs(errors.mean(axis=0)) < 3 * errors.std(axis=0) / np.sqrt(count)).all()
        assert np.mean(fields[:, 12:] < result.krige.quantile(0.9)) == pytest.approx(0.9, abs=0.01)
        if "mean" in options:
            assert result.variance.mean() == pytest.approx(np.mean(errors**2), rel=0.15)
            chances = result.krige.exceedance(4).values.ravel()
            bins = (
                pd.Series(fields[:, 12:].ravel() > 4)
                .sub(chances)
                .groupby(pd.qcut(chances, 5), observed=True)
            )
            assert (abs(bins.mean()) < 0.025).all()

    def test_values_of_zero_or_less_are_named(self, samples):
        data = samples.assign(v=np.where(samples.index.isin([4, 17]), 0, 1.0))
        with pytest.raises(xk.InputError, match="4, 17"):
            xk.predict(data, "v", data, model=E, transform="log")

    def test_a_fit_is_that_of_the_logarithms(self, samples):
        with kriging_warnings():
            ours = xk.fit(
                samples.assign(v=np.exp(samples.v)), "v", model="gaussian", transform="log"
            )
        assert_allclose(
            ours.model([5, 50]), xk.fit(samples, "v", model="gaussian").model([5, 50]), rtol=1e-5
        )
