"""Arguments that several commands share."""

import argparse
from pathlib import Path

from hpcrobust.errors import InputError


def add_study(parser: argparse.ArgumentParser) -> None:
    """Add STUDY and ``--dir``. ``campaign_folder`` reads them."""
    parser.add_argument("study", metavar="STUDY", type=Path, help="the study file")
    parser.add_argument(
        "--dir", type=Path, help="the campaign's folder (default: STUDY with the suffix .campaign)"
    )


def campaign_folder(arguments: argparse.Namespace) -> Path:
    """The folder that ``add_study``'s arguments name."""
    return Path(arguments.dir or arguments.study.with_suffix(".campaign"))


def add_campaign(parser: argparse.ArgumentParser) -> None:
    """Add DIR, as ``arguments.dir``. A study file stands for its default campaign folder."""
    parser.add_argument(
        "dir", metavar="DIR", type=_campaign, help="the campaign's folder, or its study file"
    )


def add_moved_study(parser: argparse.ArgumentParser) -> None:
    """Add ``--study``."""
    parser.add_argument("--study", metavar="PATH", help="where the study file is, if it has moved")


def add_json(parser: argparse.ArgumentParser) -> None:
    """Add ``--json``."""
    parser.add_argument("--json", action="store_true", help="print JSON and nothing else")


def add_at(parser: argparse.ArgumentParser) -> None:
    """Add ``--at``. ``users_design`` reads it."""
    parser.add_argument(
        "--at",
        metavar="NAME=VALUE",
        type=_setting,
        action="append",
        help="take a design of your own; variables left out keep their recommended values",
    )


def users_design(arguments: argparse.Namespace) -> dict[str, str] | None:
    """The values of ``--at`` by name. The study says which are numbers."""
    if not arguments.at:
        return None
    names = [name for name, _ in arguments.at]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"--at gives '{repeated[0]}' twice")
    return dict(arguments.at)


def _setting(text: str) -> tuple[str, str]:
    name, _, value = (part.strip() for part in text.partition("="))
    if not (name and value):
        raise argparse.ArgumentTypeError(f"should be NAME=VALUE, such as width=1.1, not {text!r}")
    return name, value


def count(text: str) -> int:
    """A whole number of at least 1."""
    if not (text.strip().isdecimal() and int(text) >= 1):
        raise argparse.ArgumentTypeError(f"should be a whole number of at least 1, not {text!r}")
    return int(text)


def _campaign(text: str) -> Path:
    path = Path(text)
    return path.with_suffix(".campaign") if path.suffix == ".toml" and path.is_file() else path
