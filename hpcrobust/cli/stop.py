"""hpcrobust stop"""

import argparse

from hpcrobust.cli.arguments import add_campaign
from hpcrobust.cli.launch import command_for

HELP = "Stop the controller and cancel its jobs. Every finished run is kept."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_campaign(parser)


def run(arguments: argparse.Namespace) -> int:
    from hpcrobust.campaign.status import read_status
    from hpcrobust.campaign.stopping import stop_campaign

    stop_campaign(arguments.dir)
    status = read_status(arguments.dir)
    if status.state == "finished":
        print("The campaign had already finished.")
    else:
        print(f"Stopped after {status.spent:g} of {status.budget} runs.")
        print(f"To go on: {command_for('resume', arguments.dir)}")
    return 0
