"""The designs that a result shows side by side, and what to call them."""

from typing import NamedTuple

from hpcrobust.analysis.findings import Findings
from hpcrobust.analysis.nominal import Estimate
from hpcrobust.optimize.answer.recommendation import Recommendation
from hpcrobust.summary.names import goal, measure_name, with_unit
from hpcrobust.summary.numbers import percent, rounded


class ShownDesign(NamedTuple):
    outcome: Recommendation
    nominal: Estimate


def heading(findings: Findings) -> str:
    """Over the design that the findings are about."""
    if findings.name or findings.study.is_tolerance_analysis:
        return findings.name or "As designed"
    return "Your design" if findings.is_given else "Recommended"


def subject(findings: Findings) -> str:
    """The same design, in a sentence."""
    return "this design" if findings.is_given else "the recommended design"


def headline(findings: Findings, value: str) -> str:
    what = goal(findings.study)
    if findings.study.is_tolerance_analysis:
        return f"Tolerance analysis. The {what}: {value}"
    return f"At your design, the {what}: {value}" if findings.is_given else f"Best {what}: {value}"


def shown_designs(findings: Findings) -> dict[str, ShownDesign]:
    """By heading, with the findings' own design first."""
    others = {"Recommended": findings.recommended, "In hand": findings.in_hand}
    shown = {
        name: ShownDesign(each.recommendation, each.nominal)
        for name, each in (
            {heading(findings): findings} | {k: v for k, v in others.items() if v}
        ).items()
    }
    if optimum := findings.nominal_optimum:
        shown["Nominal optimum"] = ShownDesign(optimum.robust, optimum.nominal)
    return shown


def gain_over(findings: Findings) -> str:
    """What the recommended design gains over the user's, or over the one in hand."""
    if findings.recommended:
        best, own, name = findings.recommended, findings, "your design"
    elif findings.in_hand:
        best, own, name = findings, findings.in_hand, "the design in hand"
    else:
        return ""
    new, old = best.recommendation, own.recommendation
    if new.design == old.design:
        return f"No design is known that is better than {name}."
    if not new.feasible:
        return ""
    if not old.feasible and not findings.objective.is_yield:
        return f"Unlike {name}, the recommended one meets every requirement."
    gain = findings.sign * (old.value - new.value)
    if not gain > best.threshold / 10:
        return f"The recommended design is about as good as {name}."
    study, caveat = (
        findings.study,
        ", which is within the errors" * (gain < 2 * (new.error + old.error)),
    )
    if findings.objective.is_yield:
        return f"The recommended design passes {percent(gain, 2)} more parts than {name}{caveat}."
    amount = with_unit(study, rounded(gain, 2))
    return (
        f"The recommended design gains {amount} in the {measure_name(study)} over {name}{caveat}."
    )
