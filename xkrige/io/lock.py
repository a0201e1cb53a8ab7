"""A lock on a file, which the system releases when its process ends, however it ends."""

import os
import sys
from pathlib import Path
from typing import BinaryIO


def open_locked(path: Path) -> BinaryIO | None:
    """Open or create a file for this caller alone. Return None if another holds it."""
    try:
        file = path.open("a+b")
    except FileNotFoundError:  # its holder has just removed the folder
        return None
    try:
        _lock(file)
        # The last holder may have deleted the file between the opening and the locking.
        if os.path.samestat(os.fstat(file.fileno()), path.stat()):
            return file
    except (BlockingIOError, PermissionError, FileNotFoundError):
        pass
    except OSError as error:
        file.close()
        raise OSError(f"Cannot lock {str(path)!r}: {error}. Use a disk that has locks.") from error
    file.close()
    return None


def _lock(file: BinaryIO) -> None:
    if sys.platform == "win32":
        import msvcrt

        file.seek(0)
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
