"""Saving a fit to a file, and loading it again."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xkrige as xk


class TestSaving:
    def test_everything_comes_back(self, fitted, tmp_path):
        loaded = xk.load_model(fitted.save(tmp_path / "zinc.json"))
        assert (loaded.model, loaded.crs, repr(loaded)) == (fitted.model, fitted.crs, repr(fitted))
        for table in ("candidates", "coefficients", "covariance"):
            pd.testing.assert_frame_equal(getattr(loaded, table), getattr(fitted, table))
        xr.testing.assert_equal(loaded.variogram, fitted.variogram)

    def test_a_file_of_version_1_opens(self):
        loaded = xk.load_model(Path(__file__).parents[1] / "stored" / "model-1.json")
        assert (loaded.covariates, loaded.crs, loaded.drift) == (("root",), 28992, "constant")
        assert loaded.model.structures[1].scale == pytest.approx(192.5, rel=2e-3)

    @pytest.mark.parametrize(
        ("spoil", "words"),
        [
            (lambda text: text[:200], "damaged"),
            (lambda text: "[1, 2]", "not a saved model"),
            (lambda text: json.dumps(json.loads(text) | {"version": 3}), "newer"),
            (lambda text: text.replace('"Exponential"', '"os.system"'), "no structure"),
            (lambda text: text.replace('"scale": ', '"scale": -'), "damaged.*scale"),
            (lambda text: text.replace('"options"', '"other"'), "lacks 'options'"),
        ],
    )
    def test_a_bad_file_is_refused(self, fitted, tmp_path, spoil, words):
        path = fitted.save(tmp_path / "zinc.json")
        path.write_text(spoil(path.read_text()))
        with pytest.raises(xk.InputError, match=words):
            xk.load_model(path)

    def test_only_a_path_is_loaded(self, fitted):
        with pytest.raises(xk.InputError, match="name of a file; got a Fit"):
            xk.load_model(fitted)

    def test_functions_cannot_be_saved(self, samples, tmp_path):
        with pytest.raises(xk.InputError, match="no code"):
            xk.fit(samples, "v", model="gaussian", drift=[np.hypot]).save(tmp_path / "v.json")
        assert not list(tmp_path.iterdir())
