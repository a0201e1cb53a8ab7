"""The ``.krige`` accessor. It keeps no state, so it always follows its object."""

import math
import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import geopandas as gpd
import xarray as xr
from numpy.typing import DTypeLike

from xkrige.api.classes import predict_classes_with, read_class_options
from xkrige.api.fit_options import read_options
from xkrige.api.gaps import fill_gaps
from xkrige.api.keywords import (
    BarrierShapes,
    Censored,
    Columns,
    Covariates,
    Crs,
    Drift,
    Limits,
    ModelChoice,
    Neighbors,
    Noise,
    SampleData,
    Smoothing,
    Target,
    Thresholds,
    ZScale,
    checks_keywords,
)
from xkrige.api.predict import predict_with
from xkrige.api.probability import exceedance, quantile
from xkrige.api.scores import scores_html
from xkrige.api.simulate import simulate_with
from xkrige.geo.grid import as_dataset
from xkrige.inputs.options import ChunkSizes, Mask
from xkrige.io.write.geotiff import to_geotiff
from xkrige.io.write.table import burn, to_geodataframe
from xkrige.model.checks import choice, flag
from xkrige.plot.figures import plot

if TYPE_CHECKING:
    from matplotlib.figure import Figure, SubFigure

    from xkrige.plot.panels import Panels


@xr.register_dataarray_accessor("krige")
@xr.register_dataset_accessor("krige")
class KrigeAccessor:
    """Krige onto a grid, and write, tabulate or plot a result."""

    def __init__(self, owner: xr.Dataset | xr.DataArray) -> None:
        self._owner = owner

    def _repr_html_(self) -> str | None:
        """Show a cross-validation by its scores, in a notebook."""
        return scores_html(self._owner) if isinstance(self._owner, xr.Dataset) else None

    @checks_keywords
    def predict(
        self,
        data: SampleData,
        value: Columns | None,
        at: Target | None = None,
        *,
        model: ModelChoice | None = None,
        drift: Drift | None = None,
        covariates: Covariates | None = None,
        mean: float | None = None,
        crs: Crs | None = None,
        noise: Noise | None = None,
        neighbors: Neighbors | None = None,
        support: str = "point",
        mask: Mask | None = None,
        extras: Sequence[str] = (),
        duplicates: str = "mean",
        chunks: ChunkSizes | None = None,
        by: Hashable | None = None,
        pooled: bool = True,
        z: Hashable | None = None,
        z_scale: ZScale | None = None,
        extensive: bool | None = None,
        secondary: Columns | None = None,
        gradients: gpd.GeoDataFrame | None = None,
        transform: str | None = None,
        origin: Sequence[object] | None = None,
        kernel: Smoothing | None = None,
        outliers: str | None = None,
        local_variance: bool | None = None,
        bounds: Limits | None = None,
        censored: Censored | None = None,
        categorical: Columns = (),
        barriers: BarrierShapes | None = None,
        contours: bool | None = None,
    ) -> xr.Dataset:
        """Krige onto this grid, or at the geometries `at` with this grid's covariates.

        See `xkrige.predict` for the arguments.
        """
        options = read_options(locals())
        if at is None:
            return predict_with(None, data, value, self._owner, options)
        return predict_with(as_dataset(self._owner), data, value, at, options)

    @checks_keywords
    def predict_classes(
        self,
        data: SampleData,
        value: Hashable,
        at: Target | None = None,
        *,
        thresholds: Thresholds | None = None,
        model: ModelChoice | None = None,
        drift: Drift | None = None,
        covariates: Covariates | None = None,
        crs: Crs | None = None,
        noise: Noise | None = None,
        neighbors: Neighbors | None = None,
        support: str = "point",
        mask: Mask | None = None,
        extras: Sequence[str] = (),
        duplicates: str = "mean",
        chunks: ChunkSizes | None = None,
        by: Hashable | None = None,
        pooled: bool = True,
        z: Hashable | None = None,
        z_scale: ZScale | None = None,
        kernel: Smoothing | None = None,
        categorical: Columns = (),
        barriers: BarrierShapes | None = None,
    ) -> xr.Dataset:
        """Krige classes onto this grid, or at the geometries `at` with this grid's covariates.

        See `xkrige.predict_classes` for the arguments.
        """
        options = read_class_options(locals())
        if at is None:
            return predict_classes_with(None, data, value, self._owner, options)
        return predict_classes_with(as_dataset(self._owner), data, value, at, options)

    @checks_keywords
    def simulate(
        self,
        data: SampleData | None,
        value: Columns | None,
        at: Target | None = None,
        *,
        n: int = 1,
        seed: int | None = None,
        model: ModelChoice | None = None,
        drift: Drift | None = None,
        covariates: Covariates | None = None,
        mean: float | None = None,
        crs: Crs | None = None,
        noise: Noise | None = None,
        neighbors: Neighbors | None = None,
        support: str = "point",
        mask: Mask | None = None,
        duplicates: str = "mean",
        chunks: ChunkSizes | None = None,
        by: Hashable | None = None,
        pooled: bool = True,
        z: Hashable | None = None,
        z_scale: ZScale | None = None,
        extensive: bool | None = None,
        secondary: Columns | None = None,
        gradients: gpd.GeoDataFrame | None = None,
        transform: str | None = None,
        origin: Sequence[object] | None = None,
        kernel: Smoothing | None = None,
        outliers: str | None = None,
        local_variance: bool | None = None,
        bounds: Limits | None = None,
        censored: Censored | None = None,
        categorical: Columns = (),
        barriers: BarrierShapes | None = None,
        contours: bool | None = None,
    ) -> xr.DataArray:
        """Simulate on this grid, or at the geometries `at` with this grid's covariates.

        See `xkrige.simulate` for the arguments.
        """
        if at is None:
            return simulate_with(None, locals() | {"at": self._owner})
        return simulate_with(as_dataset(self._owner), locals())

    @checks_keywords
    def fill_gaps(
        self,
        value: Hashable | None = None,
        *,
        model: ModelChoice | None = None,
        drift: Drift | None = None,
        covariates: Covariates | None = None,
        mean: float | None = None,
        crs: Crs | None = None,
        noise: Noise | None = None,
        neighbors: Neighbors | None = None,
        mask: Mask | None = None,
        extras: Sequence[str] = (),
        chunks: ChunkSizes | None = None,
        by: Hashable | None = None,
        pooled: bool | None = None,
        z: Hashable | None = None,
        z_scale: ZScale | None = None,
        secondary: Columns | None = None,
        transform: str | None = None,
        outliers: str | None = None,
        local_variance: bool | None = None,
        bounds: Limits | None = None,
        categorical: Columns = (),
        barriers: BarrierShapes | None = None,
    ) -> xr.Dataset:
        """Krige this raster's gaps from its valid cells, lazily.

        A gap is NaN or nodata. Each band or step is filled from its own cells, unless `z` names
        its dimension. The other arguments are those of `xkrige.predict`.

        Parameters
        ----------
        value : str, optional
            In a Dataset of several variables, the one to fill. The others may be covariates.
        mask : polygons or boolean DataArray, optional
            Fill only the gaps inside it. All valid cells still serve as samples.
        pooled : bool, optional
            Fit one model to all layers. By default steps share one, and each band has its own.
        extras : list of str
            "status", "n_neighbors" or "variance_scale". They are 0 at valid cells.

        Returns
        -------
        xarray.Dataset
            ``estimate`` and ``variance`` on the raster's grid. Valid cells keep their values, and
            have a variance of 0.
        """
        options = read_options(locals() | {"pooled": True})
        for extra in options.extras:
            choice("For gaps, extras", extra, ("status", "n_neighbors", "variance_scale"))
        return fill_gaps(
            self._owner, value, options, None if pooled is None else flag("pooled", pooled)
        )

    def to_geotiff(
        self,
        path: str | os.PathLike[str],
        *,
        variables: str | Iterable[Hashable] | None = None,
        cog: bool = False,
        dtype: DTypeLike = "float32",
        nodata: float | None = math.nan,
        like: xr.Dataset | xr.DataArray | None = None,
        progress: bool | None = None,
        resume: bool = False,
        storage_options: Mapping[str, object] | None = None,
        **creation_options: object,
    ) -> Path | str:
        """Compute the result tile by tile into a tiled, compressed, north-up GeoTIFF.

        An earlier file of that name is replaced only when the new one is complete.

        Parameters
        ----------
        path : str or path-like
            A local file in a folder that exists, or an fsspec URL such as ``s3://maps/zinc.tif``.
        variables : str or list of str, optional
            What to write. By default all, ``estimate`` and ``variance`` first. Each label along
            another dimension gives a band, named like ``"estimate 1990-01-01"``.
        cog : bool
            Make a Cloud Optimized GeoTIFF, with averaged overviews.
        dtype : str or numpy.dtype
            The type of every band. Values are rounded to the nearest that it holds. With this
            and `nodata` at their defaults, ``most_likely`` alone is written as bytes, with colours.
        nodata : float or None
            The value written in place of NaN. None declares no such value.
        like : Dataset or DataArray, optional
            For a result on geometries, the grid to burn them into.
        progress : bool, optional
            Show a progress bar. By default, only on a terminal or in a notebook.
        resume : bool
            Keep the finished tiles if the write is interrupted, and use those that the same call
            kept earlier. Tiles from any other call are refused.
        storage_options : dict, optional
            For a URL, the keywords of its fsspec file system, such as ``endpoint_url``.
        **creation_options
            GDAL's creation options, such as ``compress="zstd"`` or ``blocksize=512``.

        Returns
        -------
        pathlib.Path or str
            The file written, or its URL.
        """
        result = self._owner if like is None else burn(self._owner, like)
        return to_geotiff(
            result,
            path,
            variables=variables,
            cog=cog,
            dtype=dtype,
            nodata=nodata,
            progress=progress,
            resume=resume,
            storage_options=storage_options,
            **creation_options,
        )

    def to_geodataframe(self) -> gpd.GeoDataFrame:
        """Compute the result as a table, with the target's index, columns and CRS.

        Each label along another dimension gives a column, named like ``"estimate 1990-01-01"``.
        A grid gives a point for each cell. ``most_likely`` comes with ``most_likely_label``.
        """
        return to_geodataframe(self._owner)

    def exceedance(self, threshold: float | Sequence[float] | xr.DataArray) -> xr.DataArray:
        """Return the probability that the true value is above a threshold, lazily.

        Parameters
        ----------
        threshold : float, list of float or DataArray
            In the data's units. A list adds a dimension ``threshold``.
        """
        return exceedance(as_dataset(self._owner), threshold)

    def quantile(self, q: float | Sequence[float]) -> xr.DataArray:
        """Return the value that the true one is below with probability `q`, lazily.

        Parameters
        ----------
        q : float or list of float
            Between 0 and 1. A list adds a dimension ``q``.
        """
        return quantile(as_dataset(self._owner), q)

    def plot(self, ax: "Panels | None" = None) -> "Figure | SubFigure":
        """Draw the estimate beside its standard deviation, and return the figure.

        A large grid is solved only at the cells that the figure can show. Of a stack, the first
        step is drawn. Classes, a variogram and a cross-validation get figures of their own.

        Parameters
        ----------
        ax : matplotlib axes, optional
            One for each panel.
        """
        return plot(as_dataset(self._owner), ax)
