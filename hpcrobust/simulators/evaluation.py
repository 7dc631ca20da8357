"""One evaluation: fill the folder, run the solver, judge what it left."""

from __future__ import annotations

import signal
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from hpcrobust.simulators import dakota
from hpcrobust.simulators.command import build_command, build_environment
from hpcrobust.simulators.folder import STDERR, STDOUT, prepare_folder, result_files, solver_inputs
from hpcrobust.simulators.logs import find_phrase, tail
from hpcrobust.simulators.outputs import read_outputs
from hpcrobust.simulators.process import run_process
from hpcrobust.tables.numbers import shorten
from hpcrobust.text import printable

if TYPE_CHECKING:
    from hpcrobust.study import Study
    from hpcrobust.study.simulator import Simulator

_LONGEST_REASON = 400


@dataclass(frozen=True)
class Outcome:
    """How an evaluation ended. Only one that is "done" has outputs."""

    status: Literal["done", "failed", "retry"]
    outputs: dict[str, float] = field(default_factory=dict)
    reason: str = ""
    log_tail: str = ""
    exit_status: int | None = None  # negative for a signal; None if the solver never started
    timed_out: bool = False
    seconds: float = 0.0
    command: tuple[str, ...] = ()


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
    ending = run_process(command, folder, environment, simulator.timeout, on_start)
    outcome = Outcome(
        "failed",
        reason=_one_line(ending.start_error),
        exit_status=ending.exit_status,
        timed_out=ending.timed_out,
        seconds=time.monotonic() - start,
        command=command,
    )
    return outcome if ending.start_error else _judge(simulator, folder, outcome)


def _judge(simulator: Simulator, folder: Path, failure: Outcome) -> Outcome:
    printed, complained = tail(folder / STDOUT), tail(folder / STDERR)
    failure = replace(failure, log_tail="\n".join(filter(None, (printed, complained))))
    for name in (STDERR, STDOUT, *result_files(simulator)):
        if line := find_phrase(folder / name, simulator.retry_on):
            return replace(failure, status="retry", reason=_one_line(line))
    status = failure.exit_status or 0
    if failure.timed_out:
        return replace(failure, reason=f"timed out after {simulator.timeout:g} s (the timeout)")
    outputs, misses = read_outputs(simulator, folder)
    tolerated = simulator.protocol != "json" and dakota.tolerates(status)
    if not misses and (not status or tolerated):
        return replace(failure, status="done", outputs=outputs)
    causes = [_describe_exit(status)] if status else []
    if not status or tolerated:
        causes.append(next(iter(misses.values())).problem)
    if last_words := complained or (printed if status else ""):
        causes.append(last_words.splitlines()[-1])
    return replace(failure, reason=_one_line(": ".join(causes)))


def _describe_exit(status: int) -> str:
    if status > 0:
        return f"exit status {status}"
    return f"ended by signal {-status} ({signal.strsignal(-status)})"


def _one_line(text: str) -> str:
    return shorten(" ".join(printable(text).split()), _LONGEST_REASON)
