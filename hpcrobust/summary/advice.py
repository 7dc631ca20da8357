"""Whether more budget is worth it, in words."""

from hpcrobust.analysis.findings import Findings
from hpcrobust.optimize.answer.outlook import Outlook
from hpcrobust.optimize.front.front import NEGLIGIBLE_MOVE
from hpcrobust.summary.names import with_unit
from hpcrobust.summary.numbers import RARE, rounded

# A gain below this share of the least one that is worth more budget gets no figure.
_NEXT_TO_NOTHING = 1e-3


def advise(findings: Findings) -> str:
    helps, gain, reason = findings.outlook
    if findings.study.is_tolerance_analysis:
        return f"More budget {'may' if helps else 'is unlikely to'} help: {reason}."
    if findings.is_given:
        return (
            "The search puts its runs near the best design. To measure yours, verify it with --at."
        )
    if helps is None:
        return f"Whether more budget would help cannot be told yet: {reason}."
    if gain is None:
        is_stuck = bool(findings.quantities.constraints) and not findings.recommendation.feasible
        way_out = " If none turns up, relax a constraint or widen a range." * is_stuck
        return f"More budget may help: {reason}.{way_out}"
    threshold = findings.threshold

    def amount(value: float) -> str:
        if not findings.objective.is_yield:
            return with_unit(findings.study, rounded(value, 2))
        # Both figures of a sentence take the unit of the larger.
        if max(gain, threshold) > RARE:
            return f"{rounded(100 * value, 2)}% of parts"
        return f"{rounded(1e6 * value, 2)} per million"

    if helps:
        return f"More budget is likely to help: about {amount(gain)} may be left to gain."
    left = f"about {amount(gain)}" if gain > _NEXT_TO_NOTHING * threshold else "next to nothing"
    return (
        f"More budget is unlikely to help by more than {amount(threshold)}: {left} is left to gain."
    )


def advise_on_front(outlook: Outlook) -> str:
    helps, gain, reason = outlook
    if helps is None:
        return (
            f"Whether more budget would help cannot be told yet: at the knee or an end, {reason}."
        )
    if gain is None:
        return f"More budget may help: {reason}."
    if not helps:
        return f"More budget is unlikely to move the front by {NEGLIGIBLE_MOVE:.0%} of its extent."
    move = f"about {rounded(100 * gain, 2)}% of" if gain < 1 else "more than"
    return f"More budget is likely to help: the front may yet move by {move} its extent."
