"""hpcrobust result"""

import argparse
import json
from typing import TYPE_CHECKING

from hpcrobust.campaign.wording import format_values
from hpcrobust.cli.arguments import add_campaign, add_json
from hpcrobust.errors import CampaignError

if TYPE_CHECKING:
    from hpcrobust.campaign.result import Result

HELP = "Show the best design so far, with its value and its worst case."
_TOO_EARLY = "too few runs have given a result to recommend a design"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_campaign(parser)
    add_json(parser)


def run(arguments: argparse.Namespace) -> int:
    from hpcrobust.campaign.api import load

    result = load(arguments.dir)
    if result.design is None:
        raise CampaignError(_TOO_EARLY)
    if arguments.json:
        keys = ("design", "value", "worst_case", "feasible")
        print(json.dumps({key: getattr(result, key) for key in keys}))
    else:
        print_result(result)
    return 0


def print_result(result: "Result") -> None:
    """Show a result as text. `run` and `resume` end with this."""
    if result.design is None:
        print(f"No result yet: {_TOO_EARLY}. Raise the budget with --budget.")
        return
    print(f"Design      {format_values(result.design)}")
    print(f"Value       {result.value:.6g}")
    if result.worst_case:
        print(f"Worst case  {format_values(result.worst_case)}")
    if not result.feasible:
        print("No design meets every constraint. This one comes closest.")
