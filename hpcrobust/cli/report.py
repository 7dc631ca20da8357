"""hpcrobust report"""

import argparse
from pathlib import Path

from hpcrobust.cli.arguments import add_campaign
from hpcrobust.errors import InputError
from hpcrobust.text import printable

HELP = "Write the result and its plots as one HTML page that works offline."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_campaign(parser)
    parser.add_argument(
        "--output", metavar="FILE", type=Path, help="where to write it (default: DIR/report.html)"
    )


def run(arguments: argparse.Namespace) -> int:
    from hpcrobust.campaign.results.front_review import review_of
    from hpcrobust.campaign.store.campaign import Campaign
    from hpcrobust.report.page import render_page

    campaign = Campaign.read(arguments.dir)
    path = arguments.output or arguments.dir / "report.html"
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file, such as {path / 'report.html'}")
    if path.is_file() and path.suffix.lower() not in (".html", ".htm") and _is_precious(path):
        raise InputError(f"{path} exists and is no HTML page. Choose another name for the report")
    page = render_page(review_of(campaign))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(page.encode())
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. See --output") from None
    print(printable(f"Wrote {path}"))
    return 0


def _is_precious(path: Path) -> bool:
    """Whether a file holds anything but an earlier report: a study file, say."""
    with path.open("rb") as file:
        return file.read(len(b"<!DOCTYPE html>")) not in (b"", b"<!DOCTYPE html>")
