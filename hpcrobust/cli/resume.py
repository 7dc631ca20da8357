"""hpcrobust resume"""

import argparse

from hpcrobust.cli.arguments import add_campaign, add_moved_study, add_trust
from hpcrobust.cli.launch import add_options, launch

HELP = "Continue a campaign in the way that it was started."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_campaign(parser)
    add_options(parser)
    parser.add_argument(
        "--as-stored", action="store_true", help="ignore edits made to the study file since"
    )
    add_moved_study(parser)
    add_trust(parser)


def run(arguments: argparse.Namespace) -> int:
    from hpcrobust.campaign.controller.revisions import hand_over
    from hpcrobust.campaign.controller.workers import needs_client
    from hpcrobust.campaign.store.editing import point_to_study
    from hpcrobust.campaign.store.layout import Layout
    from hpcrobust.campaign.store.manifest import Manifest
    from hpcrobust.campaign.store.trust import require_trust

    if arguments.study:
        point_to_study(arguments.dir, arguments.study)
    layout = Layout(arguments.dir)
    manifest = Manifest.read(layout)
    if manifest.mode == "client":
        raise needs_client(layout)
    read = manifest.runnable_study if arguments.as_stored else manifest.current_study
    require_trust(layout, study := read(layout), trust=arguments.trust, runs_solver=True)
    study = study.updated("run", budget=arguments.budget, workers=arguments.workers)
    if not arguments.dry_run and hand_over(
        study, arguments.dir, arguments.keep, same_solver=arguments.same_solver
    ):
        print("The campaign's controller has the change. Runs in flight go on.")
        return 0
    return launch(study, arguments.dir, manifest.mode, arguments)
