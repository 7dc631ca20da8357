"""A verification in words: its verdict, with the reasons for whatever is amiss."""

import numpy as np

from hpcrobust.analysis.basis import Basis
from hpcrobust.analysis.trade_offs import ALL_AT_ONCE, share_meeting
from hpcrobust.analysis.verification import ConstraintCheck, Verification
from hpcrobust.analysis.verify.claims import ClaimsVerifier
from hpcrobust.analysis.verify.verifier import Verifier
from hpcrobust.optimize.front.views import alone
from hpcrobust.study import Study
from hpcrobust.summary.blocks import Block, Paragraph, as_html, as_text
from hpcrobust.summary.names import measure_name, with_unit
from hpcrobust.summary.numbers import counted, design_text, estimate, rounded
from hpcrobust.summary.verification_tables import (
    is_amiss,
    most_telling,
    note_on_tables,
    robust_estimate,
    robust_value,
    scenario_table,
    value_table,
)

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
    design = design_text(study, check.design)
    cases = (case for part in (check, *check.parts.values()) for case in part.scenarios)
    rounds = counted(max(case.round for case in cases), "round")
    opening = f"{counted(len(check.runs), 'solver run')} in {rounds} at the design {design}."
    if check.mesh:
        pitches = ", ".join(f"{name} to {pitch:g}" for name, pitch in check.mesh.items())
        opening += f" The solver rounds {pitches}, so its results are corrected for those steps."
    blocks: list[Block] = [Paragraph(f"{opening} {note_on_tables(check)}".rstrip())]
    for name, own, part in _claims(study, check):
        blocks += [Paragraph(f"For {name}:")] * bool(name)
        blocks += [scenario_table(own, part), value_table(own, part)]
    return [*blocks, *verdict(study, check)]


class ShownVerification(Verification):
    """Prints as the command does, and shows as tables in a notebook."""

    _study: Study

    def __str__(self) -> str:
        return as_text(describe_verification(self._study, self))

    def __repr__(self) -> str:
        return f"<Verification: {self.verdict} at {self.design}>"

    def _repr_html_(self) -> str:
        return as_html(describe_verification(self._study, self))


def shown_with(study: Study, check: Verification) -> Verification:
    (shown := ShownVerification(**vars(check)))._study = study
    return shown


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
    amiss = [check.constraints[i] for i in most_telling(check) if is_amiss(check.constraints[i])]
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
        worst = with_unit(study, robust_value(study, check.worst_plausible, check.error, 4))
        return [f"So far {contrast}, but it could be as bad as {worst}."]
    return []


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


def _contrast(study: Study, check: Verification) -> str:
    measured = robust_value(study, check.measured, check.error)
    if check.noise > 0 and check.measured is not None:
        measured = robust_estimate(study, check.measured, check.noise)
    predicted = with_unit(study, robust_estimate(study, check.predicted, check.error))
    return (
        f"the measured {measure_name(study)} is {with_unit(study, measured)}, against a predicted "
        f"{predicted}"
    )
