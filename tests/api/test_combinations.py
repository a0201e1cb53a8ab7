"""Every kind of target with every pair of options, against dense kriging written out in full.

Each pair gives the right answer or is refused, exactly as the table in docs/combinations.md says.
"""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
import shapely

import xkrige as xk
from tests import reference
from tests.helpers import centres, flat, kriging_warnings, points, shapes, with_raster
from xkrige.inputs.contours import along_contours

PLANE = "+proj=aeqd +lon_0=10 +lat_0=50 +x_0=50 +y_0=50 +datum=WGS84"
SHAPE = xk.Matern(1, scale=9, nu=2.5)
MATRIX = np.array([[1.0, 0.6], [0.6, 2.0]])
SEARCHES = {
    "radius": {"radius": 45},
    "ellipse": {"azimuth": 40, "ratio": 0.6},
    "sectors": {"sectors": 4},
    "smooth": {"smooth": True},
}
#: The x of a barrier right across the area, east of every target.
FAULT = 75
EXTRAS = "drift", "gradient", "total"
OPTIONS = (
    "linear",
    "covariate",
    "noise",
    "all",
    *SEARCHES,
    "mask",
    "by",
    "secondary",
    "log",
    "barrier",
    *EXTRAS,
)
TARGETS = "grid", "cells", "points", "polygons", "3-D", "degrees"
PAIRS = [p for p in combinations(OPTIONS, 2) if not ("all" in p and SEARCHES.keys() & set(p))]
PAIRS.sort(key=lambda pair: "barrier" in pair)  # a pair's place is its seed


def is_refused(target, chosen):
    is_average = target in ("cells", "polygons")
    return (
        (is_average and "gradient" in chosen)
        or ("total" in chosen and not is_average)
        or chosen in ({"log", "gradient"}, {"smooth", "sectors"})
    )


def cover(x, y):
    return (x - 20) * (y - 30) / 1000


def gauss_rule(centre, order):
    u, w = np.polynomial.legendre.leggauss(order)
    return centre + 2 * np.array([*product(u, u)]), np.outer(w, w).ravel() / 4


class Dense:
    """The samples of one step, and the weights for any functional."""

    def __init__(self, table, chosen, search):
        table = table[table.x < FAULT] if "barrier" in chosen else table
        axes = ["x", "y", "z"][: 2 + ("z" in table)]
        parts = [table.dropna(subset=name) for name in ["v", "w"][: 1 + ("secondary" in chosen)]]
        self.xy = np.vstack([part[axes] for part in parts])
        self.variable = np.repeat(range(len(parts)), [len(part) for part in parts])
        first = np.log(parts[0].v) if "log" in chosen else parts[0].v
        self.values = np.concatenate([first, *(part.w for part in parts[1:])])
        self.chosen, self.search = chosen, search
        self.K = (
            reference.covariance(SHAPE, self.xy, self.xy) * MATRIX[self.variable][:, self.variable]
        )
        self.K += np.diag(0.1 * ("noise" in chosen) * (self.variable == 0))

    def terms(self, xy, variable):
        external = cover(*xy.T[:2])[:, None] if "covariate" in self.chosen else None
        F = reference.drift_terms(xy / 50 - 1, int("linear" in self.chosen), external)
        return np.hstack([F * np.equal(variable, v).reshape(-1, 1) for v in set(self.variable)])

    def k0(self, nodes):
        return MATRIX[0, self.variable, None] * reference.covariance(SHAPE, self.xy, nodes)

    def weights(self, centre, k0, f0):
        used, extra = [], []
        for v in set(self.variable):
            own = np.flatnonzero(self.variable == v)
            near = reference.neighbours(self.xy[own], centre, self.search)
            used += [*own[near]]
            extra += [
                *(
                    reference.taper(self.xy[own], centre, near, self.search, MATRIX[v, v])
                    if self.search
                    else 0 * near
                )
            ]
        F, found = self.terms(self.xy[used], self.variable[used]), np.zeros(len(self.xy))
        system = np.block([[self.K[np.ix_(used, used)] + np.diag(extra), F], [F.T, 0 * F.T @ F]])
        found[used] = np.linalg.solve(system, np.append(k0[used], f0))[: len(used)]
        return found

    def krige(self, centre, nodes, shares, apart=False, drift=False):
        """The estimate, its variance, and the variance of the estimate itself."""
        k0, f0 = self.k0(nodes) * (not drift), self.terms(nodes, 0)
        if apart:
            weights = shares @ [self.weights(*each) for each in zip(nodes, k0.T, f0, strict=True)]
        else:
            weights = self.weights(centre, k0 @ shares, shares @ f0)
        own = weights @ self.K @ weights
        k00 = shares @ reference.covariance(SHAPE, nodes, nodes) @ shares * (not drift)
        return weights @ self.values, k00 - 2 * weights @ k0 @ shares + own, own

    def variables(self, centre, target):
        nodes, shares = centre[None], np.ones(1)
        if target in ("cells", "polygons"):
            # The moving drift jumps with the neighbours, so its average takes many nodes.
            nodes, shares = gauss_rule(centre, 18 if "drift" in self.chosen else 5)
        call = centre, nodes, shares, target == "polygons" and self.search is not None
        estimate, variance, own = self.krige(*call)
        found = {"estimate": estimate, "variance": variance}
        if "log" in self.chosen and len(nodes) > 1:
            # An average's variance is approximate, and is checked against draws elsewhere.
            # A cell is transformed back at few nodes, and a polygon at many.
            nodes, shares = gauss_rule(centre, 3 if target == "cells" else 10)
            apart = (self.krige(node, node[None], np.ones(1)) for node in nodes)
            if target == "cells":  # its nodes have their own neighbours, but it has its centre's
                apart = list(apart)
                shift = estimate - shares @ [y for y, _, _ in apart]
                apart = ((y + shift, v, own) for y, v, own in apart)
            estimate = shares @ [np.exp(y + (1 - own) / 2) for y, _, own in apart]
            found = {"estimate": estimate}
        elif "log" in self.chosen:
            value = np.exp(estimate + (1 - own) / 2)
            found = {"log_estimate": estimate, "log_variance": variance}
            found |= {"estimate": value, "variance": value**2 * np.expm1(variance)}
        if "total" in self.chosen:
            found["total"] = 16 * estimate
            if "variance" in found:
                found["total_variance"] = 256 * variance
        if "drift" in self.chosen:
            found["drift"], found["drift_variance"], _ = self.krige(*call, drift=True)
        if "gradient" in self.chosen:
            steps = (centre + 0.01 * np.array([axis, -axis]) for axis in np.eye(len(centre)))
            slopes = [self.krige(centre, ends, np.array([50, -50])) for ends in steps]
            found["gradient"], found["gradient_variance"], _ = np.transpose(slopes)
        return found


def make_case(target, chosen, rng):
    """The samples, the target, the targets' centres, and the options."""
    days, (x, y, z) = (0, 1) if "by" in chosen else (0,), rng.uniform(0, 100, (3, 70))
    table = pd.concat(
        pd.DataFrame(
            {
                "x": x,
                "y": y,
                "day": day,
                "v": np.exp(rng.normal(0, 0.5, 70)),
                "w": rng.normal(size=70),
            }
        )
        for day in days
    )
    table.loc[table.index >= 55, "v"] = np.nan if "secondary" in chosen else 1.0
    table.loc[table.index < 20, "w"] = np.nan
    at = xk.grid((44, 48, 56, 52), 4, crs=PLANE)
    places, options = centres(at), {"model": SHAPE, "extras": [e for e in EXTRAS if e in chosen]}
    if target == "cells":
        options["support"] = "cell"
    elif target == "polygons":
        at = shapes(*(shapely.box(*(place - 2), *(place + 2)) for place in places), crs=PLANE)
    elif target == "3-D":
        table["z"], options["z"], at = np.tile(z / 5, len(days)), "z", at.expand_dims(z=[9.0])
        places = np.column_stack([places, [9.0] * 3])
    elif target != "grid":
        at = points(places, PLANE).to_crs(4326 if target == "degrees" else PLANE)
    raster = with_raster(xk.grid((-10, -10, 110, 110), 3, crs=PLANE), c=cover)
    each = {
        "linear": {"drift": "linear"},
        "covariate": {"covariates": raster},
        "noise": {"noise": 0.1},
        "mask": {"mask": shapes(shapely.box(0, 0, 52, 100), crs=PLANE)},
        "by": {"by": "day"},
        "secondary": {
            "secondary": ["w"],
            "model": xk.Coregionalization(["w", "v"], [(SHAPE, MATRIX[::-1, ::-1])]),
        },
        "log": {"transform": "log"},
        "barrier": {"barriers": shapes(shapely.LineString([(FAULT, -9), (FAULT, 109)]), crs=PLANE)},
    }
    for name in each.keys() & chosen:
        options |= each[name]
    return table, at, places, options


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("pair", PAIRS, ids="-".join)
def test_a_pair_of_options(target, pair):
    chosen = set(pair)
    table, at, places, options = make_case(target, chosen, np.random.default_rng(PAIRS.index(pair)))
    settings = {
        key: value for name in SEARCHES.keys() & chosen for key, value in SEARCHES[name].items()
    }

    def krige():
        search = None if "all" in chosen else xk.Search(20, **settings)
        data = points(table[["x", "y"]], PLANE, **table.reset_index(drop=True))
        return search, xk.predict(data, "v", at, neighbors=search or "all", **options).compute()

    if is_refused(target, chosen):
        with pytest.raises(xk.InputError):
            krige()
        return
    with kriging_warnings() as messages:
        search, result = krige()
    assert not messages
    # A polygon's nodes differ from the reference's, and so do the neighbours at some of them.
    tolerance = {"cells": 1e-3, "polygons": 0.04 if search else 2e-3, "degrees": 1e-3}.get(
        target, 1e-8
    )
    if "log" in chosen and target == "cells":
        tolerance = 0.01  # the nodes at which a cell is transformed back may not be these nine
    for day, rows in table.groupby("day"):
        step, dense = result.sel(day=day) if "by" in chosen else result, Dense(rows, chosen, search)
        for i, centre in enumerate(places):
            expected = dense.variables(centre, target)
            assert set(expected) == set(result) or "variance" not in expected
            for name, values in expected.items():
                found = flat(step[name]).reshape(-1, 3)[:, i]
                if "mask" in chosen and centre[0] > 52:
                    assert np.isnan(found).all()
                    continue
                error = max(tolerance, 1e-5 * name.startswith("gradient"))
                floor = error * (16 * (name == "total") + (0.01 if "variance" in name else 1))
                np.testing.assert_allclose(found, values, error, floor, err_msg=name)


_PART = xk.Matern(0.4, scale=9, nu=2.5)
OTHER_SHAPES = {
    "cauchy": ("grid", xk.Cauchy(1, scale=9, alpha=2)),
    "rake": ("3-D", xk.Matern(1, scale=12, nu=2.5, dip=20, rake=40, ratio=0.7, vertical_ratio=0.5)),
    "productsum": ("3-D", xk.ProductSum(_PART, _PART, k=1.25)),
}


@pytest.mark.parametrize("name", OTHER_SHAPES)
@pytest.mark.parametrize("pair", [p for p in PAIRS if "noise" in p], ids="-".join)
def test_another_model_with_an_option(name, pair, monkeypatch):
    target, shape = OTHER_SHAPES[name]
    monkeypatch.setitem(globals(), "SHAPE", shape)
    test_a_pair_of_options(target, pair)


def as_raster(table, options):
    """The samples moved to the centres of cells: as a raster, and as a table."""
    table = table.assign(x=table.x // 5 * 5 + 2.5, y=table.y // 5 * 5 + 2.5)
    table = table.drop_duplicates(["day", "y", "x"])
    ds = table.set_index(["day", "y", "x"]).to_xarray()
    axis = np.arange(2.5, 100, 5)
    ds = ds.reindex(x=axis, y=axis).rio.write_crs(PLANE)
    return ds if "by" in options else ds.squeeze("day", drop=True), table, {}


def as_contours(table, options):
    """Each sample as a short contour, and the points that stand for those."""
    table = table.reset_index(drop=True)
    lines = [shapely.LineString([(x, y), (x + 9, y)]) for x, y in table[["x", "y"]].values]
    data = shapes(*lines, crs=PLANE).assign(**table)
    along = along_contours(data, ["v"], "day" if "by" in options else None)
    options["noise"] = 0.1  # the points are close for so smooth a model
    return data, along.drop(columns="geometry").assign(x=along.geometry.x), {"contours": True}


@pytest.mark.parametrize("source", [as_raster, as_contours])
@pytest.mark.parametrize("option", [o for o in OPTIONS if o not in (*SEARCHES, "all", "total")])
def test_another_source_of_samples_with_an_option(source, option):
    table, at, _, options = make_case("grid", {option}, np.random.default_rng(1))
    data, table, own = source(table, options)
    as_points = points(table[["x", "y"]], PLANE, **table.reset_index(drop=True))
    result = xk.predict(data, "v", at, neighbors=20, **options, **own)
    for name, expected in xk.predict(as_points, "v", at, neighbors=20, **options).items():
        np.testing.assert_allclose(result[name], expected, atol=1e-8, err_msg=name)
