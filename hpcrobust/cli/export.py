"""``hpcrobust export``"""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from hpcrobust.cli.arguments import add_campaign
from hpcrobust.errors import InputError

if TYPE_CHECKING:
    from hpcrobust.campaign.store.campaign import Campaign

HELP = "Write a table with a row for each evaluation, or for each design of a front."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_campaign(parser)
    parser.add_argument("file", metavar="FILE", type=Path, help="a .csv, .tsv or .xlsx file")
    parser.add_argument(
        "--front", action="store_true", help="write the front of a study with several objectives"
    )


def run(arguments: argparse.Namespace) -> int:
    from hpcrobust.campaign.exchange.exporting import tabulate
    from hpcrobust.campaign.store.campaign import Campaign
    from hpcrobust.tables.writing import write_table

    campaign = Campaign.read(arguments.dir)
    if arguments.front:
        return _write_front(campaign, arguments.file)
    write_table(arguments.file, tabulate(campaign))
    print(f"Wrote {len(campaign.rows)} evaluation(s) to {arguments.file}")
    return 0


def _write_front(campaign: "Campaign", path: Path) -> int:
    from hpcrobust.campaign.results.front_review import FrontReview
    from hpcrobust.summary.front import tabulate_front
    from hpcrobust.tables.writing import write_table

    if not campaign.study.objective.has_front:
        raise InputError("--front needs several objectives, and this study has one")
    best = FrontReview(campaign).require_trade_offs().outcome
    write_table(path, tabulate_front(best))
    print(f"Wrote {len(best.front)} design(s) to {path}")
    return 0
