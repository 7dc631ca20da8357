"""Writing a table or a page for the user, without losing a file of theirs."""

from collections.abc import Callable
from pathlib import Path

from hpcrobust.errors import InputError
from hpcrobust.files import replace_file
from hpcrobust.marks import has_mark, set_mark


def save(
    path: Path,
    data: bytes,
    campaign: Path | None = None,
    *,
    force: bool = False,
    is_ours: Callable[[bytes], bool] = lambda _: False,
) -> None:
    """Replace only what hpcrobust wrote and nobody has edited since, or what ``is_ours``.

    The file is no more open to other users than ``campaign``, or than the file that it replaces.
    """
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file")
    try:
        if path.exists() and not path.is_file():  # a pipe, say
            path.write_bytes(data)
            return
        old = path.read_bytes() if path.exists() and not force else b""
        loses_nothing = {*old.splitlines()} <= {*data.splitlines()}
        if not (loses_nothing or has_mark("written", old) or is_ours(old)):
            raise InputError(
                f"{path} exists, and is not as hpcrobust wrote it. Choose another name, or add "
                "--force (in Python, force=True) to write over it"
            )
        mode = campaign.stat().st_mode & 0o666 | 0o600 if campaign else 0o666
        mode &= path.stat().st_mode if path.exists() else mode
        path.parent.mkdir(parents=True, exist_ok=True)
        replace_file(path.resolve(), data, mode=mode)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}") from None
    set_mark("written", data)


def save_report(page: str, path: Path | None, campaign: Path, *, force: bool = False) -> Path:
    """In the campaign's own place for it, a report of anybody's is replaced."""
    default = campaign / "report.html"
    is_default = (path := path or default).resolve() == default.resolve()
    footer = b"<footer>Written by hpcrobust"
    save(
        path, page.encode(), campaign, force=force, is_ours=lambda old: is_default and footer in old
    )
    return path
