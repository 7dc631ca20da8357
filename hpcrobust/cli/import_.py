"""``hpcrobust import``"""

import argparse
from collections import Counter
from pathlib import Path

from hpcrobust.cli.arguments import add_same_solver, add_study, campaign_folder
from hpcrobust.text import printable

HELP = "Add earlier results to a campaign, using none of its budget."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_study(parser)
    parser.add_argument(
        "source",
        metavar="FILE",
        type=Path,
        help="a CSV, TSV, xlsx or Dakota tabular file, or a campaign's folder",
    )
    parser.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook to read")
    parser.add_argument(
        "--ignore",
        metavar="NAME",
        action="append",
        default=[],
        help="a column or constant that plays no part; may be repeated",
    )
    add_same_solver(parser)


def run(arguments: argparse.Namespace) -> int:
    from hpcrobust.campaign.exchange.importing import import_results
    from hpcrobust.study import Study

    study, folder = Study.from_file(arguments.study), campaign_folder(arguments)
    imported = import_results(
        study,
        arguments.source,
        folder,
        ignore=arguments.ignore,
        sheet=arguments.sheet,
        same_solver=arguments.same_solver,
    )
    parts = Counter(result.component for result in imported.added if study.is_system)
    details = [f"{count} of {name}" for name, count in parts.items()]
    if failed := sum(result.outputs is None for result in imported.added):
        details.append(f"{failed} failed")
    summary = f"Imported {len(imported.added)} result(s) into {folder}"
    print(f"{summary} ({', '.join(details)})." if details else f"{summary}.")
    if imported.known:
        print(f"The campaign had {imported.known} of them already.")
    for note in imported.notes:
        print(printable(note))
    return 0
