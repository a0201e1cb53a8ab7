"""Spikes, zeros and wild values: they do not set the model, and the user decides their fate."""

import numpy as np
import pandas as pd
import pytest

import xkrige as xk
from tests.helpers import assert_same, kriging_warnings, meuse, points, simulated

TRUTH = xk.Nugget(0.03) + xk.Exponential(1, scale=25)
AT = points(np.random.default_rng(5).uniform(0, 100, (200, 2)))
quietly = pytest.mark.filterwarnings("ignore::xkrige.KrigingWarning")


def spiked(count=160, seed=0):
    data = simulated(TRUTH, count, seed)
    data.index = [f"well {i}" for i in range(count)]
    data.loc[["well 7", "well 80"], "v"] += [14, -11]
    return data


def least_ratio(fitted):
    return min(structure.ratio for structure in fitted.model.structures)


@quietly
class TestTheSearch:
    @pytest.mark.parametrize("seed", range(3))
    def test_spikes_leave_the_model_alone(self, seed):
        clean = xk.fit(simulated(TRUTH, 160, seed), "v").model
        fitted = xk.fit(spiked(seed=seed), "v")
        assert least_ratio(fitted) > 0.25
        assert fitted.model(8) == pytest.approx(clean(8), rel=0.4)

    @pytest.mark.parametrize("seed", range(3))
    def test_counts_that_are_mostly_zero_invent_no_direction(self, seed):
        data = simulated(TRUTH, 220, seed)
        rng = np.random.default_rng(seed)
        data["v"] = rng.poisson(np.exp(data.v + rng.normal(-2, 1, 220)))
        assert least_ratio(xk.fit(data, "v")) > 0.25

    def test_thin_layers_are_found(self):
        layers = xk.Nugget(0.02) + xk.Exponential(1, scale=150, azimuth=70, ratio=0.05)
        fitted = xk.fit(simulated(layers, 400), "v")
        longest = min(fitted.model.structures, key=lambda structure: structure.ratio)
        assert longest.ratio < 0.15
        assert longest.azimuth == pytest.approx(70, abs=4)

    def test_a_named_family_sees_the_spikes_unless_told_not_to(self):
        plain = xk.fit(spiked(), "v", model="exponential").model
        spared = xk.fit(spiked(), "v", model="exponential", outliers="drop").model
        assert plain(3) > 4 * spared(3)

    def test_a_log_map_stays_near_its_samples_far_from_them(self):
        samples = meuse()
        grid = xk.grid((174_000, 325_000, 186_000, 338_000), 250, crs=28992)
        result = xk.predict(samples, "lead", grid, transform="log")
        assert result.estimate.max() < 1.5 * samples.lead.max()


class TestTheWarning:
    @pytest.mark.parametrize("slip", [-9999, 99.9, 6500])
    def test_it_names_the_row_and_its_value_once(self, slip):
        data = simulated(TRUTH, 100)
        data["v"] = 6.5 + 0.3 * data.v
        data.loc[41, "v"] = slip
        with kriging_warnings() as messages:
            xk.predict(data, "v", AT)
        (message,) = messages
        assert f"row 41 is {slip}" in message

    def test_clean_samples_get_none(self):
        assert xk.fit(simulated(TRUTH, 300), "v").outliers.empty

    @quietly
    def test_the_table_has_the_worst_first(self):
        data = spiked()
        table = xk.fit(data, "v").outliers
        assert list(table.index) == ["well 7", "well 80"]
        assert list(table["value"]) == list(data.v[table.index])
        assert list(np.sign(table["zscore"])) == [1, -1]

    def test_a_stack_names_the_step(self):
        days = [simulated(TRUTH, 80).assign(day="mon"), spiked().assign(day="tue")]
        with pytest.warns(xk.KrigingWarning, match=r"row well 7 \(.*tue"):
            xk.predict(pd.concat(days), "v", AT, by="day")

    def test_a_date_is_named_without_its_midnight(self):
        data = spiked().assign(day=pd.Timestamp("2020-05-01"))
        with pytest.warns(xk.KrigingWarning, match=r"row well 7 \(2020-05-01\)"):
            xk.predict(data, "v", AT, by="day")


@quietly
class TestTheTreatment:
    def test_by_default_the_map_passes_through_them(self):
        data = spiked()
        result = xk.predict(data, "v", data.loc[["well 7"]])
        assert result.estimate.values[0] == pytest.approx(data.v["well 7"])

    @pytest.mark.parametrize(("outliers", "atol"), [("drop", 1e-9), ("downweight", 0.03)])
    def test_the_map_is_that_of_the_others(self, outliers, atol):
        data = spiked()
        others = xk.predict(data.drop(["well 7", "well 80"]), "v", AT, model=TRUTH)
        assert_same(xk.predict(data, "v", AT, model=TRUTH, outliers=outliers), others, atol)

    def test_a_fit_remembers_it_and_a_call_may_differ(self, tmp_path):
        data = spiked()
        fitted = xk.load_model(xk.fit(data, "v", outliers="drop").save(tmp_path / "v.json"))
        assert list(fitted.outliers.index) == ["well 7", "well 80"]
        spike = data.loc[["well 7"]]
        assert xk.predict(data, "v", spike, model=fitted).estimate < 5
        assert xk.predict(data, "v", spike, model=fitted, outliers="keep").estimate > 10

    def test_the_order_of_the_rows_does_not_matter(self):
        maps = [xk.predict(d, "v", AT, outliers="downweight") for d in (spiked(), spiked()[::-1])]
        assert_same(*maps)

    def test_it_needs_values(self):
        with pytest.raises(xk.InputError, match="needs a column as value"):
            xk.predict(spiked(), None, AT, model=TRUTH, outliers="drop")
