"""A verification: predicted beside measured, with a warning for whatever is amiss."""

import numpy as np

from hpcrobust.analysis.basis import Basis
from hpcrobust.analysis.trade_offs import ALL_AT_ONCE, share_meeting
from hpcrobust.analysis.verification import CaseCheck, ConstraintCheck, Verification
from hpcrobust.analysis.verify.claims import ClaimsVerifier
from hpcrobust.analysis.verify.verifier import Verifier
from hpcrobust.optimize.front.views import alone
from hpcrobust.study import Study
from hpcrobust.summary.blocks import Block, Paragraph, TextTable
from hpcrobust.summary.names import is_yield, margin_name, measure_name, unit_of, with_unit
from hpcrobust.summary.numbers import beside, counted, estimate, percent, rounded, variable

# Tables show only the most telling rows and columns. The JSON has them all.
_MOST_VARIABLES, _MOST_MARGINS, _MOST_SCENARIOS, _MOST_CONSTRAINTS = 6, 3, 16, 12
_MOST_CONSTRAINTS_NAMED = 3
# A design that has moved by less than this share of each range is the same one.
_SAME_DESIGN = 1e-6


def announce(verifier: Verifier | ClaimsVerifier) -> str:
    """How many runs a verification will make."""
    first = counted(len(verifier.runs), "solver run")
    if verifier.most_runs == len(verifier.runs):
        return f"Verifying with {first}."
    return (
        f"Verifying with {first} at first, and at most {verifier.most_runs:,} in "
        f"{counted(verifier.most_rounds, 'round')}."
    )


def describe_verification(study: Study, check: Verification) -> list[Block]:
    """The design, the scenarios, the robust values, and last the verdict."""
    design = ", ".join(
        f"{name} = {variable(study, name, value)} {unit_of(study, name)}".rstrip()
        for name, value in check.design.items()
    )
    cases = (case for part in (check, *check.parts.values()) for case in part.scenarios)
    rounds = counted(max(case.round for case in cases), "round")
    opening = f"{counted(len(check.runs), 'solver run')} in {rounds} at the design {design}."
    left_out = [
        f"{most} of the {len(every):,} {what}"
        for most, every, what in (
            (_MOST_SCENARIOS, check.scenarios, "scenarios"),
            (_MOST_CONSTRAINTS, check.constraints, "constraints"),
        )
        if len(every) > most
    ]
    if check.mesh:
        pitches = ", ".join(f"{name} to {pitch:g}" for name, pitch in check.mesh.items())
        opening += f" The solver rounds {pitches}, so its results are corrected for those steps."
    if left_out:
        opening += f" The most telling {' and '.join(left_out)} follow; --json gives them all."
    blocks: list[Block] = [Paragraph(opening)]
    for name, own, part in _claims(study, check):
        blocks += [Paragraph(f"For {name}:")] * bool(name)
        blocks += [_scenarios(own, part), _totals(own, part)]
    return [*blocks, *verdict(study, check)]


def _claims(study: Study, check: Verification) -> list[tuple[str, Study, Verification]]:
    """Each claim's name and study. The one claim on one objective needs no name."""
    goals = {goal.formula.text: goal for goal in study.objective.goals}
    claims = []
    for name, part in check.parts.items():
        if name == ALL_AT_ONCE:
            claims.append((name, share_meeting(study, [c.require for c in part.constraints]), part))
        else:
            words = f"the constraints, and {name} by itself" if ALL_AT_ONCE in check.parts else name
            claims.append((words, alone(study, goals[name]), part))
    return claims or [("", study, check)]


def verdict(study: Study, check: Verification) -> list[Paragraph]:
    """That the solver confirms the result, or else why not and what to do next."""
    found = ((name, _verdict(own, part)) for name, own, part in _claims(study, check))
    return [each._replace(text=f"For {name}: " * bool(name) + each.text) for name, each in found]


def _verdict(study: Study, check: Verification) -> Paragraph:
    if check.measured is None or not check.confirmed:
        sentences = [f"{check.verdict.capitalize()}.", *_reasons(study, check), check.advice]
        return Paragraph(" ".join(sentences), "warning")
    text = f"The solver confirms the prediction: {_contrast(study, check)}."
    if not check.noise and abs(check.measured - check.predicted) > 2 * check.error:
        text += " The difference is too small to matter."
    return Paragraph(text)


def distance_moved(basis: Basis, check: Verification) -> float:
    """By what share of a range the recommendation differs from the verified design, if at all."""
    then = basis.space.to_designs(
        basis.space.numbers({n: check.design[n] for n in basis.study.design})
    )
    moved = float(np.abs(then - basis.design).max())
    return moved if moved > _SAME_DESIGN else 0.0


def recall_verification(study: Study, basis: Basis, check: Verification) -> list[Paragraph]:
    """An earlier verdict, and how far the recommendation has moved from the design it is on."""
    which = "this design"
    if moved := distance_moved(basis, check):
        which = f"an earlier design, up to {rounded(100 * moved, 2)}% of a range from this one"
        texts = [name for name, value in check.design.items() if isinstance(value, str)]
        if other := [n for n in texts if check.design[n] != basis.recommendation.design[n]]:
            which = f"an earlier design, with {other[0]} = {check.design[other[0]]}"
    first, *others = verdict(study, check)
    return [first._replace(text=f"The last verification was of {which}. {first.text}"), *others]


def _reasons(study: Study, check: Verification) -> list[str]:
    texts = []
    if failed := [scenario for scenario in check.scenarios if scenario.failure]:
        texts.append(
            f"{len(failed)} of {counted(len(check.scenarios), 'scenario')} could not be measured, "
            f"so the design is not verified. In the first ({failed[0].purpose}), "
            f"{failed[0].failure.rstrip('.')}."
        )
    if check.measured is not None:
        texts += _on_the_objective(study, check, check.measured)
    amiss = [check.constraints[i] for i in _most_telling(check) if _is_amiss(check.constraints[i])]
    texts += map(_on_a_constraint, amiss[:_MOST_CONSTRAINTS_NAMED])
    if others := len(amiss[_MOST_CONSTRAINTS_NAMED:]):
        texts.append(f"{counted(others, 'other constraint')} did not pass either.")
    return texts


def _on_the_objective(study: Study, check: Verification, measured: float) -> list[str]:
    contrast = _contrast(study, check)
    if not check.objective_agrees:
        if abs(measured - check.predicted) <= 2 * check.error:
            return [f"The prediction is too vague to confirm: {contrast}."]
        return [f"The solver and the prediction disagree: {contrast}."]
    if not check.objective_settled:
        worst = with_unit(study, _value(study, check.worst_plausible, check.error, 4))
        return [f"So far {contrast}, but it could be as bad as {worst}."]
    return []


def _is_amiss(check: ConstraintCheck) -> bool:
    return check.measured is not None and not (check.holds and check.agrees and check.settled)


def _on_a_constraint(check: ConstraintCheck) -> str:
    if not check.holds:
        opening = "The design breaks"
    elif not check.agrees:
        opening = "The solver and the prediction disagree on"
    else:
        opening = "The runs do not rule out that the design breaks"
    return (
        f"{opening} {check.require}: its measured margin is {rounded(check.measured or 0.0)}, "
        f"against a predicted {estimate(check.predicted, check.error)}."
    )


def _most_telling(check: Verification) -> list[int]:
    """The constraints' indices: the broken ones, the doubtful ones, and then by least margin."""

    def order(index: int) -> tuple[bool, bool, float]:
        each = check.constraints[index]
        return each.holds is not False, not _is_amiss(each), each.measured or 0.0

    return sorted(range(len(check.constraints)), key=order)


def _contrast(study: Study, check: Verification) -> str:
    measured = _value(study, check.measured, check.error)
    if check.noise > 0 and check.measured is not None:
        measured = _estimate(study, check.measured, check.noise)
    predicted = with_unit(study, _estimate(study, check.predicted, check.error))
    return (
        f"the measured {measure_name(study)} is {with_unit(study, measured)}, against a predicted "
        f"{predicted}"
    )


def _value(study: Study, value: float | None, error: float, most: int = 9) -> str:
    """The objective's robust value. A yield shows two digits of the share that fails."""
    if value is None or not is_yield(study):
        return beside(value, error, most)
    return percent(value, int(np.clip(1 - np.floor(np.log10(100 - 100 * value + 1e-9)), 1, 7)))


def _estimate(study: Study, value: float, error: float) -> str:
    return f"{estimate(100 * value, 100 * error)}%" if is_yield(study) else estimate(value, error)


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


def _scenarios(study: Study, check: Verification) -> TextTable:
    nominal = check.scenarios[0].built
    # A variable that is only shifted follows from the uncertain ones.
    names = [name for name, spec in study.design.items() if spec.error]
    names += [*study.uncertain, *study.tuned]
    names = [n for n in names if any(s.built[n] != nominal[n] for s in check.scenarios)]
    names = names if len(names) <= _MOST_VARIABLES else []
    margins = sorted(_most_telling(check)[:_MOST_MARGINS])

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


def _short(purpose: str) -> str:
    first, *others = purpose.split(", ")
    return purpose if len(others) < 2 else f"{first}, and {len(others)} more"


def _totals(study: Study, check: Verification) -> TextTable:
    shown = {q: check.constraints[q] for q in sorted(_most_telling(check)[:_MOST_CONSTRAINTS])}
    rows = [
        ["Value", "Predicted", "Measured"],
        [
            measure_name(study),
            _estimate(study, check.predicted, check.error),
            _value(study, check.measured, check.error),
        ],
    ]
    for q, each in shown.items():
        cells = [estimate(each.predicted, each.error), beside(each.measured, each.error)]
        # A constraint that only counts towards a yield has no margin of its own to keep.
        if is_yield(study) and not study.objective.constraints[q].probability:
            cells = ["", ""]
        rows.append([f"{q + 1}: {margin_name(study, q)}", *cells])
    return TextTable(rows)
