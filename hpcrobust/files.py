"""Writing files so that a kill at any instant leaves the old content or the new."""

import errno
import json
import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

FULL_DISK = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def replace_file(
    path: Path, data: bytes | Iterable[bytes], *, durable: bool = False, mode: int = 0o666
) -> None:
    """Swap in new content. A ``durable`` file also survives a power cut."""
    partial = _partial(path)
    try:
        with os.fdopen(os.open(partial, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
            file.writelines([data] if isinstance(data, bytes) else data)
            if durable:
                sync_file(file)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    if durable:
        sync_folder(path.parent)


def create_file(path: Path, data: bytes) -> bool:
    """Make a file unless it exists. Of several processes that try, on any hosts, one succeeds."""
    partial = _partial(path)
    try:
        partial.write_bytes(data)
        try:
            os.link(partial, path)
        except OSError as error:
            if error.errno not in (errno.EPERM, errno.ENOTSUP, errno.ENOSYS):
                raise
            # Without hard links the file is still made once, but is empty for an instant.
            with path.open("xb") as file:
                file.write(data)
    except FileExistsError:
        return False
    finally:
        partial.unlink(missing_ok=True)
    return True


def sync_file(file: IO[bytes]) -> None:
    """Make what was written to a file survive a power cut."""
    file.flush()
    os.fsync(file.fileno())
    if sys.platform == "darwin":  # whose fsync leaves the data in the drive's cache
        import fcntl

        with suppress(OSError):  # as on a network drive
            fcntl.fcntl(file, fcntl.F_FULLFSYNC)


def sync_folder(folder: Path) -> None:
    """Make a folder's new names survive a power cut, where the file system can."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise
    finally:
        os.close(descriptor)


def read_json(path: Path) -> dict[str, Any]:
    """A JSON object, or an empty one if the file is missing or damaged."""
    try:
        data = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return {}
    return data if isinstance(data, dict) else {}


def remove_partials(folder: Path, *, below: bool = False) -> None:
    """Delete what killed writers left in a folder, or also ``below`` it."""
    for path in (folder.rglob if below else folder.glob)(".*.????????.partial"):
        path.unlink(missing_ok=True)


def _partial(path: Path) -> Path:
    return path.with_name(f".{path.name}.{os.urandom(4).hex()}.partial")
