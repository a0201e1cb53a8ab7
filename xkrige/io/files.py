"""Replace a file whole or not at all, and raise the failures that GDAL would only log."""

import itertools
import logging
import math
import os
import re
import shutil
import threading
import uuid
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path, PurePath

import rasterio
from rasterio.env import get_gdal_config, set_gdal_config

from xkrige.errors import InputError
from xkrige.model.checks import file_path

#: Suffixes added to a file's name. GDAL would apply an old file's sidecars to the new one.
_SIDECARS = (".aux.xml", ".aux", ".ovr", ".ovr.aux.xml", ".msk", ".msk.ovr", ".msk.aux.xml")
#: Likewise for each format, but these take the place of the file's own suffix.
_COMPANIONS = {
    ".tif": (".tfw", ".tifw", ".tiffw"),
    ".tiff": (".tfw", ".tifw", ".tiffw"),
    ".shp": (".prj", ".cpg", ".qix", ".sbn", ".sbx"),
}


def is_url(path: object) -> bool:
    """Return whether a path starts with a protocol, or with a chain of them."""
    return isinstance(path, str | os.PathLike) and bool(
        re.match(r"(\w+::)*[\w+.-]{2,}://", str(path))
    )


def checked_path(path: str | os.PathLike[str]) -> Path:
    """Return the path of a local file that can be created."""
    if is_url(path):
        raise InputError("Only a map can be written to a URL. Give the name of a local file.")
    target = file_path(path)
    if target.exists() and not target.is_file():
        raise InputError(f"{str(target)!r} is a folder or a device. Give the name of a file.")
    if not target.resolve().parent.is_dir():
        raise InputError(
            f"The folder {str(target.resolve().parent)!r} does not exist. Create it first."
        )
    return target


@contextmanager
def replacing(path: Path, keep_name: bool = False, within: Path | None = None) -> Iterator[Path]:
    """Yield a name in a temporary folder; on success, that file takes the place of `path`.

    Files beside it that share its stem go with it: a shapefile's parts, or the ``.aux.xml`` in
    which GDAL keeps a CRS that GeoTIFF has no keys for. With `keep_name`, for formats of several
    files, the draft has the name of `path`, and a link is replaced and not followed. The temporary
    folder is beside `path`, or else in `within`, which must be on the same disk.
    """
    target = path.absolute() if keep_name else path.resolve()
    name = path.name if keep_name else "draft"
    with draft_folder(within or target.parent) as folder:
        draft = folder / name
        yield draft
        stale = [file for each in {path.absolute(), target} for file in _sidecars(each)]
        _rename(draft, target)
        for file in stale:
            file.unlink(missing_ok=True)
        _move_companions(draft, path)


@contextmanager
def draft_folder(parent: Path) -> Iterator[Path]:
    """Yield a new hidden folder, which is removed with all that is left in it."""
    # `tempfile` will not do: on Windows, files from its folders stay private to their owner.
    folder = parent / f".xkrige-{uuid.uuid4().hex[:12]}.part"
    try:
        folder.mkdir()
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _rename(draft: Path, target: Path) -> None:
    """Move the draft over the target. If that is refused, keep the draft under another name."""
    if target.exists():
        shutil.copymode(target, draft)
    try:
        draft.replace(target)
    except PermissionError as error:  # Windows replaces no file that is open
        kept = target.with_name(f"{target.stem}{draft.parent.stem}{target.suffix}")
        draft.replace(kept)
        _move_companions(draft, kept)
        raise PermissionError(
            f"Cannot replace {str(target)!r}, which another program may have open. The new file "
            f"is kept as {kept.name!r}: close the old one, and rename it."
        ) from error


def _move_companions(draft: Path, path: Path) -> None:
    """Move the files that share the draft's stem to beside `path`, and give them its stem."""
    stem = path.stem if draft.suffix else path.name
    for file in draft.parent.iterdir():
        if file.name.startswith(f"{draft.stem}."):
            shutil.move(file, path.with_name(stem + file.name.removeprefix(draft.stem)))


def sidecar_names(path: PurePath, exists: bool) -> list[str]:
    """Return the names that an old file's sidecars may have. Some count only if it `exists`."""
    names = [path.name + suffix for suffix in _SIDECARS]
    if exists:
        for suffix in _COMPANIONS.get(path.suffix.lower(), ()):
            names += [path.stem + suffix, path.stem + suffix.upper()]
    return names


def _sidecars(path: Path) -> list[Path]:
    """Return the files that may describe an old file at `path`, and must go with it."""
    found = [path.with_name(name) for name in sidecar_names(path, path.exists())]
    if not path.exists():
        return found
    if path.with_suffix(".aux").exists():  # it may hold another file's overviews, so ask GDAL
        with (
            suppress(OSError),
            warnings.catch_warnings(action="ignore"),
            rasterio.open(path) as old,
        ):
            found += [Path(file) for file in old.files[1:] if file.lower().endswith(".aux")]
    return found


@contextmanager
def small_block_cache(size: int) -> Iterator[None]:
    """Limit GDAL's cache to `size` bytes, where it would fill a twentieth of the memory."""
    before = get_gdal_config("GDAL_CACHEMAX")
    if before <= size:
        yield
        return
    set_gdal_config("GDAL_CACHEMAX", size)
    try:
        yield
    finally:
        set_gdal_config("GDAL_CACHEMAX", before)


@dataclass(eq=False)
class GdalLog:
    """What GDAL reported in one thread."""

    errors: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class _Listener(logging.Filter):
    """Hears rasterio's log, where GDAL's errors have level INFO, without making it louder.

    A block that fails to reach the disk is reported only there, and can leave a file that looks
    whole. So the logger makes its records whatever its level, even after `logging.disable`, and
    this filter drops those that it would not have made.
    """

    def __init__(self, name: str) -> None:
        super().__init__()
        self._logger = logging.getLogger(name)
        self._logs: dict[int, GdalLog] = {}
        self._lock = threading.Lock()

    def filter(self, record: logging.LogRecord) -> bool:
        """Note a record in this thread's log, and pass it on only if the user's logging would."""
        log = self._logs.get(threading.get_ident())
        if log is not None:
            text = str(record.args[-1]) if isinstance(record.args, tuple) and record.args else ""
            if record.levelno == logging.WARNING:
                log.warnings.append(text or record.getMessage())
            elif record.levelno >= logging.INFO and "signalled an error" in str(record.msg):
                log.errors.append(text)
        return not self._disabled and self._is_wanted(record.levelno)

    def _is_wanted(self, level: int) -> bool:
        """Return whether the user's own settings enable this level."""
        return logging.Logger.isEnabledFor(self._logger, level)

    def _is_heard(self, level: int) -> bool:
        """Stand in for the logger's `isEnabledFor` while any thread listens."""
        return level >= logging.INFO or self._is_wanted(level)

    @contextmanager
    def listening(self, log: GdalLog) -> Iterator[None]:
        """Fill `log` from this thread. The last thread to leave restores the logger."""
        logger = self._logger
        with self._lock:
            if not self._logs:
                self._disabled = logger.disabled
                logger.addFilter(self)
                vars(logger)["isEnabledFor"] = self._is_heard
                logger.disabled = False
            self._logs[threading.get_ident()] = log
        try:
            yield
        finally:
            with self._lock:
                del self._logs[threading.get_ident()]
                if not self._logs:
                    del vars(logger)["isEnabledFor"]
                    logger.disabled = self._disabled
                    logger.removeFilter(self)


_LISTENERS = _Listener("rasterio._env"), _Listener("rasterio._err")


@contextmanager
def gdal_log() -> Iterator[GdalLog]:
    """Collect what GDAL reports in this thread."""
    log = GdalLog()
    with rasterio.Env(), _LISTENERS[0].listening(log), _LISTENERS[1].listening(log):
        yield log


@contextmanager
def raising_gdal_errors(path: Path) -> Iterator[None]:
    """Raise `OSError` if GDAL fails, whether rasterio raises that or only logs it."""
    with gdal_log() as log:
        try:
            yield
        except Exception as error:
            if not type(error).__module__.startswith("rasterio") and not log.errors:
                raise
            raise _failure(path, log.errors[0] if log.errors else str(error)) from error
    if log.errors:
        raise _failure(path, log.errors[0])


def check_complete(draft: Path, path: Path, sparse: bool) -> None:
    """Raise `OSError` unless every block, overviews included, lies within the file."""
    length = draft.stat().st_size
    with raising_gdal_errors(path), rasterio.open(draft) as file:
        levels = [{}, *({"overview_level": n} for n in range(len(file.overviews(1))))]
        for level in levels:
            with rasterio.open(draft, **level) as image:
                for offset, size in _block_extents(image):
                    is_unwritten = size == 0 and not sparse
                    if offset + size > length or is_unwritten:
                        raise _failure(path, "the file is cut short")


def _block_extents(image: rasterio.DatasetReader) -> Iterator[tuple[int, int]]:
    """Yield the offset and size of each block in bytes; both are 0 if it was never written."""
    high, wide = image.block_shapes[0]
    bands = image.indexes if image.profile["interleave"] == "band" else [1]
    rows = range(math.ceil(image.height / high))
    columns = range(math.ceil(image.width / wide))
    for band, row, column in itertools.product(bands, rows, columns):
        offset = image.get_tag_item(f"BLOCK_OFFSET_{column}_{row}", "TIFF", band)
        size = image.get_tag_item(f"BLOCK_SIZE_{column}_{row}", "TIFF", band)
        yield int(offset or 0), int(size or 0)


def _failure(path: Path, reason: str) -> OSError:
    return OSError(f"Could not write {str(path)!r}; the disk may be full. GDAL: {reason}")
