"""``hpcrobust init``"""

import argparse
import shlex
from pathlib import Path

from hpcrobust import templates

HELP = "Write a study that runs as it is."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "template",
        metavar="TEMPLATE",
        nargs="?",
        default=templates.DEFAULT_TEMPLATE,
        help=f"one of {', '.join(templates.find_templates())} (default: %(default)s)",
    )
    parser.add_argument("--dir", type=Path, default=Path(), help="where to write (default: here)")
    parser.add_argument("--list", action="store_true", help="describe the templates and exit")


def run(arguments: argparse.Namespace) -> int:
    if arguments.list:
        found = templates.find_templates()
        for name, folder in found.items():
            print(f"{name:{max(map(len, found))}}  {templates.describe_template(folder)}")
        return 0
    for path in templates.write_template(arguments.template, arguments.dir):
        print(f"Wrote {path}")
    study = shlex.quote(str(arguments.dir / templates.STUDY_FILE))
    print(f"\nNext:\n  hpcrobust check {study}\n  hpcrobust run {study}")
    return 0
