"""Arguments that several commands share."""

import argparse
from pathlib import Path
from typing import Any

from hpcrobust.campaign.store.layout import campaign_and_file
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
    """Add DIR, as ``dir``. A study file, kept as ``study_file``, stands for its campaign."""
    parser.add_argument(
        "dir", metavar="DIR", action=_FolderOrStudy, help="the campaign's folder, or its study file"
    )


def add_trust(parser: argparse.ArgumentParser) -> None:
    """Add ``--trust``."""
    help_ = "run the code of a campaign that someone else started; it is remembered"
    parser.add_argument("--trust", action="store_true", help=help_)


def add_same_solver(parser: argparse.ArgumentParser) -> None:
    """Add ``--same-solver``."""
    help_ = "say that a change of the solver does not alter its results; it is recorded"
    parser.add_argument("--same-solver", action="store_true", help=help_)


def add_force(parser: argparse.ArgumentParser) -> None:
    """Add ``--force``."""
    help_ = "write over a file that hpcrobust did not write"
    parser.add_argument("--force", action="store_true", help=help_)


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


class _FolderOrStudy(argparse.Action):
    def __call__(self, parser: Any, arguments: Any, text: Any, option: Any = None) -> None:
        arguments.dir, arguments.study_file = campaign_and_file(text)
