"""Run each solver once at the nominal design, and show all that a user needs to mend it."""

import math
import os
import shlex
import shutil
import signal
import sys
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from hpcrobust.errors import CampaignError
from hpcrobust.simulators import Outcome, evaluate
from hpcrobust.simulators.folder import STDERR, STDOUT, solver_inputs, template_values
from hpcrobust.simulators.logs import tail
from hpcrobust.simulators.nominal import nominal_point
from hpcrobust.simulators.outputs import read_outputs
from hpcrobust.simulators.placeholders import fill, format_value
from hpcrobust.simulators.runnable import template_placeholders
from hpcrobust.study import Study
from hpcrobust.study.component import Component
from hpcrobust.text import printable

_MOST_PLACEHOLDERS_SHOWN = 20


def rehearse(study: Study, *, keep: bool) -> None:
    """Raise ``CampaignError`` at the first solver that fails, and leave its folder to look at."""
    # Beside the study, where a compute node that `srun` picks can see it too.
    beside = study.directory if os.access(study.directory, os.W_OK) else None
    scratch = Path(tempfile.mkdtemp(prefix="hpcrobust-check-", dir=beside))
    # The solver has a session of its own, so only an exception here ends it.
    signals = [n for n in (signal.SIGTERM, signal.SIGHUP) if signal.getsignal(n) == signal.SIG_DFL]
    handlers = {number: signal.signal(number, lambda n, _: sys.exit(128 + n)) for number in signals}
    try:
        _show_objective(study, _run_all(study, scratch))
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


def _run_all(study: Study, scratch: Path) -> dict[str, float]:
    point = nominal_point(study)
    results: dict[str, float] = {}
    uses = [(component, use) for component in study.components.values() for use in component.uses]
    for number, (component, use) in enumerate(uses, 1):
        title = f"{component.name} ({use.name})" if use.name else component.name
        folder = scratch / ".".join(filter(None, (component.name, use.name)))
        fed = zip(component.inputs, use.variables, strict=True)
        inputs = solver_inputs(study, component, {name: point[source] for name, source in fed})
        print(f"\nRunning {title if study.is_system else 'the solver'} at the nominal design")
        _show("inputs", _pairs(inputs))
        _show("templates", _fillings(study, component, inputs))
        outcome = evaluate(study, component.name, inputs, folder, number)
        _show("command", [shlex.join(outcome.command)] if outcome.command else [])
        _show("time", [f"{outcome.seconds:.2f} s"])
        _show("outputs", _pairs(outcome.outputs))
        if outcome.status != "done":
            _show_failure(study, component, outcome, folder)
            verdict = "would be tried again" if outcome.status == "retry" else "failed"
            raise CampaignError(f"{study.key_of(component.name)} {verdict}: {outcome.reason}")
        results |= {use.label(name): value for name, value in outcome.outputs.items()}
    return point | results


def _fillings(study: Study, component: Component, inputs: Mapping[str, Any]) -> list[str]:
    values = template_values(inputs, study.directory)
    kept, filled = [], []
    for where, match in template_placeholders(study, component):
        if match["name"] in values:
            filled.append(f"{where}: {match[0]} becomes {fill(match, values)}")
        else:
            kept.append(f"{where}: {match[0]} is no input, and stays as it is")
    lines = kept + filled
    more = len(lines) - _MOST_PLACEHOLDERS_SHOWN
    return lines[:_MOST_PLACEHOLDERS_SHOWN] + [f"and {more} more"] * (more > 0)


def _show_failure(study: Study, component: Component, outcome: Outcome, folder: Path) -> None:
    if outcome.exit_status is None:
        if study.slurm.prologue:
            _show("note", ["This ran here, without the [slurm] prologue: run those lines first."])
        return
    found, misses = read_outputs(component.simulator, folder)
    _show("found", _pairs(found))
    _show("missing", dict.fromkeys(miss.problem for miss in misses.values()))
    for file in dict.fromkeys([*(miss.file for miss in misses.values()), STDOUT, STDERR]):
        if lines := tail(folder / file).splitlines():
            _show("", [f"The end of {file}:", *(f"| {line}" for line in lines)])
    _show("folder", [", ".join(sorted(path.name for path in folder.iterdir())[:30])])


def _show_objective(study: Study, results: Mapping[str, float]) -> None:
    if study.system:
        return
    values, goal = {**study.numeric_constants, **results}, study.objective
    value = float(goal.formula(values))
    print(f"\nAt this design, {goal.formula.text} = {value:.6g} {goal.unit}".rstrip())
    if not math.isfinite(value):
        print("Warning: that is no finite number. Look at the formula and the outputs.")
    for constraint in goal.constraints:
        print(
            f"{constraint.require} {'holds' if constraint.violation(values) <= 0 else 'is broken'}"
        )


def _pairs(values: Mapping[str, Any]) -> list[str]:
    return [f"{name} = {format_value(value)}" for name, value in values.items()]


def _show(label: str, lines: Iterable[str]) -> None:
    for index, line in enumerate(lines):
        print(f"  {'' if index else label:9}  {printable(line)}")
