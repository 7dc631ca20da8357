"""The designs that a result shows side by side: what to call them, and how they compare."""

from typing import NamedTuple

from hpcrobust.analysis.findings import Findings
from hpcrobust.analysis.nominal import Estimate
from hpcrobust.optimize.answer.recommendation import Recommendation
from hpcrobust.summary.names import goal, measure_name, with_unit
from hpcrobust.summary.numbers import estimate, percent_range, rounded, share_of_parts

# A difference below this share of a negligible one gets no figure.
_TIE = 0.1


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
    return findings.name.lower() or (
        "this design" if findings.is_given else "the recommended design"
    )


def headline(findings: Findings, value: str) -> str:
    what = goal(findings.study)
    if findings.study.is_tolerance_analysis:
        return f"Tolerance analysis. The {what}: {value}"
    return f"At your design, the {what}: {value}" if findings.is_given else f"Best {what}: {value}"


def value_text(findings: Findings, outcome: Recommendation) -> str:
    """A robust value with its error, or a yield with its range."""
    if findings.objective.is_yield and outcome.reliability:
        return percent_range(outcome.value, *outcome.reliability.probability_range)
    return estimate(outcome.value, outcome.error)


def shown_designs(findings: Findings) -> dict[str, ShownDesign]:
    """By heading, with the findings' own design first."""
    others = [("Recommended", findings.recommended), ("In hand", findings.in_hand)]
    shown = {
        name: ShownDesign(each.recommendation, each.nominal)
        for name, each in [(heading(findings), findings), *others]
        if each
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
    study, caveat = findings.study, _caveat(gain, new, old)
    if gain < -best.threshold:
        return f"The recommended design is predicted to be worse than {name}{caveat}."
    if not gain > _TIE * best.threshold:
        return f"The recommended design is about as good as {name}."
    if findings.objective.is_yield:
        return (
            f"The recommended design passes {share_of_parts(gain)} more parts than {name}{caveat}."
        )
    amount = with_unit(study, rounded(gain, 2))
    return (
        f"The recommended design gains {amount} in the {measure_name(study)} over {name}{caveat}."
    )


def price_of_robustness(findings: Findings) -> str:
    """What the recommended design loses to the nominal optimum without errors, and gains with."""
    study, best, optimum = findings.study, findings.recommendation, findings.nominal_optimum
    if findings.objective.is_yield and optimum:
        return "The nominal optimum has the widest margins if nothing varies."
    if not (optimum and best.feasible):
        return ""
    price = findings.sign * (findings.nominal.value - optimum.nominal.value)
    gain = findings.sign * (optimum.robust.value - best.value)
    negligible = findings.quantities.cost(findings.negligible)
    opening = "Robustness costs next to nothing in the nominal value"
    if price > _TIE * negligible:
        verb = "may cost" if _caveat(price, findings.nominal, optimum.nominal) else "costs"
        opening = f"Robustness {verb} {with_unit(study, rounded(price, 2))} in the nominal value"
    if not optimum.robust.feasible:
        return f"{opening}, and keeps the constraints that the nominal optimum would break."
    caveat = _caveat(gain, best, optimum.robust)
    if gain < -negligible:
        return f"The nominal optimum is predicted to be more robust than this design{caveat}."
    if gain <= _TIE * negligible:
        return "The nominal optimum is predicted to be about as robust as this design."
    amount = with_unit(study, rounded(gain, 2))
    return f"{opening}, and gains {amount} in the {measure_name(study)}{caveat}."


def _caveat(difference: float, *between: Recommendation | Estimate) -> str:
    is_open = abs(difference) < 2 * sum(each.error for each in between)
    return ", though that is within the errors" * bool(is_open)
