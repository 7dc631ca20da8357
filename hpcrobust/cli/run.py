"""hpcrobust run"""

import argparse

from hpcrobust.cli.arguments import add_study, campaign_folder
from hpcrobust.cli.launch import add_options, launch

HELP = "Run a study in the foreground. Running it again continues."
_MODES = {
    "slurm": "run the solver in Slurm jobs",
    "allocation": "run the solver on the nodes of the Slurm job that this command runs in",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_study(parser)
    where = parser.add_mutually_exclusive_group()
    for mode, help_ in _MODES.items():
        where.add_argument(f"--{mode}", dest="mode", action="store_const", const=mode, help=help_)
    add_options(parser)


def run(arguments: argparse.Namespace) -> int:
    from hpcrobust.study import Study

    study = Study.from_file(arguments.study)
    folder = campaign_folder(arguments)
    return launch(study, folder, arguments.mode or "local", arguments)
