"""One start of a solver: fill the folder, run a step, judge what it left."""

from __future__ import annotations

import math
import signal
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from hpcrobust.files import FULL_DISK
from hpcrobust.simulators import verdict
from hpcrobust.simulators.background import QUIET_SECONDS
from hpcrobust.simulators.command import build_command, build_environment, named_files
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
from hpcrobust.simulators.process import Ending, Watch, run_process
from hpcrobust.simulators.start import Start, built_in, seed_of, template_values
from hpcrobust.simulators.traces import Traces, is_set_up, note_set_up
from hpcrobust.text import printable, shorten

if TYPE_CHECKING:
    from hpcrobust.study import Study

_LONGEST_REASON = 400


@dataclass(frozen=True)
class Outcome:
    """How a start ended. Only one that is "done" has outputs.

    A step before the last has "passed", and one that was asked to save its place has "saved".
    """

    status: Literal["done", "passed", "saved", "failed", "retry"]
    outputs: dict[str, Output] = field(default_factory=dict)
    reason: str = ""
    log_tail: str = ""
    exit_status: int | None = None  # negative for a signal; None if the solver never started
    timed_out: bool = False
    seconds: float = 0.0
    command: tuple[str, ...] = ()
    left_running: tuple[str, ...] = ()  # idle programs that the command left behind
    gradients: Derivatives = field(default_factory=dict)
    step_seconds: tuple[float, ...] = ()  # from `evaluate`
    used_srun: bool = False
    lacked_room: bool = False  # its folder could not be set up, since the disk was full


def evaluate(
    study: Study,
    component: str,
    inputs: Mapping[str, Any],
    folder: Path,
    evaluation_id: int,
    start_step: Callable[[SolverRun, Start], Outcome] | None = None,
) -> Outcome:
    """Run all of a solver's steps here, as far as the first that does not pass."""
    run, times = SolverRun(study, component, inputs, folder, evaluation_id), list[float]()
    for position in range(len(run.simulator.sequence)):
        outcome = (start_step or SolverRun.start)(run, Start(position, run_seconds=sum(times)))
        times.append(outcome.seconds)
        if outcome.status != "passed":
            break
    reason = run.simulator.sequence[position].label(outcome.reason)
    return replace(outcome, reason=reason, seconds=sum(times), step_seconds=tuple(times))


class SolverRun:
    """One run of a component's solver in ``folder``, which may take several starts."""

    def __init__(
        self,
        study: Study,
        component: str,
        inputs: Mapping[str, Any],
        folder: Path,
        evaluation_id: int,
    ) -> None:
        self._study, self._component = study, study.components[component]
        self.simulator, self.folder = self._component.simulator, folder.absolute()
        self._id, self._seed = evaluation_id, seed_of(study, evaluation_id)
        self._values = solver_inputs(study, self._component, inputs)
        self._varying = {name: value for name, value in self._values.items() if name in inputs}
        self._named = named_files(self.simulator, study.directory, self.folder)

    @property
    def is_set_up(self) -> bool:
        return is_set_up(self.folder, self._varying)

    def start(
        self,
        start: Start,
        *,
        save_after: float = math.inf,
        on_start: Callable[[int], object] | None = None,
    ) -> Outcome:
        """Start one step and wait for it. A solver's fault is never raised.

        After ``save_after`` seconds it gets its checkpoint's signal, or else SIGTERM.
        ``on_start`` gets the solver's process id, which is also that of its process group.
        The timeout, or an exception in this thread, ends the solver and all that it started.
        """
        simulator, folder, step = self.simulator, self.folder, self.simulator.sequence[start.step]
        try:
            if not self.is_set_up:
                self._set_up(start.round)
            traces = Traces(folder, result_files(simulator), step.name)
            words = step.command_for(is_repeat=traces.number > 1, is_fallback=start.is_fallback)
            command = self._command(words, traces.number)
        except (OSError, ValueError) as error:
            reason = _one_line(f"the run could not be set up: {error}")
            return Outcome(
                "failed", {}, reason, lacked_room=getattr(error, "errno", 0) in FULL_DISK
            )
        environment = build_environment(simulator, self._study.directory, command, folder)
        environment |= {"HPCROBUST_SEED": str(self._seed), "HPCROBUST_ATTEMPT": str(traces.number)}
        began = time.monotonic()
        ending = run_process(command, folder, environment, self._watch(start, save_after), on_start)
        outcome = Outcome(
            "failed",
            reason=_one_line(ending.start_error),
            log_tail="\n".join(filter(None, (tail(folder / STDOUT), tail(folder / STDERR)))),
            exit_status=ending.exit_status,
            timed_out=ending.timed_out,
            seconds=time.monotonic() - began,
            command=command,
            left_running=ending.leftovers.names,
            used_srun=ending.used_srun,
        )
        try:
            return outcome if ending.start_error else self._judge(start, traces, ending, outcome)
        except OSError as error:
            reason = _one_line(f"its folder cannot be used: {error}")
            return replace(outcome, reason=reason, lacked_room=error.errno in FULL_DISK)

    def _set_up(self, round_: int) -> None:
        study, values = self._study, self._values
        fillings = template_values(study, self.simulator, values, self._id)
        prepare_folder(study, self._component, values, fillings, self.folder, self._id)
        # Now for all steps, or a later one's copy would replace what an earlier one has made.
        for step in self.simulator.sequence:
            for words in step.commands.values():
                self._command(words, 1)
        self._named.bring()
        note_set_up(self.folder, self._varying, round_)

    def _command(self, words: tuple[str, ...], attempt: int) -> tuple[str, ...]:
        values = built_in(self._study, self._values, seed=self._seed, attempt=attempt)
        return build_command(self.simulator, words, values, self._named)

    def _time_left(self, start: Start) -> tuple[float, float]:
        """The seconds that this start may take, and the timeout that leaves it those."""
        whole = self.simulator.timeout_at(self._values) or math.inf
        own = self.simulator.sequence[start.step].timeout or math.inf
        return min((whole - start.run_seconds, whole), (own - start.step_seconds, own))

    def _watch(self, start: Start, save_after: float) -> Watch:
        simulator, step = self.simulator, self.simulator.sequence[start.step]
        # What a function has returned is final, whatever it leaves running.
        rules = [rule for rule in simulator.outputs.values() if not simulator.python or rule.file]
        return Watch(
            self._time_left(start)[0],
            {self.folder / file_of(simulator, rule) for rule in rules},
            simulator.tolerate,
            save_after,
            signal.Signals[f"SIG{step.checkpoint.signal if step.checkpoint else 'TERM'}"],
            step.restarts,
        )

    def _judge(self, start: Start, traces: Traces, ending: Ending, ended: Outcome) -> Outcome:
        simulator, step = self.simulator, self.simulator.sequence[start.step]
        traces.finish()
        for path in self._named.changed():
            reason = f"{path} changed during the run, and all runs share it. List it under `files`"
            return replace(ended, reason=reason)
        if ending.was_asked_to_save and not ending.timed_out:
            return replace(ended, status="saved")
        files = [self.folder / STDERR, self.folder / STDOUT, *traces.written()]
        if line := verdict.find_in(files, (*simulator.retry_on, *step.retry_on)):
            traces.undo(is_first_step=not start.step)
            return replace(ended, status="retry", reason=_one_line(line))
        if reason := self._fault(start, files, ending, ended.command):
            return replace(ended, reason=reason)
        if step is not simulator.sequence[-1]:
            return replace(ended, status="passed")
        return self._read(ended, traces.gather([each.name for each in simulator.sequence[:-1]]))

    def _fault(
        self, start: Start, files: list[Path], ending: Ending, command: tuple[str, ...]
    ) -> str:
        """Why the step did not finish, whatever it has written; empty if it did."""
        simulator, step, left = (
            self.simulator,
            self.simulator.sequence[start.step],
            ending.leftovers,
        )
        if ending.timed_out:
            where = ", in the background" if left.unfinished else ""
            return f"timed out after {self._time_left(start)[1]:g} s (the timeout){where}"
        if line := verdict.find_in(files, (*simulator.fail_on, *step.fail_on)):
            return _one_line(f"fail_on: {line}")
        if ending.exit_status:
            reason, advice = verdict.explain(ending.exit_status, "", self.folder, command)
            return _one_line(reason) + advice
        # A log or table may always gain a line, while a JSON or Dakota file is whole or unreadable.
        if left.unfinished or (left.names and (simulator.reads_logs or simulator.steps)):
            return _describe_leftovers(left.names)
        return _one_line(verdict.breakdown(files, command, simulator.tolerate))

    def _read(self, ended: Outcome, stale: list[str]) -> Outcome:
        simulator, folder = self.simulator, self.folder
        outputs, misses = read_outputs(simulator, folder, self._study.axes)
        if misses and ended.left_running:
            return replace(ended, reason=_describe_leftovers(ended.left_running))
        for miss in misses.values():
            is_stale = miss.file in stale
            problem = f"only an interrupted start wrote {miss.file}" if is_stale else miss.problem
            reason, advice = verdict.explain(0, problem, folder, ended.command)
            return replace(ended, reason=_one_line(reason) + advice)
        if reason := verdict.cut_file(simulator, folder) or verdict.broken_bounds(
            simulator, outputs
        ):
            return replace(ended, reason=reason)
        self._named.tidy()
        slopes = simulator.gradients and read_gradients(self._study, self._component, folder)
        return replace(ended, status="done", outputs=outputs, gradients=slopes[0] if slopes else {})


def _describe_leftovers(names: tuple[str, ...]) -> str:
    return _one_line(
        f"the command returned with {', '.join(names)} still running in the background, idle for "
        f"{QUIET_SECONDS:g} s. Make the command wait for the solver, or name a helper in `tolerate`"
    )


def _one_line(text: str) -> str:
    return shorten(" ".join(printable(text).split()), _LONGEST_REASON)
