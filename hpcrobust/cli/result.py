"""hpcrobust result"""

import argparse

from hpcrobust.cli.arguments import add_at, add_campaign, add_json, add_trust, users_design

HELP = "Show the best design so far, with its value and its worst case."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_campaign(parser)
    add_at(parser)
    add_json(parser)
    add_trust(parser)


def run(arguments: argparse.Namespace) -> int:
    from hpcrobust.campaign.results.front_review import review_of
    from hpcrobust.campaign.store.campaign import Campaign
    from hpcrobust.summary.blocks import as_text
    from hpcrobust.summary.numbers import to_json

    campaign = Campaign.open(arguments.study_file or arguments.dir, trust=arguments.trust)
    review = review_of(campaign, users_design(arguments))
    if arguments.json:
        print(to_json(review.data()))
    review.require_findings()
    if not arguments.json:
        print(as_text(review.describe()))
    return 0
