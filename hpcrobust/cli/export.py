"""``hpcrobust export``"""

import argparse
from pathlib import Path

from hpcrobust.cli.arguments import add_campaign

HELP = "Write a table with a row for each evaluation."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_campaign(parser)
    parser.add_argument("file", metavar="FILE", type=Path, help="a .csv, .tsv or .xlsx file")


def run(arguments: argparse.Namespace) -> int:
    from hpcrobust.campaign.exchange.exporting import tabulate
    from hpcrobust.campaign.store.campaign import Campaign
    from hpcrobust.tables.writing import write_table

    campaign = Campaign.read(arguments.dir)
    write_table(arguments.file, tabulate(campaign))
    print(f"Wrote {len(campaign.rows)} evaluation(s) to {arguments.file}")
    return 0
