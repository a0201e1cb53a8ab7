"""A file of records that only grows, and that a kill at any moment leaves readable."""

import os
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO

#: What comes before each record: the lengths of its label and its content, and their checksum.
_HEADER = struct.Struct("<QQI")


class Journal:
    """Records of a label and a content, in a file that is open for reading and appending."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def size(self) -> int:
        """Return the length of the file in bytes."""
        return self._file.seek(0, os.SEEK_END)

    def append(self, label: str, content: bytes = b"") -> None:
        """Add a record, and hand it to the system, where it outlives this process."""
        text = label.encode()
        self._file.write(_HEADER.pack(len(text), len(content), _checksum(text, content)) + text)
        self._file.write(content)
        self._file.flush()

    def records(self) -> Iterator[tuple[str, bytes]]:
        """Yield the records in order, and cut the file at the first that is torn or damaged."""
        size = self.size()
        start = self._file.seek(0)
        while start + _HEADER.size <= size:
            text_length, length, checksum = _HEADER.unpack(self._file.read(_HEADER.size))
            stop = start + _HEADER.size + text_length + length
            if not text_length or stop > size:
                break
            text = self._file.read(text_length)
            content = self._file.read(length)
            if _checksum(text, content) != checksum:
                break
            yield text.decode(), content
            start = stop
        self.cut(start)

    def cut(self, size: int) -> None:
        """Drop all that follows the first `size` bytes."""
        self._file.truncate(size)
        self._file.seek(size)


def _checksum(text: bytes, content: bytes) -> int:
    return zlib.crc32(content, zlib.crc32(text))
