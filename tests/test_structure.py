"""The public names and signatures that users rely on."""

import inspect
import re
from pathlib import Path

import pytest

import xkrige as xk
from xkrige.api.accessor import KrigeAccessor

ROOT = Path(__file__).parent.parent
ANISOTROPY = "**anisotropy"
#: Every option with its default, in the order that each verb lists those that it takes.
OPTIONS = {
    "model": None,
    "drift": None,
    "covariates": None,
    "mean": None,
    "crs": None,
    "noise": None,
    "neighbors": None,
    "support": "point",
    "mask": None,
    "extras": (),
    "duplicates": "mean",
    "chunks": None,
    "by": None,
    "pooled": True,
    "z": None,
    "z_scale": None,
    "extensive": None,
    "secondary": None,
    "gradients": None,
    "transform": None,
    "origin": None,
    "kernel": None,
    "outliers": None,
    "local_variance": None,
    "bounds": None,
    "censored": None,
    "categorical": (),
    "barriers": None,
    "contours": None,
}
SAMPLES = "drift covariates crs duplicates z z_scale extensive transform categorical"
FITTED = f"{SAMPLES} mean noise secondary outliers censored barriers"


def options(names):
    return ", ".join(f"{name}={OPTIONS[name]!r}" for name in OPTIONS if name in names.split())


PREDICT = options(" ".join(OPTIONS))
CLASSES = "model drift covariates crs noise neighbors duplicates by pooled z z_scale categorical"
CLASSES += " barriers"
PREDICT_CLASSES = "thresholds=None, " + options(f"{CLASSES} support mask extras chunks kernel")
SIMULATE = "n=1, seed=None, " + PREDICT.replace("extras=(), ", "")
PUBLIC = {
    "simulate": f"data, value, at, *, {SIMULATE}",
    "predict_classes": f"data, value, at, *, {PREDICT_CLASSES}",
    "cross_validate_classes": "data, value, *, thresholds=None, folds=None, block_size=None, "
    + options(CLASSES),
    "grid": "extent, resolution, *, crs=None",
    "predict": "data, value, at, *, " + PREDICT.replace("extensive=None", "extensive=False"),
    "variogram": "data, value, *, lags=15, cutoff=None, estimator='classical', azimuth=None, "
    "tolerance=None, time_lags=None, " + options(f"{SAMPLES} by"),
    "fit": "data, value, *, model=None, method='reml', fixed=(), "
    + options(f"{FITTED} neighbors by gradients local_variance bounds contours")
    + ", classes=False, thresholds=None",
    "load_model": "path",
    "report": "data, value, result, path, *, "
    + options("model drift covariates gradients kernel barriers"),
    "cross_validate": "data, value, *, folds=None, block_size=None, keep_secondary=True, "
    + options(f"{FITTED} model neighbors by pooled gradients local_variance bounds contours"),
    "weights": "data, at, *, value=None, " + options(f"{FITTED} model neighbors kernel mask"),
    "suggest_sites": "data, at, n, *, criterion='mean', candidates=None, value=None, "
    + options(f"{FITTED} model neighbors gradients support mask kernel"),
    "read_points": "path, *, x=None, y=None, crs=None, layer=None, missing=None, decimal=None, "
    "sep=None, encoding=None, names=None, censored=False",
    "Search": "n=32, *, min_n=1, radius=None, sectors=1, smooth=False, blend=False, azimuth=0.0, "
    "ratio=1.0, dip=0.0, vertical_ratio=1.0, rake=0.0",
    "Nugget": "sill",
    **dict.fromkeys(
        ["Spherical", "Exponential", "Gaussian", "Cubic", "Circular", "HoleEffect"],
        f"sill, *, scale=None, range=None, {ANISOTROPY}",
    ),
    "Matern": f"sill, *, scale=None, nu, {ANISOTROPY}",
    "Stable": f"sill, *, scale, exponent, {ANISOTROPY}",
    "Cauchy": f"sill, *, scale, alpha, {ANISOTROPY}",
    "ProductSum": "space, time, k",
    "Separable": "space, time",
    "Power": f"slope, *, exponent, {ANISOTROPY}",
    **dict.fromkeys(["ThinPlate", "CubicSpline", "QuinticSpline"], f"slope, {ANISOTROPY}"),
    "Covariance": "function",
    "Coregionalization": "names, parts",
}
METHODS = {
    KrigeAccessor: {
        "predict": f"self, data, value, at=None, *, {PREDICT}",
        "predict_classes": f"self, data, value, at=None, *, {PREDICT_CLASSES}",
        "simulate": f"self, data, value, at=None, *, {SIMULATE}",
        "fill_gaps": "self, value=None, *, "
        + options(
            "model drift covariates mean crs noise neighbors mask extras chunks by pooled z "
            "z_scale secondary transform outliers local_variance bounds categorical barriers"
        ).replace("pooled=True", "pooled=None"),
        "to_geotiff": "self, path, *, variables=None, cog=False, dtype='float32', nodata=nan, "
        "like=None, progress=None, resume=False, storage_options=None, **creation_options",
        "to_geodataframe": "self",
        "plot": "self, ax=None",
        "exceedance": "self, threshold",
        "quantile": "self, q",
    },
    xk.Fit: {"plot": "self, ax=None", "save": "self, path"},
}


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters]))[1:-1]


def test_public_names_and_signatures():
    assert set(xk.__all__) == {*PUBLIC, "Fit", "InputError", "KrigingWarning", "__version__"}
    assert {name: signature(getattr(xk, name)) for name in PUBLIC} == PUBLIC
    for owner, pinned in METHODS.items():
        methods = inspect.getmembers(owner, inspect.isfunction)
        assert {name: signature(m) for name, m in methods if name[0] != "_"} == pinned


def test_every_option_leads_to_a_guide():
    text = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert not [name for name in OPTIONS if f"`{name}`" not in text]


def test_every_public_name_has_a_docstring_for_the_reference():
    members = [getattr(xk, name) for name in xk.__all__ if name != "__version__"]
    members += [getattr(owner, name) for owner, names in METHODS.items() for name in names]
    assert not [member for member in members if not member.__doc__]


VERBS = ["predict", "simulate", "variogram", "fit", "cross_validate", "weights", "suggest_sites"]
VERBS += ["predict_classes", "cross_validate_classes"]


@pytest.mark.parametrize("verb", VERBS)
def test_every_keyword_is_typed_and_documented(verb):
    function = getattr(xk, verb)
    for name, parameter in inspect.signature(function).parameters.items():
        assert parameter.annotation is not parameter.empty, name
        assert re.search(rf"(?m)^(\w+, )*{name}\b", inspect.getdoc(function)), name


@pytest.mark.parametrize("verb", VERBS)
def test_a_misspelt_keyword_gets_advice(verb):
    with pytest.raises(xk.InputError, match=f"{verb} has no option 'drfit'. Did you mean 'drift'"):
        getattr(xk, verb)(drfit="linear")
    with pytest.raises(TypeError):
        getattr(xk, verb)(drfit="linear")


def test_links_between_pages_lead_somewhere():
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\(([\w./-]+)[#)]", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), (page.name, target)
