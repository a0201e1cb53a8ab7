"""Files at fsspec URLs: built on the local disk, and then uploaded whole or not at all."""

import os
import posixpath
import re
import tempfile
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import dask
from fsspec import AbstractFileSystem
from fsspec.core import url_to_fs
from fsspec.implementations.local import LocalFileSystem

from xkrige.errors import InputError
from xkrige.io.files import checked_path, is_url, sidecar_names

#: Stores in which an object appears only once all of it has arrived.
_OBJECT_STORES = {"s3", "gcs", "abfs"}


@dataclass(frozen=True)
class RemoteFile:
    """A file to be written in one of fsspec's file systems."""

    url: str
    store: AbstractFileSystem
    path: str

    def __str__(self) -> str:
        return without_password(self.url)

    @property
    def name(self) -> str:
        """The last part of the path."""
        return posixpath.basename(self.path)

    def exists(self) -> bool:
        """Return whether the file is there now."""
        self.store.invalidate_cache()
        return self.store.exists(self.path)

    def check_writable(self) -> None:
        """Write and delete an empty file, so that a refusal comes before the work."""
        trial = self._hidden_path()
        try:
            is_folder = self.url.endswith("/") or self.store.isdir(self.path)
            if not is_folder:
                self.store.pipe_file(trial, b"")
        except Exception as error:  # each file system has errors of its own
            raise InputError(
                f"Cannot write to {str(self)!r}: {error!r}. Check that its bucket or folder "
                "exists, and that the storage options give the right to write there."
            ) from error
        if is_folder:
            raise InputError(f"{str(self)!r} is a folder. Give the name of a file.")
        self._discard(trial)

    @contextmanager
    def replacing(self, within: Path | None = None) -> Iterator[Path]:
        """Yield a local name; on success, upload that file and those that share its stem."""
        parent = within or scratch_folder()
        with tempfile.TemporaryDirectory(".part", ".xkrige-", parent) as folder:
            draft = Path(folder) / self.name
            yield draft
            related = (f for f in draft.parent.iterdir() if f.name.startswith(f"{draft.stem}."))
            companions = [file for file in related if file != draft]
            try:
                self._upload(draft, companions)
            except Exception as error:
                raise OSError(f"Could not upload {str(self)!r}: {error!r}") from error

    def _upload(self, draft: Path, companions: list[Path]) -> None:
        """Put the files in place, and then delete the sidecars of an earlier file."""
        is_replacing = self.exists()
        if self._is_object_store() and not companions:
            self.store.put_file(str(draft), self.path)
        elif is_replacing:  # the earlier file keeps its sidecars for as long as it is there
            self._upload_and_rename([draft, *companions], undo=False)
        else:  # a new file never shows without its sidecars
            self._upload_and_rename([*companions, draft], undo=True)
        written = {file.name for file in companions}
        for name in sidecar_names(PurePosixPath(self.name), is_replacing):
            if name not in written and self.store.isfile(self._beside(name)):
                self.store.rm_file(self._beside(name))

    def _upload_and_rename(self, files: list[Path], undo: bool) -> None:
        """Upload all under hidden names, and rename them in order. `undo` clears up a failure."""
        hidden = {file: self._hidden_path() for file in files}
        try:
            for file, path in hidden.items():
                self.store.put_file(str(file), path)
            for file, path in hidden.items():
                self.store.mv(path, self._beside(file.name))
        except BaseException:
            for file, path in hidden.items():
                self._discard(path)
                if undo and file.name != self.name:
                    self._discard(self._beside(file.name))
            raise

    def _is_object_store(self) -> bool:
        protocol = self.store.protocol
        return not _OBJECT_STORES.isdisjoint([protocol] if isinstance(protocol, str) else protocol)

    def _beside(self, name: str) -> str:
        return posixpath.join(posixpath.dirname(self.path), name)

    def _hidden_path(self) -> str:
        return self._beside(f".xkrige-{uuid.uuid4().hex[:12]}.part")

    def _discard(self, path: str) -> None:
        with suppress(Exception):
            self.store.rm_file(path)


def checked_destination(
    path: str | os.PathLike[str], storage_options: Mapping[str, object] | None = None
) -> Path | RemoteFile:
    """Return a local or remote file that can be created."""
    if not is_url(path):
        if storage_options:
            raise InputError(f"Storage options are for URLs, but {str(path)!r} is a local file.")
        return checked_path(path)
    url = str(path)
    try:
        store, inner = url_to_fs(url, **(storage_options or {}))
    except ImportError:
        raise  # fsspec names the package to install
    except Exception as error:
        raise InputError(f"Cannot open {without_password(url)!r}: {error}") from error
    if isinstance(store, LocalFileSystem):
        return checked_path(inner)
    remote = RemoteFile(url, store, inner)
    remote.check_writable()
    return remote


def scratch_folder() -> Path:
    """Return the local folder in which remote files are built: Dask's, or else the system's."""
    folder = Path(dask.config.get("temporary-directory", None) or tempfile.gettempdir())
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def without_password(url: str) -> str:
    """Return a URL that is fit for a message."""
    return re.sub(r"(://[^/:@]*):[^/]*@", r"\1@", url)
