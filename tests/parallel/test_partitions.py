"""Samples in Dask frames and Parquet give the map of a GeoDataFrame, and are never gathered."""

import dask
import dask.dataframe as dd
import dask_geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from dask.callbacks import Callback
from dask.sizeof import sizeof

import xkrige as xk
from tests.helpers import CRS, assert_same, kriging_warnings, points, shapes, with_raster
from xkrige.api import partitioned
from xkrige.inputs import lazy_table, subsamples
from xkrige.parallel import stored

pytestmark = pytest.mark.filterwarnings("ignore::xkrige.KrigingWarning")

MODEL = xk.Nugget(0.05) + xk.Exponential(1, scale=10)
GRID = xk.grid((-20, -20, 120, 120), 4, crs=CRS)


def clustered(count=6000):
    """A thin survey with a wide gap, three tight clusters, and one sample far away."""
    rng = np.random.default_rng(0)
    xy = rng.uniform(0, 100, (count, 2))
    xy[count // 3 :] = rng.choice([[10, 12], [85, 20], [15, 90]], count - count // 3)
    xy[count // 3 :] += rng.normal(0, 1.5, (count - count // 3, 2))
    xy = np.vstack([xy[np.hypot(*(xy - 55).T) > 25], [118, 119]]).round(2)
    x, y = xy.T
    v = 3 + np.sin(x / 9) + np.cos(y / 7) + rng.normal(0, 0.2, len(x))
    table = pd.DataFrame(
        {"x": x, "y": y, "v": v, "day": rng.choice(3, len(x), p=[0.9, 0.09, 0.01])}
    )
    return table.assign(
        w=np.where(x > 50, v + x / 50, np.nan),
        error=rng.uniform(0, 0.2, len(x)),
        soil=np.where(y > 60, "clay", "sand"),
    )


TABLE = clustered()


@pytest.fixture(autouse=True)
def small_limits(monkeypatch):
    """Treat a few thousand rows as too many for memory."""
    monkeypatch.setattr(partitioned, "MAX_SAMPLES", 100)
    monkeypatch.setattr(partitioned, "MOST_GATHERED", 1000)
    monkeypatch.setattr(lazy_table, "MOST_GATHERED", 1000)
    monkeypatch.setattr(subsamples, "_FEWEST", 600)
    monkeypatch.setattr(subsamples, "_TO_FIT", 700)
    monkeypatch.setattr("xkrige.parallel.partition._SMALLEST_REGION", 100)
    monkeypatch.setattr(stored, "_SMALL", 2000)


def lazy(table=TABLE):
    return dd.from_pandas(table, npartitions=5)


def in_memory(table=TABLE, crs=CRS):
    return points(table[["x", "y"]], crs, **table.reset_index(drop=True))


def mapped(data, at=GRID, value="v", **options):
    options = {"model": MODEL, "neighbors": 12, "crs": CRS, "chunks": 12, **options}
    return xk.predict(data, value, at, **options).compute()


RASTER = with_raster(xk.grid((-30, -30, 130, 130), 5, crs=CRS), h=lambda x, y: np.sin(x / 30) * y)
PAIR = xk.Coregionalization(["v", "w"], [(MODEL, [[1, 0.6], [0.6, 1]])])
SPOTS = points(np.random.default_rng(1).uniform(-10, 110, (50, 2)))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"neighbors": xk.Search(16, smooth=True), "drift": "linear"},
        {"neighbors": xk.Search(8, azimuth=30, ratio=0.2)},
        {"neighbors": xk.Search(8, radius=9, sectors=4)},
        {"noise": "error"},
        {"by": "day"},
        {"covariates": RASTER, "transform": "log"},
        {
            "covariates": ["soil"],
            "at": SPOTS.assign(soil=np.where(SPOTS.geometry.y > 60, "clay", "sand")),
        },
        {"model": PAIR, "secondary": "w"},
        {"value": ["v", "error"]},
        {"at": SPOTS},
        {
            "at": shapes(shapely.box(40, 40, 60, 60), shapely.Point(95, 70).buffer(4), None),
            "chunks": 1,
        },
        {"at": GRID.thin(3).expand_dims(day=[0.0, 2.0]), "z": "day"},
    ],
    ids=lambda options: "-".join(options),
)
def test_the_map_is_that_of_a_geodataframe(options):
    assert_same(mapped(lazy(), **options), mapped(in_memory(), **options), 1e-8)


def test_in_degrees():
    table = TABLE.assign(x=170 + TABLE.x / 4, y=TABLE.y / 4)
    options = {"model": xk.Exponential(1, scale=3e5, azimuth=30, ratio=0.5), "crs": 4326}
    at = xk.grid((165, -5, 200, 30), 1, crs=4326)
    expected = mapped(in_memory(table, 4326), at, drift="linear", **options)
    assert_same(mapped(lazy(table), at, drift="linear", **options), expected, 1e-6)


def test_every_kind_of_table(tmp_path):
    lazy().to_parquet(tmp_path / "samples")
    geo = dask_geopandas.from_geopandas(in_memory().drop(columns=["x", "y"]), npartitions=3)
    geo.to_parquet(tmp_path / "geo")
    expected = mapped(in_memory())
    renamed = TABLE.rename(columns={"x": "Easting", "y": "Northing"})
    for data in (renamed, lazy(renamed[::-1]), geo, tmp_path / "samples", str(tmp_path / "geo")):
        assert_same(mapped(data), expected, 1e-8)


def test_duplicates_and_faults_across_partitions():
    table = pd.concat(
        [TABLE, TABLE[:40].assign(v=0.0), TABLE[:7].assign(v=np.nan)], ignore_index=True
    )
    with kriging_warnings() as messages:
        result = mapped(lazy(table))
    assert_same(result, mapped(in_memory(table)), 1e-8)
    assert any("Dropped 7 of the" in message for message in messages)
    assert any("duplicate" in message for message in messages)
    with pytest.raises(xk.InputError, match="repeat the place"):
        mapped(lazy(table), duplicates="error")


def test_no_task_holds_most_of_the_samples_and_no_file_is_left(tmp_path):
    x, y = np.random.default_rng(0).uniform(0, 100, (2, 60_000))
    table = pd.DataFrame({"x": x, "y": y, "v": x})
    counts = []

    def weigh(key, value, *_):
        counts.append(len(value.data) if "solver" in str(key) else 0)
        assert "region-" not in str(key) or sizeof(value) < table.values.nbytes / 8

    with dask.config.set(temporary_directory=tmp_path), Callback(posttask=weigh):
        mapped(lazy(table), xk.grid((0, 0, 100, 100), 2, crs=CRS), chunks=10)
    assert 0 < max(counts) < len(table) / 4
    assert not list(tmp_path.iterdir())


def test_a_model_is_fitted_on_a_subsample_with_close_pairs():
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 100, (2, 60_000))
    waves = rng.normal(0, 1.5, (2, 200))  # a range far below the even subsample's spacing
    field = np.cos(np.column_stack([x, y]) @ waves + rng.uniform(0, 7, 200)).sum(axis=1) / 10
    table = pd.DataFrame({"x": x, "y": y, "v": field + rng.normal(0, 0.2, len(x))})
    fitted = xk.fit(lazy(table), "v", model="gaussian", crs=CRS)
    truth = xk.Nugget(0.04) + xk.Gaussian(1, scale=np.sqrt(2) / 1.5)
    np.testing.assert_allclose(fitted.model([0.1, 0.5, 3]), truth([0.1, 0.5, 3]), rtol=0.25)
    assert xk.fit(lazy(table[::-1]), "v", model="gaussian", crs=CRS).model == fitted.model
    automatic = xk.predict(lazy(table), "v", GRID.thin(4), model="gaussian", crs=CRS)
    xr.testing.assert_allclose(automatic, xk.predict(lazy(table), "v", GRID.thin(4), model=fitted))
    assert "smooth=True" in automatic.attrs["krige_search"]


def test_a_learnt_transform():
    fitted = xk.fit(in_memory(), "v", model="exponential", transform="boxcox", local_variance=False)
    assert_same(mapped(lazy(), model=fitted), mapped(in_memory(), model=fitted), 1e-8)


def test_a_small_frame_serves_any_call():
    small = TABLE[:900]
    assert_same(mapped(lazy(small), neighbors=None), mapped(in_memory(small), neighbors=None))
    checked = xk.cross_validate(lazy(small), "v", model=MODEL, crs=CRS)
    assert checked.attrs["krige_count"] == 900


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (TABLE, {"local_variance": True}, "local_variance needs all the samples"),
        (TABLE, {"neighbors": xk.Search(blend=True)}, "A blend needs all"),
        (TABLE, {"bounds": (0, 1)}, "outside bounds"),
        (TABLE, {"value": "zinc"}, "must name a column"),
        (TABLE.drop(columns="y"), {}, "no coordinate columns"),
    ],
)
def test_what_is_refused(data, options, words):
    with pytest.raises(xk.InputError, match=words):
        xk.predict(lazy(data), **{"value": "v", "at": GRID, "model": MODEL, "crs": CRS, **options})
