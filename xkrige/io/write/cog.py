"""Copy a finished plain GeoTIFF into a Cloud Optimized one."""

from pathlib import Path

import rasterio
import rasterio.shutil
from rasterio.enums import Resampling

from xkrige.io.write.creation import Options

#: The ways to resample that rasterio can build overviews with, by GDAL's names for them.
_METHODS = {
    "NEAREST": Resampling.nearest,
    "AVERAGE": Resampling.average,
    "BILINEAR": Resampling.bilinear,
    "CUBIC": Resampling.cubic,
    "CUBICSPLINE": Resampling.cubic_spline,
    "LANCZOS": Resampling.lanczos,
    "MODE": Resampling.mode,
    "RMS": Resampling.rms,
}


def copy_as_cog(plain: Path, cog: Path, options: Options) -> None:
    """Write the COG. The plain file may gain overviews on the way."""
    if options.get("overviews", "AUTO") == "AUTO" and "overview_count" not in options:
        _add_overviews(plain, options)
    rasterio.shutil.copy(plain, cog, driver="COG", **options)


def _add_overviews(plain: Path, options: Options) -> None:
    """Build the overviews of a file of many bands one band at a time, for the COG driver to copy.

    That driver would resample all the bands at once, in memory that grows with their number.
    """
    method = _METHODS.get(options.get("overview_resampling") or options["resampling"])
    with rasterio.open(plain) as file:
        is_by_band = file.count > 1 and file.profile["interleave"] == "band"
        factors = _factors(max(file.shape), options)
    if is_by_band and factors and method is not None:
        with rasterio.open(plain, "r+") as file:
            file.build_overviews(factors, method)


def _factors(side: int, options: Options) -> list[int]:
    """Return the overviews' factors, which double until one block holds the whole map."""
    halvings = range(1, side.bit_length())
    return [2**n for n in halvings if side // 2 ** (n - 1) > int(options["blocksize"])]
