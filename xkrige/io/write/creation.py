"""GDAL's creation options: fast defaults, and the user's own checked against them."""

import math
from collections.abc import Mapping

import numpy as np
from dask.system import CPU_COUNT

from xkrige.errors import InputError

Options = dict[str, str]

_BLOCK = 256
#: The least that GDAL's COG driver takes.
_SMALLEST_BLOCK = 128
#: GDAL holds several copies of a block, which has all the bands if they are interleaved.
_BLOCK_BYTES = 4 * 2**20
#: Each thread that compresses holds blocks of its own; this limits their sum.
_COMPRESSING_BYTES = 32 * 2**20
#: Beyond this many bands each has blocks of its own, so that none waits in memory for the rest.
_MAX_INTERLEAVED = 8
#: Compression can also expand data, so a classic TIFF is given room below its 4 GiB.
_CLASSIC_BYTES = 2**32 / 1.5

#: The option that sets each codec's level of compression.
_LEVELS = {
    "DEFLATE": "zlevel",
    "LERC_DEFLATE": "zlevel",
    "ZSTD": "zstd_level",
    "LERC_ZSTD": "zstd_level",
    "LZMA": "lzma_preset",
}
#: The codecs that take a predictor.
_PREDICTED = ("DEFLATE", "ZSTD", "LZW")
#: The codecs to which each option applies.
_ONLY_WITH = {
    "zlevel": ("DEFLATE", "LERC_DEFLATE"),
    "zstd_level": ("ZSTD", "LERC_ZSTD"),
    "lzma_preset": ("LZMA",),
    "level": tuple(_LEVELS),
    "max_z_error": ("LERC", "LERC_DEFLATE", "LERC_ZSTD"),
    "jpeg_quality": ("JPEG",),
    "webp_level": ("WEBP",),
    "quality": ("JPEG", "WEBP"),
}
_COG_PREDICTORS = {"1": "NO", "2": "STANDARD", "3": "FLOATING_POINT"}
#: Options that would move the grid, alter its values or put part of it in other files.
_RESERVED = {
    *("driver", "mode", "width", "height", "count", "crs", "transform", "gcps", "rpcs"),
    *("nbits", "pixeltype", "profile", "tfw", "rpb", "rpctxt", "streamable_output"),
    *("copy_src_overviews", "append_subdataset", "tiling_scheme", "target_srs", "res", "extent"),
}


def creation_options(
    given: Mapping[str, object], shape: tuple[int, int, int], dtype: np.dtype, cog: bool
) -> tuple[Options, Options | None]:
    """Return the options of the streamed file and, for a COG, those of its copy."""
    options = _normalised(given)
    _set_compression(options)
    _set_predictor(options, dtype)
    is_interleaved = options.get("interleave", "PIXEL" if cog else None) == "PIXEL"
    cell_bytes = dtype.itemsize * (shape[0] if is_interleaved else 1)
    _set_blocks(options, _block_side(cell_bytes))
    if options.get("bigtiff", "IF_NEEDED") in ("IF_NEEDED", "IF_SAFER"):
        options["bigtiff"] = "YES" if _needs_bigtiff(options, shape, dtype, cog) else "NO"
    options.setdefault("num_threads", str(_threads(options, cell_bytes)))
    if cog:
        # With larger blocks than the copy's, each would be read many times over.
        side = min(int(options["blockxsize"]), _BLOCK)
        plain = {"num_threads": options["num_threads"], "blocksize": side}
        if _needs_bigtiff(options, shape, dtype, cog):  # it may get the overviews too
            plain["bigtiff"] = "YES"
        streamed, _ = creation_options(plain, shape, dtype, False)
        return streamed, _for_cog(options)
    options.setdefault("interleave", "PIXEL" if shape[0] <= _MAX_INTERLEAVED else "BAND")
    # GDAL would take three or four bands of bytes for colours and transparency.
    options.setdefault("photometric", "MINISBLACK")
    return options, None


def keep_classes_in_overviews(cog_options: Options, given: Mapping[str, object]) -> None:
    """Take overviews from the nearest cell, unless the user chose: a mean of classes is none."""
    if not {"resampling", "overview_resampling"} & _normalised(given).keys():
        cog_options["overview_resampling"] = "NEAREST"


def _normalised(given: Mapping[str, object]) -> Options:
    """Return the user's options as text, with names in lower case and values in upper case."""
    options: Options = {}
    for name, value in given.items():
        if name.lower() in _RESERVED:
            raise InputError(
                f"{name}={value!r} cannot be set: the result itself decides the file's grid and "
                "values. Leave it out."
            )
        if isinstance(value, bool):
            value = "YES" if value else "NO"
        value = getattr(value, "value", value)  # an enum, such as rasterio's Compression
        _agree(options, name.lower(), str(value).upper(), name)
    return options


def _agree(options: Options, name: str, value: str, source: str) -> None:
    """Set an option from `source`, another spelling of it, unless the two conflict."""
    if options.setdefault(name, value) != value:
        raise InputError(f"{source}={value} conflicts with {name}={options[name]}. Give only one.")


def _set_compression(options: Options) -> None:
    """Choose the codec and its level, and refuse options that belong to another codec."""
    compress = options.setdefault("compress", "DEFLATE")
    for name, codecs in _ONLY_WITH.items():
        if name in options and compress not in codecs:
            raise InputError(
                f"{name} applies to compress={' or '.join(codecs)}, but got compress={compress}."
            )
    if compress in _LEVELS:
        if "level" in options:
            _agree(options, _LEVELS[compress], options.pop("level"), "level")
        options.setdefault(_LEVELS[compress], "1")


def _set_predictor(options: Options, dtype: np.dtype) -> None:
    """Check the predictor, or choose the best for the codec and the number type."""
    compress = options["compress"]
    best = "3" if dtype.kind == "f" else "2"
    spellings = {"YES": best} | {word: number for number, word in _COG_PREDICTORS.items()}
    predictor = options.pop("predictor", best if compress in _PREDICTED else "1")
    predictor = spellings.get(predictor, predictor)
    allowed = ("1", "2", best) if compress in _PREDICTED else ("1",)
    if predictor not in allowed:
        raise InputError(
            f"predictor={predictor} does not go with compress={compress} and dtype {dtype}. "
            "Leave it out to get the best one."
        )
    if compress in _PREDICTED:
        options["predictor"] = predictor


def _block_side(cell_bytes: int) -> int:
    """Return the default side of a block that holds so many bytes for each cell."""
    side = _BLOCK
    while side > _SMALLEST_BLOCK and side**2 * cell_bytes > _BLOCK_BYTES:
        side //= 2
    return side


def _threads(options: Options, cell_bytes: int) -> int:
    """Return the default number of threads that compress: all cores, unless blocks are large."""
    block_bytes = int(options["blockxsize"]) * int(options["blockysize"]) * cell_bytes
    return max(1, min(CPU_COUNT, _COMPRESSING_BYTES // block_bytes))


def _set_blocks(options: Options, default_side: int) -> None:
    """Make the file tiled, and check or choose the size of its blocks."""
    if options.setdefault("tiled", "YES") not in ("YES", "TRUE", "ON", "1"):
        raise InputError(f"The file is always tiled, but got tiled={options['tiled']}.")
    options["tiled"] = "YES"
    if side := options.pop("blocksize", None):
        _agree(options, "blockxsize", side, "blocksize")
        _agree(options, "blockysize", side, "blocksize")
    side = options.get("blockxsize") or options.get("blockysize") or str(default_side)
    for name in ("blockxsize", "blockysize"):
        size = options.setdefault(name, side)
        if not size.isdecimal() or int(size) == 0 or int(size) % 16:
            raise InputError(f"A block's side must be a multiple of 16, such as 512, not {size}.")


def _needs_bigtiff(
    options: Options, shape: tuple[int, int, int], dtype: np.dtype, cog: bool
) -> bool:
    """Return whether the file may outgrow a classic TIFF.

    This goes by the uncompressed size, which GDAL does not consider when it compresses.
    """
    bands, rows, columns = shape
    high, wide = int(options["blockysize"]), int(options["blockxsize"])
    cells = math.ceil(rows / high) * high * math.ceil(columns / wide) * wide
    with_overviews = 4 / 3 if cog else 1
    return cells * bands * dtype.itemsize * with_overviews > _CLASSIC_BYTES


def _for_cog(options: Options) -> Options:
    """Respell the options for the COG driver."""
    del options["tiled"]
    options["blocksize"] = options.pop("blockxsize")
    high = options.pop("blockysize")
    if high != options["blocksize"]:
        raise InputError(f"A COG's blocks are square, but got {options['blocksize']} by {high}.")
    if options.get("interleave") == "PIXEL":
        del options["interleave"]
    if options["compress"] in _LEVELS:
        options["level"] = options.pop(_LEVELS[options["compress"]])
    if "predictor" in options:
        options["predictor"] = _COG_PREDICTORS[options["predictor"]]
    if "resampling" not in options:
        options.setdefault("overview_resampling", "AVERAGE")
    return options
