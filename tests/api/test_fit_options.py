"""What a fit supplies to `predict`, and the neighbourhood that is chosen by default."""

import pytest

import xkrige as xk
from tests.helpers import (
    CRS,
    E,
    assert_same,
    meuse,
    scattered,
)


class TestInPredict:
    def test_a_fit_brings_its_options(self, fitted):
        data = meuse()
        at = data.set_geometry(data.translate(20, 20))[:9]
        expected = xk.predict(
            data, "v", at, model=fitted.model, covariates=["root"], local_variance=True
        )
        assert_same(xk.predict(data, "v", at, model=fitted), expected)
        assert_same(xk.predict(data, "v", at, model="exponential", covariates=["root"]), expected)
        assert_same(xk.predict(data, "v", at, model=fitted, drift="constant", crs=28992), expected)

    @pytest.mark.parametrize(
        "option",
        [
            {"drift": "linear"},
            {"covariates": ["dist"]},
            {"noise": 0.1},
            {"crs": CRS},
            {"transform": "log"},
        ],
    )
    def test_a_conflict_is_an_error(self, fitted, option):
        with pytest.raises(xk.InputError, match=f"{next(iter(option))}=.* conflicts"):
            xk.predict(meuse(), "v", meuse(), model=fitted, **option)

    def test_the_chosen_neighbourhood_is_nearly_as_good_as_all(self, grid):
        data, model = scattered(1500), E + xk.Nugget(0.5)
        chosen, unique = (
            xk.predict(data, "v", grid, model=model, neighbors=n) for n in (None, "all")
        )
        assert chosen.attrs["krige_search"].startswith("Search")
        assert 1 <= chosen.variance.mean() / unique.variance.mean() < 1.015
