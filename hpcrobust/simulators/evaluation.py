"""One evaluation: fill the folder, run the solver, judge what it left."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from hpcrobust.files import FULL_DISK
from hpcrobust.simulators import verdict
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
from hpcrobust.simulators.logs import tail
from hpcrobust.simulators.outputs import Output, read_outputs
from hpcrobust.simulators.process import run_process
from hpcrobust.simulators.traces import Traces, is_set_up, note_set_up
from hpcrobust.text import printable, shorten

if TYPE_CHECKING:
    from hpcrobust.study import Study
    from hpcrobust.study.simulator import Simulator

_LONGEST_REASON = 400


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
    used_srun: bool = False
    lacked_room: bool = False  # its folder could not be set up, since the disk was full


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

    A folder in which it has started before is left as it is.
    ``on_start`` gets the solver's process id, which is also that of its process group.
    The timeout, or an exception in this thread, ends the solver and all that it started.
    """
    component = study.components[component_name]
    simulator, folder = component.simulator, folder.absolute()
    values = solver_inputs(study, component, inputs)
    varying = {name: value for name, value in values.items() if name in inputs}
    try:
        if is_new := not is_set_up(folder, varying):
            prepare_folder(study, component, values, folder, evaluation_id)
        command, named = build_command(simulator, study.directory, values, folder)
        if is_new:
            named.bring()
            note_set_up(folder, varying)
        traces = Traces(folder, result_files(simulator))
    except (OSError, ValueError) as error:
        reason = _one_line(f"the run could not be set up: {error}")
        return Outcome("failed", reason=reason, lacked_room=getattr(error, "errno", 0) in FULL_DISK)
    environment = build_environment(simulator, study.directory, command, folder)
    start, timeout = time.monotonic(), simulator.timeout_at(values)
    # What a function has returned is final, whatever it leaves running.
    rules = [rule for rule in simulator.outputs.values() if not simulator.python or rule.file]
    results = {folder / file_of(simulator, rule) for rule in rules}
    ending = run_process(
        command, folder, environment, timeout, on_start, results, simulator.tolerate
    )
    outcome = Outcome(
        "failed",
        reason=_one_line(ending.start_error),
        log_tail="\n".join(filter(None, (tail(folder / STDOUT), tail(folder / STDERR)))),
        exit_status=ending.exit_status,
        timed_out=ending.timed_out,
        seconds=time.monotonic() - start,
        command=command,
        left_running=ending.leftovers.names,
        used_srun=ending.used_srun,
    )
    if ending.start_error:
        return outcome
    for path in named.changed():
        reason = f"{path} changed during the run, and all runs share it. List it under `files`"
        return replace(outcome, reason=reason)
    files = [folder / STDERR, folder / STDOUT, *traces.written()]
    if line := verdict.find_in(files, simulator.retry_on):
        traces.undo()
        return replace(outcome, status="retry", reason=_one_line(line))
    if reason := _fault(simulator, folder, files, outcome, ending.leftovers, timeout):
        return replace(outcome, reason=reason)
    outcome = _read(study, simulator, folder, outcome, traces.set_aside_stale())
    if outcome.status == "done":
        named.tidy()
        if simulator.gradients:
            return replace(outcome, gradients=read_gradients(study, component, folder).gradients)
    return outcome


def _fault(
    simulator: Simulator,
    folder: Path,
    files: list[Path],
    ended: Outcome,
    leftovers: Leftovers,
    timeout: float | None,
) -> str:
    """Why the solver did not finish, whatever it has written; empty if it did."""
    if ended.timed_out:
        where = ", in the background" if leftovers.unfinished else ""
        return f"timed out after {timeout:g} s (the timeout){where}"
    if line := verdict.find_in(files, simulator.fail_on):
        return _one_line(f"fail_on: {line}")
    if ended.exit_status:
        reason, advice = verdict.explain(ended.exit_status, "", folder, ended.command)
        return _one_line(reason) + advice
    # A log or a table may always gain a line, while a JSON or Dakota file is whole or unreadable.
    if leftovers.unfinished or (leftovers.names and simulator.reads_logs):
        return _describe_leftovers(leftovers.names)
    return _one_line(verdict.breakdown(files, ended.command, simulator.tolerate))


def _read(
    study: Study, simulator: Simulator, folder: Path, ended: Outcome, stale: list[str]
) -> Outcome:
    outputs, misses = read_outputs(simulator, folder, study.axes)
    if misses and ended.left_running:
        return replace(ended, reason=_describe_leftovers(ended.left_running))
    for miss in misses.values():
        is_stale = miss.file in stale
        problem = f"only an interrupted start wrote {miss.file}" if is_stale else miss.problem
        reason, advice = verdict.explain(0, problem, folder, ended.command)
        return replace(ended, reason=_one_line(reason) + advice)
    if reason := verdict.cut_file(simulator, folder) or verdict.broken_bounds(simulator, outputs):
        return replace(ended, reason=reason)
    return replace(ended, status="done", outputs=outputs)


def _describe_leftovers(names: tuple[str, ...]) -> str:
    return _one_line(
        f"the command returned with {', '.join(names)} still running in the background, idle for "
        f"{QUIET_SECONDS:g} s. Make the command wait for the solver, or name a helper in `tolerate`"
    )


def _one_line(text: str) -> str:
    return shorten(" ".join(printable(text).split()), _LONGEST_REASON)
