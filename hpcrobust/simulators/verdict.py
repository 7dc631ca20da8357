"""Whether a solver that has ended did its work, and if not, why."""

from __future__ import annotations

import math
import re
import shutil
import signal
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcrobust.simulators.folder import STDERR, STDOUT, file_of
from hpcrobust.simulators.logs import find_phrase, line_around, tail, windows

if TYPE_CHECKING:
    from hpcrobust.study.simulator import Simulator

# What is printed when work breaks off and the exit status may still be 0: a solver's own habit, or
# that of a script which goes on to its next line.
_BROKEN_OFF = (
    *("simulation(s) aborted", "Timestep too small"),  # ngspice
    *(" *ERROR in ", " *ERROR: ", " *ERROR reading"),  # CalculiX
    *("THE ANALYSIS HAS NOT BEEN COMPLETED", "Abaqus/Analysis exited with error"),
    *("FOAM FATAL", "USER FATAL MESSAGE", "E r r o r   t e r m i n a t i o n"),
    *("MPI_ABORT was invoked", "forrtl: severe", "Fortran runtime error"),
    *("Segmentation fault", "(core dumped)", "No space left on device", "Disk quota exceeded"),
)
# Python also prints this for an error that it handles, and has an exit status for those that it
# does not. So this counts only where a shell stands between.
_TRACEBACK = "Traceback (most recent call last)"
_WINDOWS_SEARCHED = 16  # at the end of each file
_BLOCK_BYTES = 4096  # a write to a full disk stops at a multiple of this
_SLACK = 0.02  # of the bounds' width, for a solver's numerical error
_NOISE_DEVIATIONS = 6
_FAILED_IMPORT = re.compile(r"(?:ModuleNotFoundError|ImportError): ")
_SUBMITTED = re.compile(r"\bsubmitted\b|\bin the background\b", re.IGNORECASE)


def find_in(files: Iterable[Path], phrases: Sequence[str]) -> str | None:
    return next(filter(None, (find_phrase(path, phrases) for path in files)), None)


def breakdown(files: Iterable[Path], command: Sequence[str], tolerated: Sequence[str]) -> str:
    """The line, if any, in which a solver that exited with 0 says that it did not finish."""
    phrases = (*_BROKEN_OFF, *[_TRACEBACK] * (not _is_python(command[0])))
    for path in files:
        for text in islice(windows(path), _WINDOWS_SEARCHED):
            for phrase in phrases:
                line = line_around(text, place) if (place := text.rfind(phrase)) >= 0 else ""
                if line and not any(words.lower() in line.lower() for words in tolerated):
                    return f"it broke off: {path.name} says: {line}"
    return ""


def cut_file(simulator: Simulator, folder: Path) -> str:
    """A log or table that was cut short while the disk was full, if only for a moment."""
    for rule in simulator.outputs.values():
        path = folder / file_of(simulator, rule)
        size = path.stat().st_size if (rule.regex or rule.column) and path.is_file() else 0
        if size and not size % _BLOCK_BYTES:
            with path.open("rb") as file:
                file.seek(size - _BLOCK_BYTES)
                block = file.read()
            if b"\n" in block and b"\0" not in block and not block.endswith(b"\n"):
                return f"{path.name} is cut off in mid-line, as when the disk is full"
    return ""


def broken_bounds(simulator: Simulator, outputs: Mapping[str, Any]) -> str:
    """An output that lies further outside its ``bounds`` than the solver's error can explain."""
    for name, output in outputs.items():
        if not (bounds := simulator.outputs[name].bounds):
            continue
        low, high = bounds
        # With one end open only the other gives a scale, and an end at 0 gives none.
        ends = [abs(end) for end in bounds if math.isfinite(end)]
        scale = high - low if len(ends) == 2 else sum(ends) or math.inf
        noise = simulator.noise if isinstance(simulator.noise, float) else scale / _NOISE_DEVIATIONS
        slack = _SLACK * scale + _NOISE_DEVIATIONS * noise
        for value in output if isinstance(output, list) else [output]:
            if isinstance(value, float) and (value < low - slack or value > high + slack):
                return (
                    f"output '{name}' reaches {value:g}, outside its bounds [{low:g}, {high:g}]. "
                    "Are they in the solver's unit?"
                )
    return ""


def explain(status: int, problem: str, folder: Path, command: Sequence[str]) -> tuple[str, str]:
    """Why a solver failed, by its exit status or else ``problem``, and any advice."""
    printed, complained = tail(folder / STDOUT), tail(folder / STDERR)
    causes = [_describe_exit(status) if status else problem]
    if last_words := complained or (printed if status else ""):
        causes.append(last_words.splitlines()[-1])
    advice = ""
    if _FAILED_IMPORT.match(causes[-1]):
        program = shutil.which(command[0]) or command[0]
        python = program if _is_python(program) else "the Python that the command starts"
        advice = (
            f". It ran under {python}: install the package there, or give a `command` that "
            'starts another Python, such as "/path/to/python solver.py {input} {output}"'
        )
    elif not status and _SUBMITTED.search(printed):
        advice = (
            ". If the command only submits a job to run in the background, make it wait: "
            "`sbatch --wait`, or `interactive` for Abaqus"
        )
    return ": ".join(causes), advice


def _is_python(program: str) -> bool:
    return Path(program).name.startswith("python") or program.endswith(".py")


def _describe_exit(status: int) -> str:
    if status > 0:
        return f"exit status {status}"
    return f"ended by signal {-status} ({signal.strsignal(-status)})"
