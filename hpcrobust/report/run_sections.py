"""The report's sections on the runs and on the study, which need no recommendation."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby

from hpcrobust.campaign.controller.wording import format_core_hours, format_duration, format_values
from hpcrobust.campaign.store.campaign import Campaign
from hpcrobust.campaign.store.rows import Row
from hpcrobust.optimize.front.views import alone
from hpcrobust.report.provenance import provenance
from hpcrobust.report.run_plots import draw_timeline
from hpcrobust.report.sections import Section
from hpcrobust.report.usage import list_attempts
from hpcrobust.study import Study
from hpcrobust.study.variables import UncertainVariable
from hpcrobust.summary.blocks import Block, Paragraph, TextTable
from hpcrobust.summary.names import as_percent, goal, is_yield
from hpcrobust.summary.numbers import counted, percent

_MOST_FAILURES_LISTED = 100
_MOST_REASONS_LISTED = 10
_OUTCOMES = {"done": "gave a result", "failed": "failed in the solver"}


def run_sections(campaign: Campaign, core_hours: float) -> Iterator[Section]:
    yield _workers(campaign.rows, core_hours)
    yield _failures(campaign)
    yield _study(campaign.study)
    yield provenance(campaign)


def _workers(rows: Sequence[Row], core_hours: float) -> Section:
    attempts = list_attempts(rows)
    if not attempts:
        return Section("Workers", [Paragraph("No solver run has ended in this campaign.")])
    seconds = defaultdict(list)
    for attempt in attempts:
        outcome = f"{attempt.outcome}: {attempt.cause}" if attempt.cause else attempt.outcome
        step = f"{attempt.step}, " * bool(attempt.step)
        seconds[step + _OUTCOMES.get(outcome, outcome)].append(attempt.seconds)
    table = [[what, f"{len(s):,}", format_duration(sum(s))] for what, s in sorted(seconds.items())]
    total = sum(attempt.seconds for attempt in attempts)
    text = f"The solver ran for {format_duration(total)} in all"
    text += f", which took {format_core_hours(core_hours)}. " if core_hours else ". "
    if lost := [attempt.seconds for attempt in attempts if attempt.outcome == "lost"]:
        text += (
            f"Of that, {format_duration(sum(lost))} ({percent(sum(lost) / (total or 1))}) went to "
            f"{counted(len(lost), 'lost attempt')}. Lost attempts do not use up the budget."
        )
    else:
        text += "Nothing was lost to preemption or to a worker's end."
    blocks: list[Block] = [
        Paragraph(text),
        TextTable([["Outcome", "Attempts", "Solver time"], *table]),
    ]
    if several := [row for row in rows if row.earlier][-_MOST_FAILURES_LISTED:]:
        lines = [[str(row.id), _course(row)] for row in several]
        blocks.append(TextTable([["Run", "How its attempts ended"], *lines]))
    return Section("Workers", blocks, draw_timeline(attempts))


def _course(row: Row) -> str:
    ends = [(past.step, past.cause) for past in row.earlier]
    ends.append((row.step, row.status + " by the fallback" * row.fallback))
    counted_ends = ((*end, len([*repeats])) for end, repeats in groupby(ends))
    return "; ".join(
        f"{step}: " * bool(step) + how + f" × {count}" * (count > 1)
        for step, how, count in counted_ends
    )


def _failures(campaign: Campaign) -> Section:
    failed = [row for row in campaign.rows if row.status == "failed"]
    if not failed:
        return Section("Failed runs", [Paragraph("No run failed.")])
    text = f"{counted(len(failed), 'run')} failed. Kept logs are under evaluations/, by run number."
    blocks: list[Block] = [Paragraph(text)]
    if len(failed) > _MOST_FAILURES_LISTED:
        reasons = Counter(row.reason for row in failed).most_common(_MOST_REASONS_LISTED)
        blocks += [
            TextTable(
                [["Commonest reasons", "Runs"], *([reason, f"{n:,}"] for reason, n in reasons)]
            ),
            Paragraph(
                f"The first {_MOST_FAILURES_LISTED} follow. hpcrobust export lists them all."
            ),
        ]
    rows = [
        [
            str(row.id),
            row.component * campaign.study.is_system,
            format_values(row.solver_inputs(campaign.study)),
            row.reason,
        ]
        for row in failed[:_MOST_FAILURES_LISTED]
    ]
    return Section(
        "Failed runs", [*blocks, TextTable([["Run", "Component", "Inputs", "Reason"], *rows])]
    )


def _study(study: Study) -> Section:
    rows = [[name, v.unit, v.describe(), v.describe_error()] for name, v in study.design.items()]
    rows += [[name, v.unit, "", _variation(v)] for name, v in study.uncertain.items()]
    rows += [[name, v.unit, v.describe(), "tuned on each part"] for name, v in study.tuned.items()]
    limits = "; ".join(
        rule.require + (f" in {as_percent(rule.probability)} of parts" if rule.probability else "")
        for rule in study.objective.constraints
    )
    goals = study.objective.goals
    each = [alone(study, one) for one in goals] if study.objective.has_front else [study]
    text = ", and ".join(f"{one.objective.sense} the {goal(one)}" for one in each)
    text = text[0].upper() + text[1:]
    if study.is_tolerance_analysis:
        text = f"Every design variable is fixed. Find the {goal(study)}"
    if limits:
        text += f" of parts that meet {limits}" if is_yield(study) else f", subject to {limits}"
    text += f". Method: {study.run.method}, with seed {study.run.seed}."
    blocks: list[Block] = [
        Paragraph(text),
        TextTable([["Variable", "Unit", "Range", "Varies"], *rows]),
    ]
    if pairs := [(a, b, rho) for a, row in study.correlation.items() for b, rho in row.items()]:
        correlations = "; ".join(f"{a} and {b}, {rho:g}" for a, b, rho in pairs)
        blocks.append(Paragraph(f"Correlations: {correlations}."))
    if rules := [text for part in study.components.values() for text in part.simulator.requires]:
        blocks.append(Paragraph(f"Every run keeps these rules: {'; '.join(rules)}."))
    blocks += [Paragraph(note) for note in _notes_on_solvers(study)]
    if study.constants:
        constants = ", ".join(f"{name} = {value}" for name, value in study.constants.items())
        blocks.append(Paragraph(f"Constants: {constants}."))
    return Section("Study", blocks)


def _notes_on_solvers(study: Study) -> Iterator[str]:
    for name, component in study.components.items():
        solver = f"The solver of {name}" if study.is_system else "The solver"
        if fidelity := component.simulator.fidelity:
            levels = ", ".join(map(str, fidelity.levels))
            yield f"{solver} has levels of {fidelity.input}, from the cheapest: {levels}."
        if component.simulator.gradients:
            yield f"{solver} gives gradients."


def _variation(variable: UncertainVariable) -> str:
    shifts = ", ".join(f"{name} × {factor:g}" for name, factor in variable.shifts.items())
    return variable.describe() + f"; shifts {shifts}" * bool(shifts)
