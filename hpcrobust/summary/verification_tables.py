"""A verification's tables: predicted beside measured, for its scenarios and its robust values."""

import numpy as np

from hpcrobust.analysis.verification import CaseCheck, ConstraintCheck, Verification
from hpcrobust.study import Study
from hpcrobust.summary.blocks import TextTable
from hpcrobust.summary.names import is_yield, margin_name, measure_name
from hpcrobust.summary.numbers import beside, decimals_for, estimate, percent, rounded

# Tables show only the most telling rows and columns. The JSON has them all.
_MOST_VARIABLES, _MOST_MARGINS, _MOST_SCENARIOS, _MOST_CONSTRAINTS = 6, 3, 16, 12


def note_on_tables(check: Verification) -> str:
    """What the tables leave out, if anything."""
    shown = " and ".join(
        f"{most} of the {len(every):,} {what}"
        for most, every, what in (
            (_MOST_SCENARIOS, check.scenarios, "scenarios"),
            (_MOST_CONSTRAINTS, check.constraints, "constraints"),
        )
        if len(every) > most
    )
    return f"The most telling {shown} follow; --json gives them all." * bool(shown)


def scenario_table(study: Study, check: Verification) -> TextTable:
    nominal = check.scenarios[0].built
    # A variable that is only shifted follows from the uncertain ones.
    names = [name for name, spec in study.design.items() if spec.error]
    names += [*study.uncertain, *study.tuned]
    names = [n for n in names if any(s.built[n] != nominal[n] for s in check.scenarios)]
    names = names if len(names) <= _MOST_VARIABLES else []
    margins = sorted(most_telling(check)[:_MOST_MARGINS])

    def objective(value: float) -> str:
        return rounded(value) if is_yield(study) else beside(value, check.error)

    rows = [
        [
            _short(scenario.purpose),
            *(_built(scenario.built[name]) for name in names),
            "undefined" if scenario.predicted is None else objective(scenario.predicted),
            "failed" if scenario.measured is None else objective(scenario.measured),
            *("failed" if (m := scenario.margins[q]) is None else rounded(m) for q in margins),
        ]
        for scenario in _telling_scenarios(study, check, margins)
    ]
    both = [
        f"{word} least margin" if is_yield(study) else word for word in ("Predicted", "Measured")
    ]
    headings = ["Scenario", *names, *both, *(f"Margin {q + 1}" for q in margins)]
    return TextTable([headings, *rows])


def value_table(study: Study, check: Verification) -> TextTable:
    shown = {q: check.constraints[q] for q in sorted(most_telling(check)[:_MOST_CONSTRAINTS])}
    rows = [
        ["Value", "Predicted", "Measured"],
        [
            measure_name(study),
            robust_estimate(study, check.predicted, check.error),
            robust_value(study, check.measured, check.error),
        ],
    ]
    for q, each in shown.items():
        cells = [estimate(each.predicted, each.error), beside(each.measured, each.error)]
        # A constraint that only counts towards a yield has no margin of its own to keep.
        if is_yield(study) and not study.objective.constraints[q].probability:
            cells = ["", ""]
        rows.append([f"{q + 1}: {margin_name(study, q)}", *cells])
    return TextTable(rows)


def robust_value(study: Study, value: float | None, error: float, most: int = 9) -> str:
    """The objective's robust value. A yield shows two digits of the share that fails."""
    if value is None or not is_yield(study):
        return beside(value, error, most)
    return percent(value, decimals_for(1 - value))


def robust_estimate(study: Study, value: float, error: float) -> str:
    return f"{estimate(100 * value, 100 * error)}%" if is_yield(study) else estimate(value, error)


def is_amiss(check: ConstraintCheck) -> bool:
    return check.measured is not None and not (check.holds and check.agrees and check.settled)


def most_telling(check: Verification) -> list[int]:
    """The constraints' indices: the broken ones, the doubtful ones, and then by least margin."""

    def order(index: int) -> tuple[bool, bool, float]:
        each = check.constraints[index]
        return each.holds is not False, not is_amiss(each), each.measured or 0.0

    return sorted(range(len(check.constraints)), key=order)


def _telling_scenarios(study: Study, check: Verification, margins: list[int]) -> list[CaseCheck]:
    """The first two, a failed one, the worst for each of these constraints, and the worst ones."""
    every = dict(enumerate(check.scenarios))
    chosen = [0, 1, *[i for i, each in every.items() if each.failure][:1]]
    chosen += [min(every, key=lambda i: _or_last(every[i].margins[q])) for q in margins]
    chosen += sorted(every, key=lambda i: _or_last(every[i].measured, -study.objective.sign))
    kept = list(dict.fromkeys(chosen))[:_MOST_SCENARIOS]
    return [each for i, each in every.items() if i in kept]


def _built(value: float | str) -> str:
    return value if isinstance(value, str) else rounded(value, 5)


def _or_last(value: float | None, factor: float = 1.0) -> float:
    return np.inf if value is None else factor * value


def _short(purpose: str) -> str:
    first, *others = purpose.split(", ")
    return purpose if len(others) < 2 else f"{first}, and {len(others)} more"
