"""Run each solver once at the nominal design, and show all that a user needs to mend it."""

import math
import os
import shlex
import shutil
import signal
import sys
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hpcrobust.campaign.controller.usage import describe_cost
from hpcrobust.cli.gradient_check import check_gradients
from hpcrobust.errors import CampaignError
from hpcrobust.optimize.problem.inputs import Inputs
from hpcrobust.optimize.problem.space import Space
from hpcrobust.simulators import Outcome, evaluate
from hpcrobust.simulators.background import QUIET_SECONDS
from hpcrobust.simulators.evaluation import SolverRun
from hpcrobust.simulators.folder import (
    STDERR,
    STDOUT,
    solver_inputs,
    template_placeholders,
)
from hpcrobust.simulators.gradients import read_gradients
from hpcrobust.simulators.logs import find_line, tail
from hpcrobust.simulators.nominal import nominal_design, nominal_point
from hpcrobust.simulators.outputs import Output, OutputReader
from hpcrobust.simulators.placeholders import fill, format_value
from hpcrobust.simulators.reading.sources import Citation
from hpcrobust.simulators.start import Start, template_values
from hpcrobust.study import Study
from hpcrobust.study.component import Component
from hpcrobust.text import printable, shorten
from hpcrobust.vectors import gathered

_MOST_PLACEHOLDERS_SHOWN = 20
_MOST_ELEMENTS_SHOWN = 6
_MOST_FILES_SHOWN = 30
_LONGEST_QUOTE = 100
_SECONDS_TO_GET_GOING = 0.5  # before a solver is interrupted
_RESTART_ERROR = 1e-3  # a restart file may hold fewer digits than the solver


def rehearse(study: Study, *, keep: bool) -> None:
    """Raise ``CampaignError`` at the first solver that fails, and leave its folder to look at."""
    # Beside the study, where a compute node that `srun` picks can see it too.
    beside = study.directory if os.access(study.directory, os.W_OK) else None
    scratch = Path(tempfile.mkdtemp(prefix="hpcrobust-check-", dir=beside))
    # The solver has a session of its own, so only an exception here ends it.
    signals = [n for n in (signal.SIGTERM, signal.SIGHUP) if signal.getsignal(n) == signal.SIG_DFL]
    handlers = {number: signal.signal(number, lambda n, _: sys.exit(128 + n)) for number in signals}
    try:
        times: list[tuple[str, float]] = []
        _show_objective(study, _run_all(study, scratch, times))
        print(f"\n{describe_cost(study, times)}")
    except CampaignError:
        keep = True
        raise
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if keep:
            print(f"\nThe solver's files are in {scratch}")
        else:
            shutil.rmtree(scratch, ignore_errors=True)


def _run_all(study: Study, scratch: Path, times: list[tuple[str, float]]) -> dict[str, Output]:
    """``times`` gets the component and the seconds of each run."""
    point = nominal_point(study, _design_within_rules(study))
    results: dict[str, Output] = {}
    uses = [(component, use) for component in study.components.values() for use in component.uses]
    for number, (component, use) in enumerate(uses, 1):
        title = f"{component.name} ({use.name})" if use.name else component.name
        folder = scratch / ".".join(filter(None, (component.name, use.name)))
        fed = zip(component.inputs, use.variables, strict=True)
        inputs = solver_inputs(study, component, {name: point[source] for name, source in fed})
        print(f"\nRunning {title if study.is_system else 'the solver'} at the nominal design")
        outcome = _run_one(study, component, inputs, folder, number)
        times.append((component.name, outcome.seconds))
        results |= {use.label(name): value for name, value in outcome.outputs.items()}
        if use is component.uses[0]:
            if component.simulator.gradients:
                _try_gradients(study, component, inputs, outcome, folder)
            _try_restarts(study, component, inputs, outcome, folder, number)
            _try_cheap_levels(study, component, inputs, outcome, folder)
    return {**point, **results}


def _run_one(
    study: Study, component: Component, inputs: Mapping[str, Any], folder: Path, number: int = 1
) -> Outcome:
    _show("inputs", _pairs(gathered(inputs)))
    _show("templates", _fillings(study, component, inputs, number))
    outcome = evaluate(study, component.name, inputs, folder, number, _run_step)
    _show("outputs", _outputs(component, outcome.outputs))
    if outcome.status != "done":
        _show_failure(study, component, outcome, folder)
        verdict = "would be tried again" if outcome.status == "retry" else "failed"
        raise CampaignError(f"{study.key_of(component.name)} {verdict}: {outcome.reason}")
    reader = OutputReader(component.simulator, folder, study.axes)
    _show("read from", _citations(reader, folder))
    _show("warning", _warnings(outcome))
    return outcome


def _run_step(run: SolverRun, start: Start, save_after: float = math.inf) -> Outcome:
    step = run.simulator.sequence[start.step]
    _show("step", [step.name] * bool(step.name))
    outcome = run.start(start, save_after=save_after)
    _show("command", [shlex.join(outcome.command)] if outcome.command else [])
    _show("time", [f"{outcome.seconds:.2f} s"])
    return outcome


def _try_restarts(
    study: Study,
    component: Component,
    inputs: dict[str, Any],
    unbroken: Outcome,
    folder: Path,
    number: int,
) -> None:
    def interrupted(run: SolverRun, start: Start) -> Outcome:
        if not run.simulator.sequence[start.step].restarts:
            return run.start(start)
        halfway = max(unbroken.step_seconds[start.step] / 2, _SECONDS_TO_GET_GOING)
        first, again = _run_step(run, start, halfway), _run_step(run, start)
        if first.status == "saved" or again.exit_status != 0:
            return again
        _show("note", ["It ended too soon to be interrupted, so its restart had nothing to do."])
        return first

    if not any(step.restarts for step in component.simulator.sequence):
        return
    print("\nRunning it again, with an interruption halfway and a restart")
    place, key = folder.with_name(f"{folder.name}-restart"), study.key_of(component.name)
    outcome = evaluate(study, component.name, inputs, place, number, interrupted)
    _show("outputs", _outputs(component, outcome.outputs))
    if outcome.status != "done":
        _show_failure(study, component, outcome, place)
        raise CampaignError(f"{key} failed after a restart: {outcome.reason}")
    for name, before in unbroken.outputs.items() if not component.simulator.noise else ():
        gap = np.abs(np.subtract(outcome.outputs[name], before))
        if np.any(gap > _RESTART_ERROR * np.max(np.abs(np.nan_to_num(before)))):
            raise CampaignError(f"{key} gives another '{name}' after a restart than without one")


def _try_cheap_levels(
    study: Study, component: Component, inputs: dict[str, Any], last: Outcome, folder: Path
) -> None:
    if not (fidelity := component.simulator.fidelity):
        return
    for position, level in enumerate(fidelity.levels[:-1]):
        print(printable(f"\nRunning it again with {fidelity.input} = {format_value(level)}"))
        place = folder.with_name(f"{folder.name}-level-{position}")
        outcome = _run_one(study, component, inputs | {fidelity.input: level}, place)
        stated = (
            fidelity.costs
            and f", and {fidelity.costs[position] / fidelity.costs[-1]:.2g} is stated"
        )
        _show("cost", [f"{outcome.seconds / last.seconds:.2g} of the last level's{stated or ''}"])
        if outcome.outputs == last.outputs:
            _show("warning", [f"The outputs are the last level's. Is '{fidelity.input}' used?"])


def _try_gradients(
    study: Study, component: Component, inputs: dict[str, Any], first: Outcome, folder: Path
) -> None:
    key, problems = study.key_of(component.name), read_gradients(study, component, folder).problems
    if problems or not first.gradients:
        cause = problems[0] if problems else "none is by one of its inputs, or none is finite"
        raise CampaignError(f"{key} gave no usable gradients: {cause}")
    print("\nComparing its gradients with finite differences, at one more run for each input")

    def run(name: str, moved: dict[str, Any]) -> Outcome:
        place = folder.with_name(f"{folder.name}-step-{component.inputs.index(name)}")
        return evaluate(study, component.name, moved, place, 1)

    found = check_gradients(Inputs(component, Space(study), study), inputs, first, run)
    _show("agree", [f"{found.agreed} of {found.agreed + len(found.disagreements)} derivatives"])
    _show("disagree", found.disagreements)
    _show("unchecked", found.unchecked)
    for output in component.outputs:
        if left := [x for x in component.inputs if x not in first.gradients.get(output, {})]:
            _show("not given", [f"{output} by {', '.join(left)}"])
    if found.disagreements and not component.simulator.noise:
        raise CampaignError(f"{key} has a gradient that disagrees: {found.disagreements[0]}")


def _design_within_rules(study: Study) -> dict[str, float]:
    space, design = Space(study), nominal_design(study)
    if space.rules:
        middle = space.to_designs(np.array(list(design.values())))
        allowed = space.snap(middle) if space.start is None else space.start
        design = dict(zip(design, space.exact_values(allowed).tolist(), strict=True))
    return design


def _fillings(
    study: Study, component: Component, inputs: Mapping[str, Any], number: int
) -> list[str]:
    values = template_values(study, component.simulator, inputs, number)
    kept, filled = [], []
    for where, match in template_placeholders(study, component):
        if match["name"] in values:
            filled.append(
                f"{where}: {match[0]} becomes {shorten(fill(match, values), _LONGEST_QUOTE)}"
            )
        else:
            kept.append(f"{where}: {match[0]} is no input, and stays as it is")
    lines = kept + filled
    more = len(lines) - _MOST_PLACEHOLDERS_SHOWN
    return lines[:_MOST_PLACEHOLDERS_SHOWN] + [f"and {more} more"] * (more > 0)


def _citations(reader: OutputReader, folder: Path) -> Iterator[str]:
    for name in reader.outputs:
        if name in reader.gaps:
            yield f"{name}: nowhere, which `optional` allows: {reader.gaps[name].problem}"
            continue
        citation = reader.citations[name]
        first, last, text = _locate(citation, folder / citation.file)
        lines = f"line {last}" if first == last else f"lines {first} to {last}"
        place = ", ".join(filter(None, (citation.file, lines if last else "", citation.remark)))
        yield f"{name}: {place}"
        yield from [f"| {shorten(text.expandtabs(), _LONGEST_QUOTE)}"] * bool(text)


def _locate(citation: Citation, path: Path) -> tuple[int, int, str]:
    if citation.lines:
        return *citation.lines, citation.text
    number, text = find_line(path, citation.text)
    return number, number, text


def _warnings(outcome: Outcome) -> Iterator[str]:
    if outcome.left_running:
        yield f"The command left {', '.join(outcome.left_running)} running in the background."
        yield f"Each run waits {QUIET_SECONDS:g} s for that, unless `tolerate` names it."


def _show_failure(study: Study, component: Component, outcome: Outcome, folder: Path) -> None:
    if outcome.exit_status is None:
        if study.slurm.prologue:
            _show("note", ["This ran here, without the [slurm] prologue: run those lines first."])
        return
    reader = OutputReader(component.simulator, folder, study.axes)
    misses = reader.misses
    _show("found", _outputs(component, reader.outputs))
    _show("read from", _citations(reader, folder))
    _show("missing", dict.fromkeys(miss.problem for miss in misses.values()))
    for file in dict.fromkeys([*(miss.file for miss in misses.values()), STDOUT, STDERR]):
        if lines := tail(folder / file).splitlines():
            _show("", [f"The end of {file}:", *(f"| {line}" for line in lines)])
    _show("folder", [", ".join(sorted(path.name for path in folder.iterdir())[:_MOST_FILES_SHOWN])])


def _show_objective(study: Study, results: Mapping[str, Output]) -> None:
    if study.system:
        return
    values, goal = {**study.numeric_constants, **results}, study.objective
    print()
    for _, formula, unit in goal.goals:
        value = float(formula(values))
        print(f"At this design, {formula.text} = {value:.6g} {unit}".rstrip())
        if not math.isfinite(value):
            print("Warning: that is no finite number. Look at the formula and the outputs.")
    for constraint in goal.constraints:
        held = np.atleast_1d(constraint.violation(values)) <= 0
        share = f" in {np.sum(~held)} of {held.size} elements" if held.size > 1 else ""
        print(f"{constraint.require} {'holds' if held.all() else f'is broken{share}'}")


def _outputs(component: Component, outputs: Mapping[str, Output]) -> list[str]:
    rules = component.simulator.outputs
    return _pairs({name: rules[name].natural(output) for name, output in outputs.items()})


def _pairs(values: Mapping[str, Any]) -> list[str]:
    return [f"{name} = {_abridged(value)}" for name, value in values.items()]


def _abridged(value: Any) -> str:
    if not isinstance(value, list):
        return f"{value:.6g}" if isinstance(value, complex) else format_value(value)
    if len(value) > _MOST_ELEMENTS_SHOWN:
        first = ", ".join(map(_abridged, value[:3]))
        return f"[{first}, ..., {_abridged(value[-1])}] ({len(value)} values)"
    is_complex = value and isinstance(value[0], complex)
    return f"[{', '.join(map(_abridged, value))}]" if is_complex else format_value(value)


def _show(label: str, lines: Iterable[str]) -> None:
    for index, line in enumerate(lines):
        print(f"  {'' if index else label:9}  {printable(line)}")
