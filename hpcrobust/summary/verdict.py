"""A verification: predicted beside measured, with a warning for whatever is amiss."""

import numpy as np

from hpcrobust.analysis.basis import Basis
from hpcrobust.analysis.verification import Verification
from hpcrobust.study import Study
from hpcrobust.summary.answer import margin_name, measure_name, unit_of, with_unit
from hpcrobust.summary.blocks import Block, Paragraph, TextTable
from hpcrobust.summary.numbers import beside, counted, estimate, rounded, variable

_MOST_VARIABLES_SHOWN = 6


def describe_verification(study: Study, check: Verification) -> list[Block]:
    """The design, each scenario, the robust values, and last the verdict."""
    design = ", ".join(
        f"{name} = {variable(study, name, value)} {unit_of(study, name)}".rstrip()
        for name, value in check.design.items()
    )
    opening = Paragraph(f"{counted(len(check.runs), 'solver run')} at the design {design}.")
    return [opening, _scenarios(study, check), _totals(study, check), *verdict(study, check)]


def verdict(study: Study, check: Verification) -> list[Paragraph]:
    """That the solver confirms the result, or else each reason why it does not."""
    if check.measured is None or not check.confirmed:
        return [Paragraph(text, "warning") for text in _warnings(study, check)]
    text = f"The solver confirms the prediction: {_contrast(study, check)}."
    if not check.noise and abs(check.measured - check.predicted) > 2 * check.error:
        text += " The difference is too small to matter."
    return [Paragraph(text)]


def recall_verification(basis: Basis, check: Verification) -> list[Paragraph]:
    """An earlier verdict, and how far the recommendation has moved from the design it is on."""
    then = basis.space.to_designs(np.array([check.design[name] for name in basis.study.design]))
    moved = float(np.abs(then - basis.design).max())
    which = "this design"
    if moved > 1e-6:
        which = f"an earlier design, up to {rounded(100 * moved, 2)}% of a range from this one"
    first, *others = verdict(basis.study, check)
    return [first._replace(text=f"The last verification was of {which}. {first.text}"), *others]


def _warnings(study: Study, check: Verification) -> list[str]:
    texts = []
    if failed := [scenario for scenario in check.scenarios if scenario.failure]:
        texts.append(
            f"{len(failed)} of {counted(len(check.scenarios), 'scenario')} could not be measured, "
            f"so the design is not verified. In the first ({failed[0].purpose}), "
            f"{failed[0].failure.rstrip('.')}."
        )
    if check.measured is not None and not check.objective_agrees:
        texts.append(
            f"The solver and the prediction disagree: {_contrast(study, check)}. Resume with a "
            "larger budget, and verify again."
        )
    for c in check.constraints:
        if c.measured is not None and not (c.holds and c.agrees):
            opening = (
                "The solver and the prediction disagree on" if c.holds else "The design breaks"
            )
            texts.append(
                f"{opening} {c.require}: its measured margin is {rounded(c.measured)}, against a "
                f"predicted {estimate(c.predicted, c.error)}."
            )
    return texts


def _contrast(study: Study, check: Verification) -> str:
    measured = with_unit(study, beside(check.measured, check.error))
    noise = f" (solver noise ± {rounded(2 * check.noise, 2)})" * (check.noise > 0)
    predicted = with_unit(study, estimate(check.predicted, check.error))
    return (
        f"the measured {measure_name(study)} is {measured}{noise}, against a predicted {predicted}"
    )


def _scenarios(study: Study, check: Verification) -> TextTable:
    nominal = check.scenarios[0].built
    # A variable that is only shifted follows from the uncertain ones.
    names = [name for name, spec in study.design.items() if spec.error] + list(study.uncertain)
    names = [n for n in names if any(s.built[n] != nominal[n] for s in check.scenarios)]
    names = names if len(names) <= _MOST_VARIABLES_SHOWN else []
    margins = [f"Margin {q}" for q in range(1, len(check.constraints) + 1)]
    rows = [
        [
            scenario.purpose,
            *(rounded(scenario.built[name], 5) for name in names),
            beside(scenario.predicted, check.error),
            "failed" if scenario.measured is None else beside(scenario.measured, check.error),
            *("failed" if margin is None else rounded(margin) for margin in scenario.margins),
        ]
        for scenario in check.scenarios
    ]
    return TextTable([["Scenario", *names, "Predicted", "Measured", *margins], *rows])


def _totals(study: Study, check: Verification) -> TextTable:
    labels = [measure_name(study)]
    labels += [f"{q}: {margin_name(study, q)}" for q in range(1, len(check.constraints) + 1)]
    values = [(c.predicted, c.measured, c.error) for c in check.constraints]
    values.insert(0, (check.predicted, check.measured, check.error))
    rows = [
        [label, estimate(predicted, error), beside(measured, error)]
        for label, (predicted, measured, error) in zip(labels, values, strict=True)
    ]
    return TextTable([["Value", "Predicted", "Measured"], *rows])
