"""The public names and signatures that users rely on."""

import inspect
import re
from pathlib import Path

import xkrige as xk
from xkrige.api.accessor import KrigeAccessor

ROOT = Path(__file__).parent.parent
ANISOTROPY = "**anisotropy"
PREDICT = (
    "model=None, drift=None, covariates=None, mean=None, crs=None, noise=None, neighbors=None, "
    "support='point', mask=None, extras=(), duplicates='mean', chunks=None, by=None, pooled=True, "
    "z=None, z_scale=None, extensive=False, secondary=None, gradients=None, transform=None, "
    "origin=None, kernel=None"
)
PUBLIC = {
    "grid": "extent, resolution, *, crs=None",
    "predict": f"data, value, at, *, {PREDICT}",
    "variogram": "data, value, *, lags=15, cutoff=None, estimator='classical', azimuth=None, "
    "tolerance=None, **options",
    "fit": "data, value, *, model=None, method='reml', fixed=(), **options",
    "load_model": "path",
    "cross_validate": "data, value, *, folds=None, block_size=None, **options",
    "weights": "data, at, *, value=None, **options",
    "suggest_sites": "data, at, n, *, criterion='mean', candidates=None, value=None, **options",
    "read_points": "path, *, x=None, y=None, crs=None, layer=None, missing=None, decimal=None, "
    "sep=None, encoding=None, names=None",
    "Search": "n=32, *, min_n=1, radius=None, sectors=1, smooth=False, azimuth=0.0, ratio=1.0, "
    "dip=0.0, vertical_ratio=1.0",
    "Nugget": "sill",
    **dict.fromkeys(
        ["Spherical", "Exponential", "Gaussian"], f"sill, *, scale=None, range=None, {ANISOTROPY}"
    ),
    "Matern": f"sill, *, scale=None, nu, {ANISOTROPY}",
    "Power": f"slope, *, exponent, {ANISOTROPY}",
    **dict.fromkeys(["ThinPlate", "CubicSpline", "QuinticSpline"], f"slope, {ANISOTROPY}"),
    "Covariance": "function",
    "Coregionalization": "names, parts",
}
METHODS = {
    KrigeAccessor: {
        "predict": "self, data, value, at=None, **options",
        "to_geotiff": "self, path, *, variables=None, cog=False, dtype='float32', nodata=nan, "
        "like=None, progress=None, **creation_options",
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


def test_the_reference_has_every_public_name():
    text = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    names = [f"xk.{name}" for name in xk.__all__] + [
        f"krige.{name}" for name in METHODS[KrigeAccessor]
    ]
    assert not [name for name in [*names, *re.findall(r"(\w+)=", PREDICT)] if name not in text]


def test_links_between_pages_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\(([\w./-]+)[#)]", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), (page.name, target)
