"""hpcrobust verify"""

import argparse
import sys

from hpcrobust.cli.arguments import (
    add_at,
    add_campaign,
    add_json,
    add_moved_study,
    add_same_solver,
    add_trust,
    count,
    users_design,
)

HELP = "Try to refute the result by running the solver at the best design."
_NOT_CONFIRMED = 3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_campaign(parser)
    add_at(parser)
    add_json(parser)
    parser.add_argument(
        "--scenarios",
        metavar="N",
        type=count,
        help="how many to run besides the nominal and the predicted worst cases",
    )
    add_moved_study(parser)
    add_same_solver(parser)
    add_trust(parser)


def run(arguments: argparse.Namespace) -> int:
    from hpcrobust.campaign.controller.interruptions import Interrupted
    from hpcrobust.campaign.results.front_review import review_of
    from hpcrobust.campaign.results.verifying import open_to_verify, verify_design
    from hpcrobust.campaign.store.editing import point_to_study
    from hpcrobust.cli.launch import command_for
    from hpcrobust.cli.progress import show_progress
    from hpcrobust.summary.blocks import as_text
    from hpcrobust.summary.numbers import to_json
    from hpcrobust.summary.verdict import describe_verification, verdict

    if arguments.study:
        point_to_study(arguments.dir, arguments.study)
    campaign = open_to_verify(
        arguments.dir, same_solver=arguments.same_solver, trust=arguments.trust
    )
    review = review_of(campaign, users_design(arguments))
    claims = review.claims()
    try:
        with show_progress() as watcher:
            check = verify_design(
                review.campaign,
                claims,
                arguments.scenarios,
                is_users=review.at is not None,
                watcher=watcher,
                say=lambda text: print(text, file=sys.stderr),
            )
    except Interrupted as interruption:
        options = [f"--at={name}={value}" for name, value in arguments.at or ()]
        options += [f"--scenarios={arguments.scenarios}"] if arguments.scenarios else []
        again = command_for("verify", arguments.dir, *options)
        print(f"Interrupted. The finished runs are kept. To verify: {again}", file=sys.stderr)
        return 128 + interruption.number
    if arguments.json:
        print(as_text(verdict(review.study, check)), file=sys.stderr)
        print(to_json(check.to_dict()))
    else:
        print(as_text(describe_verification(review.study, check)))
    return 0 if check.confirmed else _NOT_CONFIRMED
