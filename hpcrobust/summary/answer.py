"""The recommended design, beside the nominal optimum and any design in hand."""

from dataclasses import asdict, fields
from typing import Any

from hpcrobust.analysis.findings import Findings
from hpcrobust.analysis.nominal import Estimate
from hpcrobust.optimize.answer.recommendation import Recommendation
from hpcrobust.optimize.answer.warnings import count_left_out
from hpcrobust.summary.advice import advise
from hpcrobust.summary.blocks import Block, Paragraph, TextTable
from hpcrobust.summary.comparison import (
    gain_over,
    headline,
    price_of_robustness,
    shown_designs,
    value_text,
)
from hpcrobust.summary.constraints import (
    WHAT_A_MARGIN_IS,
    margin_text,
    note_on_constraints,
    shown_constraints,
)
from hpcrobust.summary.names import margin_name, measure_name, unit_of, with_unit
from hpcrobust.summary.numbers import (
    counted,
    estimate,
    percent_range,
    variable,
)
from hpcrobust.summary.reliability import (
    RELIABILITY_LABELS,
    reliability_cells,
    where_parts_are_lost,
)
from hpcrobust.summary.tuning import describe_tuning

_KEYS = (
    *(field.name for field in fields(Recommendation)),
    *("nominal_value", "nominal_optimum", "in_hand", "untuned"),
    *("more_budget_helps", "left_to_gain", "runs_set_aside", "runs_penalised"),
)


def describe_answer(findings: Findings, progress: str) -> list[Block]:
    """The design, its value and margins, what robustness bought, and whether to go on."""
    study, best = findings.study, findings.recommendation
    value = with_unit(study, value_text(findings, best))
    blocks: list[Block] = [Paragraph(headline(findings, value), "headline")]
    if not best.feasible and (why := _why_infeasible(findings)):
        blocks.append(Paragraph(why, "warning"))
    blocks += [Paragraph(text, "warning") for text in best.warnings]
    blocks += [_design_table(findings), _value_table(findings), *describe_tuning(findings)]
    if best.reliability and (losses := where_parts_are_lost(study, best.reliability)):
        blocks.append(Paragraph(losses))
    rules = study.objective.constraints
    has_margins = any(rule.probability or not findings.objective.is_yield for rule in rules)
    sentences = [
        note_on_predictions(findings),
        WHAT_A_MARGIN_IS * has_margins,
        note_on_constraints(findings),
        gain_over(findings),
        _note_on_start(findings),
        price_of_robustness(findings),
    ]
    return [*blocks, Paragraph(" ".join(sentences)), Paragraph(f"{progress} {advise(findings)}")]


def answer_data(findings: Findings | None) -> dict[str, Any]:
    """The same as plain data, with every value None while it is too early."""
    if findings is None:
        return dict.fromkeys(_KEYS)
    optimum, outlook, in_hand = findings.nominal_optimum, findings.outlook, findings.in_hand
    set_aside, penalised = count_left_out(findings.response)
    return {
        **asdict(findings.recommendation),
        "nominal_value": findings.nominal.value,
        "nominal_optimum": optimum
        and asdict(optimum.robust) | {"nominal_value": optimum.nominal.value},
        "in_hand": in_hand
        and asdict(in_hand.recommendation) | {"nominal_value": in_hand.nominal.value},
        "untuned": findings.untuned and asdict(findings.untuned),
        "more_budget_helps": outlook.helps,
        "left_to_gain": outlook.left_to_gain,
        "runs_set_aside": set_aside,
        "runs_penalised": penalised,
    }


def note_on_predictions(findings: Findings) -> str:
    histories = findings.problem.histories.values()
    runs = sum(each.count(level).successes for each in histories for level in each.levels)
    reach = "a range reaches" if findings.objective.is_yield else "± is"
    return f"These are predictions from {counted(runs, 'solver run')}; {reach} two standard errors."


def _design_table(findings: Findings) -> TextTable:
    study = findings.study
    own, *others = ((name, each.outcome.design) for name, each in shown_designs(findings).items())
    worst = findings.recommendation.worst_case if findings.space.sources else {}
    columns = dict([own, ("In its worst case", worst), *others])
    rows = [
        [
            name,
            unit_of(study, name),
            *(variable(study, name, c.get(name)) for c in columns.values()),
        ]
        for name in findings.space.names
        if any(name in column for column in columns.values())
    ]
    return TextTable([["Design", "Unit", *columns], *rows])


def _value_table(findings: Findings) -> TextTable:
    columns = {name: _cells(findings, *each) for name, each in shown_designs(findings).items()}
    rows = [
        [cells[0][0], *(text for _, text in cells)] for cells in zip(*columns.values(), strict=True)
    ]
    return TextTable([["Value", *columns], *rows])


def _cells(findings: Findings, outcome: Recommendation, nominal: Estimate) -> list[tuple[str, str]]:
    """What is said of one design, as pairs of a label and a text."""
    study, found = findings.study, outcome.reliability
    in_unit = f" ({study.objective.unit})" * bool(study.objective.unit)
    cells = [(measure_name(study) + in_unit, value_text(findings, outcome))]
    if findings.space.sources and not findings.objective.is_yield:
        cells.append((f"nominal value{in_unit}", estimate(*nominal)))
    rules, of_parts = study.objective.constraints, []
    for q in shown_constraints(findings):
        each, required = outcome.constraints[q], rules[q].probability
        if required or not findings.objective.is_yield:
            cells.append((margin_name(study, q), margin_text(each, required)))
        elif len(rules) > 1 and each.probability is not None and each.probability_range:
            share = percent_range(each.probability, *each.probability_range)
            of_parts.append((f"parts that meet {each.require}", share))
    if found and len(rules) > 1 and not findings.objective.is_yield:
        share = percent_range(found.probability, *found.probability_range)
        cells.append(("parts that meet every constraint", share))
    if found:
        cells += zip(RELIABILITY_LABELS, reliability_cells(found), strict=True)
    return cells + of_parts


def _why_infeasible(findings: Findings) -> str:
    best = findings.recommendation
    if findings.is_given:
        if findings.objective.is_yield and not best.value:
            return "No part of this design is predicted to pass."
        broken = [each.require for each in best.constraints if each.margin < 0]
        more = f", and {counted(len(broken) - 1, 'other constraint')}" * (len(broken) > 1)
        # Any other reason has a warning of its own.
        return f"This design breaks {broken[0]}{more}." if broken else ""
    if findings.objective.is_yield and not best.value:
        return "No design is known of which any part passes. This one comes closest."
    if all(constraint.margin >= 0 for constraint in best.constraints):
        return "No design is known for which every formula is defined in all builds."
    return "No design is known to meet every constraint. This one comes closest."


def _note_on_start(findings: Findings) -> str:
    if not findings.in_hand:
        return ""
    rules = findings.space.rules
    broken = rules.first_broken(findings.in_hand.design) if rules else None
    notes = [f"Some builds of the design in hand break {broken.rule.text}."] if broken else []
    if unset := [
        name for name in findings.space.movable_names if name not in (findings.study.start or ())
    ]:
        notes.append(f"The study gives no start for {', '.join(unset)}, so one was filled in.")
    return " ".join(notes)
