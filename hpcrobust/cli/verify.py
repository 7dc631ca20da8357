"""hpcrobust verify"""

import argparse
import sys
from functools import partial
from typing import TYPE_CHECKING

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

if TYPE_CHECKING:
    from hpcrobust.campaign.store.campaign import Campaign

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
    parser.add_argument("--submit", action="store_true", help="queue it as a Slurm job, and return")
    add_moved_study(parser)
    add_same_solver(parser)
    add_trust(parser)


def run(arguments: argparse.Namespace) -> int:
    from hpcrobust.campaign.controller.interruptions import Interrupted
    from hpcrobust.campaign.controller.progress import show_progress
    from hpcrobust.campaign.controller.verification import run_verification
    from hpcrobust.campaign.results.front_review import review_of
    from hpcrobust.campaign.results.verifying import open_to_verify, verify_design
    from hpcrobust.campaign.store.editing import point_to_study
    from hpcrobust.cli.launch import command_for
    from hpcrobust.summary.blocks import as_text
    from hpcrobust.summary.numbers import to_json
    from hpcrobust.summary.verdict import describe_verification, verdict

    if arguments.study:
        point_to_study(arguments.dir, arguments.study)
    campaign = open_to_verify(
        arguments.dir, same_solver=arguments.same_solver, trust=arguments.trust
    )
    if arguments.submit:
        return _submit(campaign, arguments)
    review = review_of(campaign, users_design(arguments))
    claims = review.claims()
    try:
        with show_progress() as watcher:
            check = verify_design(
                review.campaign,
                claims,
                arguments.scenarios,
                is_users=review.at is not None,
                run=partial(run_verification, campaign.folder, watcher=watcher),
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


def _submit(campaign: "Campaign", arguments: argparse.Namespace) -> int:
    from hpcrobust.campaign.controller.job.submission import submit_campaign
    from hpcrobust.cli.launch import command_for
    from hpcrobust.optimize.problem.space import Space

    if at := users_design(arguments):
        Space(campaign.study).check_values(at)
    first = max((row.id for row in campaign.rows), default=-1) + 1
    request = {"at": at, "scenarios": arguments.scenarios, "first_run": first}
    job_id = submit_campaign(campaign.study, arguments.dir, verify=request)
    print(f"Submitted the verification as job {job_id}.")
    print(f"To follow it: {command_for('status', arguments.dir, '--watch')}")
    print(f"For the verdict: {command_for('result', arguments.dir)}")
    return 0
