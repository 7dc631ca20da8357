"""hpcrobust run"""

import argparse

from hpcrobust.cli.arguments import add_study, campaign_folder
from hpcrobust.cli.launch import add_options, launch

HELP = "Run a study in the foreground. Running it again continues."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_study(parser)
    parser.add_argument("--slurm", action="store_true", help="run the solver in Slurm jobs")
    add_options(parser)


def run(arguments: argparse.Namespace) -> int:
    from hpcrobust.study import Study

    study = Study.from_file(arguments.study)
    folder = campaign_folder(arguments)
    return launch(study, folder, "slurm" if arguments.slurm else "local", arguments)
