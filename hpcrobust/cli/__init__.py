"""The ``hpcrobust`` command.

Each command is a module with ``HELP``, ``add_arguments(parser)`` and ``run(arguments)``. They
import numpy, pydantic, Zarr and Dask only inside ``run``, so that ``--help`` starts quickly.
"""

import argparse
import io
import os
import signal
import sys
from collections.abc import Callable, Sequence
from importlib import import_module

import hpcrobust
from hpcrobust.errors import CampaignError, InputError, refuse_windows, suggest
from hpcrobust.text import printable

COMMANDS = (
    *("init", "check", "run", "submit", "resume", "stop", "status"),
    *("result", "verify", "report", "export", "import", "bench"),
)
_WITH_SOLVERS = ("check", "run", "submit", "resume", "stop", "verify")


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    return run_guarded(lambda: _dispatch(sys.argv[1:] if argv is None else list(argv)))


def run_guarded(command: Callable[[], int]) -> int:
    """Turn the errors that a user can cause into a message and an exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Batch jobs log to files, often in an ASCII locale.
            stream.reconfigure(errors="backslashreplace", line_buffering=True)
    try:
        return command()
    except InputError as error:
        return _fail(str(error), 2)
    except CampaignError as error:
        return _fail(str(error), 1)
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except BrokenPipeError:
        # The reader has left, as `head` does. Python would complain again when it flushes.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 1)


def _dispatch(words: list[str]) -> int:
    if words == ["--version"]:
        print("hpcrobust", hpcrobust.__version__)
        return 0
    if words and not words[0].startswith("-") and words[0] not in COMMANDS:
        raise InputError(f"'{words[0]}' is no command. {suggest(words[0], COMMANDS)}")
    parser = argparse.ArgumentParser(
        prog="hpcrobust",
        description="Find the design with the best worst case, mean or yield, in few "
        "solver runs. Begin with: hpcrobust init",
        epilog="Exit status: 0 done, 1 the campaign failed, 2 bad input, 3 verify did not "
        "confirm, 128 + N after signal N.",
    )
    parser.add_argument("--version", action="store_true", help="show the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in words[:1] if words and words[0] in COMMANDS else COMMANDS:
        module = import_module(f"{__name__}.{'import_' if name == 'import' else name}")
        command = commands.add_parser(name, help=module.HELP, description=module.HELP)
        module.add_arguments(command)
        command.set_defaults(run_command=module.run)
    if not words:
        parser.print_help(sys.stderr)
        return 2
    arguments = parser.parse_args(words)
    if words[0] in _WITH_SOLVERS:
        refuse_windows()
    return int(arguments.run_command(arguments))


def _fail(message: str, status: int) -> int:
    print(f"hpcrobust: {printable(message)}", file=sys.stderr)
    return status
