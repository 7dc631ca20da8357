"""hpcrobust result"""

import argparse

from hpcrobust.cli.answers import Watch, remembered
from hpcrobust.cli.arguments import add_at, add_campaign, add_json, add_trust, users_design

HELP = "Show the best design so far, with its value and its worst case."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_campaign(parser)
    add_at(parser)
    add_json(parser)
    add_trust(parser)


def run(arguments: argparse.Namespace) -> int:
    place = arguments.study_file or arguments.dir
    question = ("result", place.resolve(), arguments.at, arguments.json, arguments.trust)
    print(remembered(question, lambda watch: _answer(arguments, watch)))
    return 0


def _answer(arguments: argparse.Namespace, watch: Watch) -> str:
    from hpcrobust.campaign.results.front_review import review_of
    from hpcrobust.campaign.store.campaign import Campaign
    from hpcrobust.summary.blocks import as_text
    from hpcrobust.summary.numbers import to_json

    watch(Campaign.sources(arguments.dir))
    campaign = Campaign.open(arguments.study_file or arguments.dir, trust=arguments.trust)
    review = review_of(campaign, users_design(arguments))
    if arguments.json and not review.findings:
        print(to_json(review.data()))
    review.require_findings()
    return to_json(review.data()) if arguments.json else as_text(review.describe())
