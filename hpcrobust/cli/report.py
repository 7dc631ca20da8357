"""hpcrobust report"""

import argparse
from pathlib import Path

from hpcrobust.cli.arguments import add_campaign, add_force, add_trust
from hpcrobust.text import printable

HELP = "Write the result and its plots as one HTML page that works offline."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_campaign(parser)
    parser.add_argument(
        "--output", metavar="FILE", type=Path, help="where to write it (default: DIR/report.html)"
    )
    add_force(parser)
    add_trust(parser)


def run(arguments: argparse.Namespace) -> int:
    from hpcrobust.campaign.results.front_review import review_of
    from hpcrobust.campaign.store.campaign import Campaign
    from hpcrobust.report.page import write_report

    campaign = Campaign.open(arguments.study_file or arguments.dir, trust=arguments.trust)
    path = arguments.output or arguments.dir / "report.html"
    write_report(review_of(campaign), path, force=arguments.force)
    print(printable(f"Wrote {path}"))
    return 0
