"""File-system steps that are safe against a kill or a power cut."""

import contextlib
import errno
import json
import os
import shutil
import sys
from pathlib import Path
from typing import IO, Any

if sys.platform == "win32":
    import msvcrt
else:
    import fcntl

_AT_FDCWD, _RENAME_EXCHANGE = -100, 2


def sync(path: Path) -> None:
    """Wait until a file, or a folder's list of names, is on the disk."""
    is_folder = path.is_dir()
    if is_folder and sys.platform == "win32":
        return
    descriptor = os.open(path, os.O_RDONLY if is_folder else os.O_RDWR)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # Some file systems have no sync.
            raise
    finally:
        os.close(descriptor)


def write_json(path: Path, value: Any, *, indent: int | None = None) -> None:
    """Replace ``path`` in one step."""
    scratch = path.with_name(f"{path.name}.{os.urandom(4).hex()}.tmp")
    scratch.write_text(json.dumps(value, indent=indent) + "\n", encoding="ascii")
    sync(scratch)
    scratch.replace(path)


def read_json(path: Path) -> Any:
    """The content, or None if there is no such file or it is not JSON."""
    try:
        return json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError):
        return None


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def exchange(first: Path, second: Path) -> bool:
    """Swap two names in one step, where the system can; a rename cannot replace a folder."""
    if sys.platform != "linux":
        return False
    import ctypes

    call = getattr(ctypes.CDLL(None), "renameat2", None)
    names = _AT_FDCWD, os.fsencode(first), _AT_FDCWD, os.fsencode(second)
    return call is not None and call(*names, _RENAME_EXCHANGE) == 0


def try_lock(file: IO[bytes]) -> bool:
    """Take a lock that ends when the file is closed or its process dies."""
    try:
        if sys.platform == "win32":
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    return True


def write_at(path: Path, position: int, data: memoryview) -> None:
    """Overwrite part of a file whose other parts other machines may be writing."""
    with path.open("r+b") as file:
        if sys.platform != "win32":
            # Under a range lock, NFS sends just these bytes rather than whole cached pages.
            with contextlib.suppress(OSError):
                fcntl.lockf(file, fcntl.LOCK_EX, len(data), position)
        file.seek(position)
        file.write(data)
