"""``xkrige warmup``"""

import warnings
from collections.abc import Callable
from functools import partial

import click
import geopandas as gpd
import numpy as np
import xarray as xr

from xkrige.api.fit import fit
from xkrige.api.predict import predict
from xkrige.api.simulate import simulate
from xkrige.api.variogram import variogram
from xkrige.cli.console import say
from xkrige.errors import KrigingWarning
from xkrige.geo.grid import grid
from xkrige.kernels import jit
from xkrige.model.search import Search
from xkrige.model.structures import Exponential, Nugget

_CRS = "EPSG:32631"
#: The side of the square that the samples cover, in metres.
_SIDE = 1000.0
_FEW = 60
#: So many samples that a call with no options does not use them all for each target.
_MANY = 700


@click.command("warmup")
@click.option("--quiet", "-q", is_flag=True, help="Do not report progress.")
def warmup_command(quiet: bool) -> None:
    """Compile and cache every kernel, so that no later call waits.

    Run it when building an image or setting up a cluster, on the kind of processor that will do
    the work. NUMBA_CACHE_DIR chooses the cache's folder.
    """
    if not jit.is_jit_on():
        raise click.ClickException("NUMBA_DISABLE_JIT is set, so nothing can compile. Unset it.")
    folder = jit.cache_folder()
    if folder is None:
        raise click.ClickException(
            "No cache can be written, beside the package or in the user's cache folder. Set "
            "NUMBA_CACHE_DIR to a folder that can be written, here and wherever xkrige runs."
        )
    jit.skip_notice()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", KrigingWarning)
        for purpose, call in _calls().items():
            say(f"Compiling for {purpose}")
            call()
    click.echo(f"The kernels are cached under {folder}")


def _calls() -> dict[str, Callable[[], object]]:
    """Return small calls that run every kernel between them, each under its purpose."""
    few = _samples(_FEW)
    many = _samples(_MANY)
    bounds = 0, 0, _SIDE, _SIDE
    cells = grid(bounds, _SIDE / 16, crs=_CRS)
    discs = few.geometry[:3].buffer(_SIDE / 20)
    model = Exponential(sill=1, scale=_SIDE / 4) + Nugget(0.1)
    moving = partial(predict, model=model, neighbors=8)
    maps: dict[str, Callable[[], xr.Dataset | xr.DataArray]] = {
        "a default map of few samples": lambda: predict(few, "a", cells),
        "a default map of many samples": lambda: predict(many, "a", cells),
        "a moving search": lambda: moving(few, "a", cells),
        "a blend": lambda: moving(few, "a", cells, neighbors=Search(8, blend=True)),
        "sectors": lambda: moving(few, "a", cells, neighbors=Search(8, sectors=4)),
        "stacks": lambda: moving(few, ["a", "b"], cells),
        "polygons": lambda: moving(few, "a", discs, neighbors="all"),
        "cokriging": lambda: predict(few, "a", cells, secondary=["b"], neighbors=8),
        "barriers": lambda: moving(few, "a", cells, barriers=discs),
        "all samples behind barriers": lambda: moving(
            few, "a", cells, barriers=discs, neighbors="all"
        ),
        "simulation": lambda: simulate(few, "a", grid(bounds, _SIDE / 32, crs=_CRS), model=model),
        "the local variance": lambda: moving(many, "a", cells, local_variance=True),
    }
    return {
        "variograms": lambda: variogram(few, "a"),
        "fitting": lambda: fit(few, "a"),
        **{purpose: partial(_compute, describe) for purpose, describe in maps.items()},
    }


def _compute(describe: Callable[[], xr.Dataset | xr.DataArray]) -> None:
    """Compute a lazy result in this process, whatever scheduler Dask is set to use."""
    describe().compute(scheduler="synchronous")


def _samples(count: int) -> gpd.GeoDataFrame:
    """Return random places with two related columns, "a" and "b"."""
    rng = np.random.default_rng(0)
    x, y = rng.random((2, count))
    a = np.sin(9 * x) * np.cos(7 * y) + rng.normal(0, 0.1, count)
    b = a + rng.normal(0, 0.3, count)
    places = gpd.points_from_xy(x * _SIDE, y * _SIDE)
    return gpd.GeoDataFrame({"a": a, "b": b}, geometry=places, crs=_CRS)
