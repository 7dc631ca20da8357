"""A campaign holds copies of its study and its solver's files, so it is no more open than they."""

import stat
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

_GROUP, _OTHERS = stat.S_IRWXG, stat.S_IRWXO


def closed_bits(paths: Iterable[Path], root: Path) -> int:
    """The permissions that the folder ``root`` must lack to hide what these files hide."""
    files = {path.resolve() for path in paths}
    # Whoever cannot pass a folder above the campaign cannot reach the campaign either.
    folders = {parent for file in files for parent in file.parents} - {*root.parents}
    group, closed = root.stat().st_gid, 0
    for path in files | folders:
        with suppress(OSError):
            found = path.stat()
            needed = stat.S_IXOTH if path in folders else stat.S_IROTH
            if not found.st_mode & needed:
                is_shared = found.st_mode & needed << 3 and found.st_gid == group
                closed |= _OTHERS if is_shared else _GROUP | _OTHERS
    return closed


def close_folder(root: Path, bits: int) -> None:
    if (mode := stat.S_IMODE(root.stat().st_mode)) & bits:
        root.chmod(mode & ~bits)
