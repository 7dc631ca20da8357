"""A front in words, as data and as a table."""

from dataclasses import asdict, fields
from typing import Any

from hpcrobust.analysis.trade_offs import TradeOffFindings
from hpcrobust.optimize.answer.recommendation import TradeOff
from hpcrobust.optimize.answer.warnings import count_left_out
from hpcrobust.optimize.front.front import BY_NUMBER
from hpcrobust.optimize.front.pareto import well_spread
from hpcrobust.summary.advice import advise_on_front
from hpcrobust.summary.answer import note_on_predictions
from hpcrobust.summary.blocks import Block, Paragraph, TextTable
from hpcrobust.summary.constraints import (
    WHAT_A_MARGIN_IS,
    margin_text,
    note_on_constraints,
    shown_constraints,
)
from hpcrobust.summary.names import as_percent, goal, margin_name, measure_name, unit_of
from hpcrobust.summary.numbers import counted, estimate, variable
from hpcrobust.tables.writing import Rows

_KEYS = (
    *(field.name for field in fields(TradeOff)),
    *("knee", "in_hand", "more_budget_helps", "left_to_gain", "runs_set_aside", "runs_penalised"),
)
# A terminal has room for so many designs side by side. The knee and the ends are always shown.
_COLUMNS = 4


def describe_front(findings: TradeOffFindings, progress: str) -> list[Block]:
    """A few well-spread designs, what each reaches, and whether to go on."""
    study, best, first = findings.study, findings.outcome, findings.each[0]
    blocks: list[Block] = [Paragraph(_headline(findings), "headline")]
    if not best.feasible:
        blocks.append(Paragraph(_why_infeasible(findings), "warning"))
    blocks += [Paragraph(text, "warning") for text in best.warnings]
    shown = shown_designs(findings)
    rows = [
        [
            name,
            unit_of(study, name),
            *(variable(study, name, d.design[name]) for d in shown.values()),
        ]
        for name in study.design
    ]
    for each in findings.each:
        (_, formula, unit), *_ = each.study.objective.goals
        cells = (estimate(d.values[formula.text], d.errors[formula.text]) for d in shown.values())
        rows.append([formula.text if findings.is_joint else goal(each.study), unit, *cells])
    for q in shown_constraints(first):
        cells = (margin_text(d.constraints[q]) for d in shown.values())
        rows.append([margin_name(study, q), "", *cells])
    warned = sum(bool(each.warnings) for each in best.front)
    sentences = [
        note_on_predictions(first),
        f"{as_percent(study.objective.probability or 0)} of a design's parts meet all its values "
        "at once." * findings.is_joint,
        WHAT_A_MARGIN_IS * bool(best.constraints),
        note_on_constraints(first),
        _against_front(findings),
        f"The knee is the design nearest to the best of every objective. For any design, add --at "
        f"{BY_NUMBER}=NUMBER to result or verify; export --front writes them all."
        * (len(best.front) > 1 and not findings.is_given),
        f"There are warnings on {warned} of the front's designs, which --at shows." * bool(warned),
    ]
    return [
        *blocks,
        TextTable([["Design", "Unit", *shown], *rows]),
        Paragraph(" ".join(sentences)),
        Paragraph(f"{progress} {advise_on_front(findings.outlook)}"),
    ]


def shown_designs(findings: TradeOffFindings) -> dict[str, TradeOff]:
    """By heading: the user's design or the one in hand, and some of the front's."""
    front, own = findings.front, {}
    if findings.is_given:
        own = {"Your design": findings.outcome}
    elif findings.in_hand:
        own = {"In hand": findings.in_hand}
    count = max(_COLUMNS - len(own), 1 + len(findings.outcome.values))
    return own | {
        f"No. {i + 1}{', knee' * (i == front.knee)}": front.points[i].outcome
        for i in sorted(well_spread(front.costs, count))
    }


def front_data(findings: TradeOffFindings | None) -> dict[str, Any]:
    """The same as plain data, with every value None while it is too early."""
    if findings is None:
        return dict.fromkeys(_KEYS)
    set_aside, penalised = count_left_out(findings.each[0].response)
    return {
        **asdict(findings.outcome),
        "knee": findings.front.knee + 1,
        "in_hand": findings.in_hand and asdict(findings.in_hand) | {"front": []},
        "more_budget_helps": findings.outlook.helps,
        "left_to_gain": findings.outlook.left_to_gain,
        "runs_set_aside": set_aside,
        "runs_penalised": penalised,
    }


def tabulate_front(best: TradeOff) -> Rows:
    """The header, then a row for each design. Added headings have a space, so no variable has one
    as its name."""
    header = ["design number", *best.design]
    header += [text for name in best.values for text in (f"value of {name}", f"error of {name}")]
    header += [f"margin of {each.require}" for each in best.constraints]
    rows: list[list[str | float | None]] = [[*header, "is feasible", "its warnings"]]
    for number, each in enumerate(best.front, 1):
        values = [x for name in best.values for x in (each.values[name], each.errors[name])]
        margins = [outcome.margin for outcome in each.constraints]
        last = ["yes" if each.feasible else "no", " ".join(each.warnings)]
        rows.append([number, *each.design.values(), *values, *margins, *last])
    return rows


def _headline(findings: TradeOffFindings) -> str:
    *others, last = findings.outcome.values
    names, measure = f"{', '.join(others)} and {last}", measure_name(findings.study)
    if findings.study.objective.sigmas:
        measure = f"mean, made worse by {findings.study.objective.sigmas:g} sd,"
    what = f"the {'joint ' * findings.is_joint}{measure} of {names}"
    if findings.is_given:
        return f"Your design beside the front of {what}"
    return f"The front of {what}: {counted(len(findings.outcome.front), 'design')}"


def _why_infeasible(findings: TradeOffFindings) -> str:
    if not findings.is_given:
        return "No design is known to meet every requirement. This one comes closest."
    broken = [each.require for each in findings.outcome.constraints if each.margin < 0]
    return f"This design breaks {broken[0]}." if broken else "This design is not feasible."


def _against_front(findings: TradeOffFindings) -> str:
    """Names the design of the front that beats the user's, or the one in hand, most evenly."""
    own = findings.outcome if findings.is_given else findings.in_hand
    if own is None or not own.feasible:
        return ""
    name = "your design" if findings.is_given else "the design in hand"
    if (better := findings.front.better_than(own)) is None:
        return f"No design of the front is clearly better than {name} in every objective."
    return f"No. {better + 1} is better than {name} in every objective."
