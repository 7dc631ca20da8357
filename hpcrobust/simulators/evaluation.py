"""One evaluation: fill the folder, run the solver, judge what it left."""

from __future__ import annotations

import re
import shutil
import signal
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from hpcrobust.simulators import dakota
from hpcrobust.simulators.background import QUIET_SECONDS, Leftovers
from hpcrobust.simulators.command import build_command, build_environment
from hpcrobust.simulators.folder import (
    STDERR,
    STDOUT,
    file_of,
    prepare_folder,
    result_files,
    solver_inputs,
)
from hpcrobust.simulators.gradients import Derivatives, read_gradients
from hpcrobust.simulators.logs import find_phrase, tail
from hpcrobust.simulators.outputs import Output, read_outputs
from hpcrobust.simulators.process import run_process
from hpcrobust.text import printable, shorten

if TYPE_CHECKING:
    from hpcrobust.study import Study
    from hpcrobust.study.simulator import Simulator

_LONGEST_REASON = 400
_FAILED_IMPORT = re.compile(r"(?:ModuleNotFoundError|ImportError): ")
_SUBMITTED = re.compile(r"\bsubmitted\b|\bin the background\b", re.IGNORECASE)


@dataclass(frozen=True)
class Outcome:
    """How an evaluation ended. Only one that is "done" has outputs."""

    status: Literal["done", "failed", "retry"]
    outputs: dict[str, Output] = field(default_factory=dict)
    reason: str = ""
    log_tail: str = ""
    exit_status: int | None = None  # negative for a signal; None if the solver never started
    timed_out: bool = False
    seconds: float = 0.0
    command: tuple[str, ...] = ()
    left_running: tuple[str, ...] = ()  # idle programs that the command left behind
    gradients: Derivatives = field(default_factory=dict)


def evaluate(
    study: Study,
    component_name: str,
    inputs: Mapping[str, Any],
    folder: Path,
    evaluation_id: int,
    *,
    on_start: Callable[[int], object] | None = None,
) -> Outcome:
    """Run a component's solver in ``folder`` and wait for it. A solver's fault is never raised.

    ``on_start`` gets the solver's process id, which is also that of its process group.
    The timeout, or an exception in this thread, ends the solver and all that it started.
    """
    component = study.components[component_name]
    simulator, folder = component.simulator, folder.absolute()
    values = solver_inputs(study, component, inputs)
    try:
        prepare_folder(study, component, values, folder, evaluation_id)
        command = build_command(simulator, study.directory, values, folder)
    except (OSError, ValueError) as error:
        return Outcome("failed", reason=_one_line(f"the run could not be set up: {error}"))
    environment = build_environment(simulator, study.directory, command, folder)
    start = time.monotonic()
    ending = run_process(
        command,
        folder,
        environment,
        timeout := simulator.timeout_at(values),
        on_start,
        lambda: _unsettled_files(study, simulator, folder),
    )
    outcome = Outcome(
        "failed",
        reason=_one_line(ending.start_error),
        exit_status=ending.exit_status,
        timed_out=ending.timed_out,
        seconds=time.monotonic() - start,
        command=command,
        left_running=ending.leftovers.names,
    )
    if ending.start_error:
        return outcome
    outcome = _judge(study, simulator, folder, outcome, ending.leftovers, timeout)
    if outcome.status == "done" and simulator.gradients:
        return replace(outcome, gradients=read_gradients(study, component, folder).gradients)
    return outcome


def _unsettled_files(study: Study, simulator: Simulator, folder: Path) -> set[Path]:
    """The files with outputs, unless all are final. A log or table may always gain a line."""
    rules = simulator.outputs.values()
    may_grow = any(rule.regex or rule.column for rule in rules)
    if not may_grow and not read_outputs(simulator, folder, study.axes)[1]:
        return set()
    return {folder / file_of(simulator, rule) for rule in rules}


def _judge(
    study: Study,
    simulator: Simulator,
    folder: Path,
    failure: Outcome,
    leftovers: Leftovers,
    timeout: float | None,
) -> Outcome:
    printed, complained = tail(folder / STDOUT), tail(folder / STDERR)
    failure = replace(failure, log_tail="\n".join(filter(None, (printed, complained))))
    if line := _find_in_output(simulator, folder, simulator.retry_on):
        return replace(failure, status="retry", reason=_one_line(line))
    status = failure.exit_status or 0
    if failure.timed_out:
        where = ", in the background" if leftovers.unfinished else ""
        reason = f"timed out after {timeout:g} s (the timeout){where}"
        return replace(failure, reason=reason)
    if line := _find_in_output(simulator, folder, simulator.fail_on):
        return replace(failure, reason=_one_line(f"fail_on: {line}"))
    outputs, misses = read_outputs(simulator, folder, study.axes)
    if leftovers.unfinished or (leftovers.names and misses):
        return replace(failure, reason=_one_line(_describe_leftovers(leftovers)))
    tolerated = simulator.protocol != "json" and dakota.tolerates(status)
    if not misses and (not status or tolerated):
        return replace(failure, status="done", outputs=outputs)
    causes = [_describe_exit(status)] if status else []
    if not status or tolerated:
        causes.append(next(iter(misses.values())).problem)
    if last_words := complained or (printed if status else ""):
        causes.append(last_words.splitlines()[-1])
    advice = _advise(failure, printed, causes[-1])
    return replace(failure, reason=_one_line(": ".join(causes)) + advice)


def _find_in_output(simulator: Simulator, folder: Path, phrases: Sequence[str]) -> str | None:
    lines = (
        find_phrase(folder / name, phrases) for name in (STDERR, STDOUT, *result_files(simulator))
    )
    return next(filter(None, lines), None)


def _describe_leftovers(leftovers: Leftovers) -> str:
    return (
        f"the command returned with {', '.join(leftovers.names)} still running in the background, "
        f"unfinished and idle for {QUIET_SECONDS:g} s. Make the command wait for the solver"
    )


def _advise(failure: Outcome, printed: str, last_words: str) -> str:
    """A way out of the failures whose own message gives none."""
    if _FAILED_IMPORT.match(last_words):
        program = shutil.which(failure.command[0]) or failure.command[0]
        is_python = Path(program).name.startswith("python")
        python = program if is_python else "the Python that the command starts"
        return (
            f". It ran under {python}: install the package there, or give a `command` that "
            'starts another Python, such as "/path/to/python solver.py {input} {output}"'
        )
    if not failure.exit_status and _SUBMITTED.search(printed):
        return (
            ". If the command only submits a job to run in the background, make it wait: "
            "`sbatch --wait`, or `interactive` for Abaqus"
        )
    return ""


def _describe_exit(status: int) -> str:
    if status > 0:
        return f"exit status {status}"
    return f"ended by signal {-status} ({signal.strsignal(-status)})"


def _one_line(text: str) -> str:
    return shorten(" ".join(printable(text).split()), _LONGEST_REASON)
