"""Keep the finished blocks of a write, so that the same call can carry on after an interruption.

A half-written GeoTIFF cannot be trusted, so the blocks also go into a journal. A resumed write
starts a new file, fills it from the journal, and computes only the rest.
"""

import hashlib
import json
import os
import shutil
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from xkrige.errors import InputError
from xkrige.io.lock import open_locked
from xkrige.io.remote import RemoteFile, scratch_folder
from xkrige.io.write.bands import Encoding
from xkrige.io.write.journal import Journal
from xkrige.parallel.stream import Block

#: A digest of each thing that a write depends on, under the words that an error uses for it.
Fingerprint = Mapping[str, str]

#: How far a block may differ when it is computed again, as on another processor.
_TOLERANCE = 1e-5
_LONGEST_NAME = 200


class Checkpoint:
    """The blocks that earlier attempts at a write have finished."""

    def __init__(
        self, folder: Path, journal: Journal, names: Iterable[Hashable], encoding: Encoding
    ) -> None:
        self.folder = folder
        self._journal = journal
        self._names = list(names)
        self._encoding = encoding
        self._saved: set[str] = set()
        #: A saved block that is computed again, to catch changes that Dask's names do not show.
        self._witness: Block | None = None
        self._restored_size = 0

    def restore(self) -> Iterator[Block]:
        """Yield the saved blocks. This comes before any call of `has` or `keep`."""
        records = self._journal.records()
        next(records)  # the fingerprint
        for label, content in records:
            number, spans = json.loads(label)
            shape = [stop - start for start, stop in spans]
            values = np.frombuffer(content, self._encoding.dtype).reshape(shape)
            block = Block(self._names[number], tuple(slice(*span) for span in spans), values)
            if self._witness is None and self._varies(values):
                self._witness = block
            else:
                self._saved.add(label)
            yield block
        self._restored_size = self._journal.size()

    def has(self, name: Hashable, where: tuple[slice, ...]) -> bool:
        """Return whether a block need not be computed."""
        return self._label(name, where) in self._saved

    def keep(self, blocks: Iterable[Block]) -> Iterator[Block]:
        """Save and yield each block that was not restored."""
        for block in blocks:
            witness = self._witness
            if witness is not None and (block.name, block.where) == (witness.name, witness.where):
                self._compare(witness.values, block.values)
            else:
                self._journal.append(self._label(block.name, block.where), block.values.tobytes())
                yield block

    def _label(self, name: Hashable, where: tuple[slice, ...]) -> str:
        spans = [(int(cut.start), int(cut.stop)) for cut in where]
        return json.dumps([self._names.index(name), spans])

    def _valid(self, values: np.ndarray) -> np.ndarray:
        return values[np.isfinite(values) & (values != self._encoding.nodata)].astype(float)

    def _varies(self, values: np.ndarray) -> bool:
        valid = self._valid(values)
        return bool(valid.size and np.ptp(valid))

    def _compare(self, saved: np.ndarray, computed: np.ndarray) -> None:
        """Refuse to go on, and drop this attempt's blocks, if a saved block came out otherwise."""
        margin = _TOLERANCE * np.ptp(self._valid(saved))
        if not np.allclose(saved, computed, rtol=1e-6, atol=margin, equal_nan=True):
            self._journal.cut(self._restored_size)
            raise _refusal(
                self.folder, "its values: a function or a file that it reads has changed"
            )


@contextmanager
def resuming(
    target: Path | RemoteFile,
    fingerprint: Fingerprint,
    names: Iterable[Hashable],
    encoding: Encoding,
) -> Iterator[Checkpoint]:
    """Yield the checkpoint of a file for this writer alone, and delete it on success."""
    folder = _make_folder(target)
    file = open_locked(folder / "journal")
    if file is None:
        raise InputError(
            f"Another call is writing {str(target)!r} with resume. Wait for it, or stop it."
        )
    with file:
        journal = Journal(file)
        empty_size = _start(journal, fingerprint, folder)
        for draft in folder.glob("*.part"):  # left by a killed process
            shutil.rmtree(draft, ignore_errors=True)
        try:
            yield Checkpoint(folder, journal, names, encoding)
        except BaseException:
            if os.fstat(file.fileno()).st_size == empty_size:
                shutil.rmtree(folder, ignore_errors=True)
            raise
        shutil.rmtree(folder, ignore_errors=True)
    if os.name == "nt":  # Windows deletes no file that is open
        with suppress(OSError):
            (folder / "journal").unlink()
            folder.rmdir()


def _make_folder(target: Path | RemoteFile) -> Path:
    """Return the folder of a file's checkpoint: beside it, or for a URL in the scratch folder."""
    if isinstance(target, Path):
        file = target.resolve()
        name = file.name if len(os.fsencode(file.name)) < _LONGEST_NAME else _digest(file.name)
        folder = file.with_name(f".{name}.resume")
        folder.mkdir(exist_ok=True)
        return folder
    # Other users share the scratch folder.
    user = os.getuid() if hasattr(os, "getuid") else 0
    folder = scratch_folder() / f"xkrige-{_digest(f'{user} {target}')}.resume"
    folder.mkdir(mode=0o700, exist_ok=True)
    if folder.lstat().st_uid != user:
        raise InputError(f"{str(folder)!r} belongs to another user. Set TMPDIR to your own folder.")
    return folder


def _digest(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:16]


def _start(journal: Journal, fingerprint: Fingerprint, folder: Path) -> int:
    """Begin a journal with no blocks anew, or check whose it is. Return its size without blocks."""
    records = journal.records()
    first = next(records, None)
    if first is None or next(records, None) is None:
        journal.cut(0)
        journal.append(json.dumps(fingerprint))
        return journal.size()
    saved = json.loads(first[0])
    for subject, digest in fingerprint.items():
        if saved.get(subject) != digest:
            raise _refusal(folder, subject)
    return 0


def _refusal(folder: Path, subject: str) -> InputError:
    return InputError(
        f"Cannot resume: this call differs from the interrupted one in {subject}. Repeat that "
        f"call, or delete the folder {str(folder)!r} to start again."
    )
