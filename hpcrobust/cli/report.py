"""hpcrobust report"""

import argparse
from pathlib import Path

from hpcrobust.cli.answers import Watch, remembered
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
    from hpcrobust.campaign.store.layout import Layout
    from hpcrobust.campaign.store.lock import lock_holder
    from hpcrobust.saving import save_report

    place = arguments.study_file or arguments.dir
    is_running = bool(lock_holder(Layout(arguments.dir)))
    question = ("report", place.resolve(), arguments.trust, is_running)
    page = remembered(question, lambda watch: _page(arguments, watch))
    path = save_report(page, arguments.output, arguments.dir, force=arguments.force)
    print(printable(f"Wrote {path}"))
    return 0


def _page(arguments: argparse.Namespace, watch: Watch) -> str:
    from hpcrobust.campaign.results.front_review import review_of
    from hpcrobust.campaign.store.campaign import Campaign
    from hpcrobust.report.page import render_page

    watch(Campaign.sources(arguments.dir))
    campaign = Campaign.open(arguments.study_file or arguments.dir, trust=arguments.trust)
    return render_page(review_of(campaign))
