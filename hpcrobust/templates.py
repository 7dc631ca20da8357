"""The studies that ``hpcrobust init`` writes: each folder of examples/ and adapters/."""

import os
import shutil
from pathlib import Path

from hpcrobust.errors import InputError, suggest

DEFAULT_TEMPLATE = "coupler"
STUDY_FILE = "study.toml"
_PACKAGE = Path(__file__).parent


def find_templates() -> dict[str, Path]:
    """The folder of each template, by name."""
    # A wheel carries the two folders inside the package; a checkout has them beside it.
    root = _PACKAGE if (_PACKAGE / "adapters").is_dir() else _PACKAGE.parent
    return {
        study.parent.name: study.parent
        for kind in ("examples", "adapters")
        for study in sorted((root / kind).glob(f"*/{STUDY_FILE}"))
    }


def describe_template(folder: Path) -> str:
    """The first comment line of its study file."""
    lines = (folder / STUDY_FILE).read_text(encoding="utf-8").splitlines()
    return next((line.lstrip("# ") for line in lines if line.startswith("#")), "")


def write_template(name: str, directory: Path) -> list[Path]:
    """Copy a template into ``directory``, or nothing at all if that would change a file there."""
    templates = find_templates()
    if name not in templates:
        hint = suggest(name, templates)
        raise InputError(f"'{name}' is no template. {hint} `hpcrobust init --list` describes them.")
    copies = {directory / file: templates[name] / file for file in _files(templates[name])}
    for target, source in copies.items():
        unchanged = target.is_file() and target.read_bytes() == source.read_bytes()
        if os.path.lexists(target) and not unchanged:
            raise InputError(f"{target} exists, so nothing was written. Choose a folder with --dir")
    for target, source in copies.items():
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            if not target.exists():
                # Not the source's permissions: a site-wide install may be read-only.
                shutil.copyfile(source, target)
                if source.read_bytes().startswith(b"#!"):
                    target.chmod(target.stat().st_mode | 0o111)
        except OSError as error:
            raise InputError(f"{target} cannot be written: {error.strerror}") from None
    return list(copies)


def _files(folder: Path) -> list[Path]:
    """A template's files, without what running it in place leaves behind."""
    files = (path.relative_to(folder) for path in sorted(folder.rglob("*")) if path.is_file())
    return [
        file
        for file in files
        if not any(part == "__pycache__" or part.endswith(".campaign") for part in file.parts)
    ]
