"""The recommended design, beside the nominal optimum."""

from dataclasses import asdict, fields
from typing import Any

from hpcrobust.analysis.findings import Findings
from hpcrobust.analysis.nominal import Estimate
from hpcrobust.optimize.answer.recommendation import ConstraintOutcome, Recommendation
from hpcrobust.optimize.answer.warnings import count_left_out
from hpcrobust.study import Study
from hpcrobust.summary.blocks import Block, Paragraph, TextTable
from hpcrobust.summary.numbers import counted, estimate, percent_range, rounded, variable

_KEYS = (
    *(field.name for field in fields(Recommendation)),
    *("nominal_value", "nominal_optimum", "more_budget_helps", "left_to_gain"),
    *("runs_set_aside", "runs_penalised"),
)
_MEASURES = {"worst-case": "worst case", "expected": "expected value", "nominal": "nominal value"}
# Of more constraints than this, a table shows those with the least room.
MOST_CONSTRAINTS = 12


def measure_name(study: Study) -> str:
    return _MEASURES[study.objective.measure]


def goal(study: Study) -> str:
    return f"{measure_name(study)} of {study.objective.formula.text}"


def with_unit(study: Study, amount: str) -> str:
    return f"{amount} {study.objective.unit}".rstrip()


def unit_of(study: Study, name: str) -> str:
    return (study.design.get(name) or study.uncertain[name]).unit


def describe_answer(findings: Findings, progress: str) -> list[Block]:
    """The design, its value and margins, what robustness bought, and whether to go on."""
    study, best = findings.study, findings.recommendation
    runs = sum(history.successes for history in findings.problem.histories.values())
    value = with_unit(study, estimate(best.value, best.error))
    blocks: list[Block] = [Paragraph(f"Best {goal(study)}: {value}", "headline")]
    if not best.feasible:
        closest = "No design is known to meet every constraint. This one comes closest."
        if all(constraint.margin >= 0 for constraint in best.constraints):
            closest = "No design is known for which every formula is defined in all builds."
        blocks.append(Paragraph(closest, "warning"))
    blocks += [Paragraph(text, "warning") for text in best.warnings]
    blocks += [_design_table(findings), _value_table(findings)]
    sentences = [
        f"These are predictions from {counted(runs, 'solver run')}; ± is two standard errors.",
        "A margin is the room that a constraint has left." * bool(best.constraints),
        note_on_constraints(findings),
        _trade(findings),
        "The nominal optimum was sought only near this design."
        * findings.response.is_local
        * bool(findings.space.sources),
    ]
    return [*blocks, Paragraph(" ".join(sentences)), Paragraph(f"{progress} {_advice(findings)}")]


def answer_data(findings: Findings | None) -> dict[str, Any]:
    """The same as plain data, with every value None while it is too early."""
    if findings is None:
        return dict.fromkeys(_KEYS)
    optimum, outlook = findings.nominal_optimum, findings.outlook
    set_aside, penalised = count_left_out(findings.response)
    return {
        **asdict(findings.recommendation),
        "nominal_value": findings.nominal.value,
        "nominal_optimum": optimum
        and asdict(optimum.robust) | {"nominal_value": optimum.nominal.value},
        "more_budget_helps": outlook.helps,
        "left_to_gain": outlook.left_to_gain,
        "runs_set_aside": set_aside,
        "runs_penalised": penalised,
    }


def margin_name(study: Study, index: int) -> str:
    constraint = study.objective.constraints[index]
    chance = constraint.probability if study.objective.measure == "expected" else None
    return f"margin of {constraint.require}" + (f" at {100 * chance:g}%" if chance else "")


def shown_constraints(findings: Findings, most: int = MOST_CONSTRAINTS) -> list[int]:
    """The indices of the constraints with the least room, in the study's order."""
    rows = [quantity.row for quantity in findings.quantities.constraints]
    return sorted(map(rows.index, findings.by_urgency(rows)[:most]))


def note_on_constraints(findings: Findings) -> str:
    count = len(findings.quantities.constraints)
    note = f"Of the {count:,} constraints, the {MOST_CONSTRAINTS} with the least room are shown."
    return note * (count > MOST_CONSTRAINTS)


def _design_table(findings: Findings) -> TextTable:
    study, best, optimum = findings.study, findings.recommendation, findings.nominal_optimum
    columns = (
        [best.design, best.worst_case, optimum.robust.design] if optimum else [best.design, {}, {}]
    )
    rows = [
        [name, unit_of(study, name), *(variable(study, name, c.get(name)) for c in columns)]
        for name in findings.space.names
        if any(name in column for column in columns)
    ]
    return TextTable(
        [["Design", "Unit", "Recommended", "In its worst case", "Nominal optimum"], *rows]
    )


def _value_table(findings: Findings) -> TextTable:
    study, optimum, shown = findings.study, findings.nominal_optimum, shown_constraints(findings)

    def column(heading: str, outcome: Recommendation, nominal: Estimate) -> list[str]:
        cells = [heading, estimate(outcome.value, outcome.error)]
        cells += [estimate(*nominal)] * bool(optimum)
        rules = study.objective.constraints
        cells += [_margin(outcome.constraints[q], rules[q].probability) for q in shown]
        return cells

    labels = ["Value", measure_name(study), *["nominal value"] * bool(optimum)]
    labels += [margin_name(study, q) for q in shown]
    columns = [labels, column("Recommended", findings.recommendation, findings.nominal)]
    if optimum:
        columns.append(column("Nominal optimum", optimum.robust, optimum.nominal))
    return TextTable(list(zip(*columns, strict=True)))


def _margin(outcome: ConstraintOutcome, required: float | None) -> str:
    notes = [estimate(outcome.margin, outcome.error), *["broken"] * (outcome.margin < 0)]
    if required and outcome.probability is not None and outcome.probability_range:
        # The margin is a smoothed quantile and the share a plain count, so within the sampling
        # error they may fall on different sides of the limit. The margin is the finer one.
        if (outcome.margin < 0) == (outcome.probability < required):
            share = percent_range(outcome.probability, *outcome.probability_range, required)
        else:
            side = "under" if outcome.margin < 0 else "over"
            low, high = (100 * end for end in outcome.probability_range)
            share = f"just {side} {100 * required:g}% ({low:.4g} to {high:.4g}%)"
        notes.append(f"holds in {share}")
    return ", ".join(notes)


def _trade(findings: Findings) -> str:
    """The price of robustness in the nominal value, and the gain in the robust one."""
    study, best, optimum = findings.study, findings.recommendation, findings.nominal_optimum
    if not (optimum and best.feasible):
        return ""
    price = findings.sign * (findings.nominal.value - optimum.nominal.value)
    gain = findings.sign * (optimum.robust.value - best.value)
    negligible = findings.quantities.cost(findings.negligible)
    small = negligible / 10
    cost = with_unit(study, rounded(price, 2)) if price > small else "next to nothing"
    opening = f"Robustness costs {cost} in the nominal value"
    if not optimum.robust.feasible:
        return f"{opening}, and keeps the constraints that the nominal optimum would break."
    if gain <= small:
        how = "more robust than" if gain < -negligible else "about as robust as"
        return f"The nominal optimum is predicted to be {how} this design."
    caveat = ", which is within the errors" * (gain < 2 * (best.error + optimum.robust.error))
    amount = with_unit(study, rounded(gain, 2))
    return f"{opening}, and gains {amount} in the {measure_name(study)}{caveat}."


def _advice(findings: Findings) -> str:
    helps, gain, reason = findings.outlook
    if helps is None:
        return f"Whether more budget would help cannot be told yet: {reason}."
    if gain is None:
        way_out = " If none turns up, relax a constraint or widen a range." * bool(
            findings.quantities.constraints
        )
        return f"More budget may help: {reason}." + way_out * (not findings.recommendation.feasible)
    left = with_unit(findings.study, rounded(gain, 2))
    if helps:
        return f"More budget is likely to help: about {left} may be left to gain."
    threshold = with_unit(findings.study, rounded(findings.threshold, 2))
    return (
        f"More budget is unlikely to help by more than {threshold}: about {left} is left to gain."
    )
