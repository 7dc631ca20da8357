"""hpcrobust submit"""

import argparse

from hpcrobust.cli.arguments import add_study, campaign_folder
from hpcrobust.cli.launch import add_options, launch

HELP = "Queue the controller itself as a Slurm job, and return."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_study(parser)
    add_options(parser)
    parser.add_argument("--verify", action="store_true", help="verify the result when it ends")


def run(arguments: argparse.Namespace) -> int:
    from hpcrobust.study import Study

    study, folder = Study.from_file(arguments.study), campaign_folder(arguments)
    return launch(study, folder, "submit", arguments)
