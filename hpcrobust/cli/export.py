"""``hpcrobust export``"""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from hpcrobust.cli.arguments import add_campaign, add_force, add_trust
from hpcrobust.errors import InputError

if TYPE_CHECKING:
    from hpcrobust.tables.writing import Rows

HELP = "Write a table with a row for each evaluation, or for each design of a front."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_campaign(parser)
    parser.add_argument("file", metavar="FILE", type=Path, help="a .csv, .tsv or .xlsx file")
    parser.add_argument(
        "--front", action="store_true", help="write the front of a study with several objectives"
    )
    add_force(parser)
    add_trust(parser)


def run(arguments: argparse.Namespace) -> int:
    from hpcrobust.campaign.exchange.exporting import tabulate
    from hpcrobust.campaign.store.campaign import Campaign
    from hpcrobust.saving import save
    from hpcrobust.tables.writing import table_bytes

    rows = _front(arguments) if arguments.front else tabulate(Campaign.read(arguments.dir))
    save(arguments.file, table_bytes(arguments.file, rows), arguments.dir, force=arguments.force)
    what = "design" if arguments.front else "evaluation"
    print(f"Wrote {len(rows) - 1} {what}(s) to {arguments.file}")
    return 0


def _front(arguments: argparse.Namespace) -> "Rows":
    from hpcrobust.campaign.results.front_review import FrontReview
    from hpcrobust.campaign.store.campaign import Campaign
    from hpcrobust.summary.front import tabulate_front

    campaign = Campaign.open(arguments.study_file or arguments.dir, trust=arguments.trust)
    if not campaign.study.objective.has_front:
        raise InputError("--front needs several objectives, and this study has one")
    return tabulate_front(FrontReview(campaign).require_trade_offs().outcome)
