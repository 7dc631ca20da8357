"""The reasons to doubt a recommendation, each as a sentence that ends with what to do next."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.answer.extrapolation import BEYOND, find_extrapolation, ranges_seen
from hpcrobust.optimize.answer.recommendation import ConstraintOutcome, Recommendation
from hpcrobust.optimize.answer.reliability import with_probabilities
from hpcrobust.optimize.answer.significance import WIDE_SHARE, negligible, size_of, spreads_of
from hpcrobust.optimize.answer.surroundings import survey, typical_builds
from hpcrobust.optimize.answer.validation import POOR_FIT, validate_surrogates
from hpcrobust.optimize.minimax.search import Search
from hpcrobust.optimize.prediction.response import Response
from hpcrobust.optimize.problem.quantities import SOME_PARTS, Quantity
from hpcrobust.optimize.problem.tails import Quantile

# Each threshold trades false alarms on sound answers against silence beside wrong ones.
# A margin of fewer standard errors than this matters once its ± exceeds a share of its spread.
_SAFE_ERRORS, _WIDE_MARGIN = 1.6, 0.02
# A yield is rough if its reliability index may be off by this. A probability is in doubt if
# failures may be so many times as frequent as it allows.
_WIDE_INDEX, _TOO_MANY_FAILURES = 0.3, 1.5
# A run is near if each input is within this share of its range from some build of the design.
_NEAR = 0.1
_MOST_NAMED = 3
_MORE_RUNS = "Resume with a larger budget"


def with_caveats(search: Search, design: Array, best: Recommendation) -> Recommendation:
    """The recommendation with its warnings, and with its probabilities and their ranges."""
    best = with_probabilities(search.response, design, best)
    return replace(best, warnings=find_warnings(search, design, best))


def find_warnings(search: Search, design: Array, best: Recommendation) -> list[str]:
    """The reasons to doubt what ``best`` says of ``design``, the gravest first."""
    problem, response = search.problem, search.response
    builds = typical_builds(search, design)
    built, outputs = search.space.build(*builds), response.outputs(*builds)
    is_precise = _is_precise(search, best)
    warnings = [
        *_undefined(response, problem.system.table(outputs, built)),
        *_too_few_runs(response),
        # Local surrogates make no claim to know the far runs, as long as they know this design.
        *(() if search.is_confined and is_precise else _poor_fits(response)),
        *_wide_errors(search, best),
    ]
    # Surrogates that are all but exact, as on a polynomial, may be trusted away from their runs.
    if warnings or not is_precise:
        warnings += [*_extrapolation(search, design), *_no_run_near(search, design)]
    return [
        *warnings,
        *_outside_bounds(response),
        *_runs_left_out(response),
        *_faulty_gradients(response),
    ]


def count_left_out(response: Response) -> tuple[int, int]:
    """The runs that lie too far outside the study's ranges, and those taken for penalty values."""
    histories, fitted = response.problem.histories.values(), response.surrogates.values()
    return (
        sum(history.set_aside for history in histories),
        sum(each.penalised for each in fitted),
    )


def _is_precise(search: Search, best: Recommendation) -> bool:
    """Whether the value's error is negligible, and each margin's is small or well inside it."""
    quantities, spreads = search.quantities, spreads_of(search)
    cost, error = quantities.objective.cost_and_error(best.value, best.error)
    if not 2 * error <= negligible(np.array(cost), quantities.cost(spreads)):
        return False
    return all(
        2 * each.error <= max(each.margin / 2, _WIDE_MARGIN * spread)
        for each, spread in zip(best.constraints, quantities.violations(spreads), strict=True)
    )


def _undefined(response: Response, table: Array) -> Iterator[str]:
    undefined = np.any(~np.isfinite(response.system.evaluate(table)), axis=1)
    if formulas := [q.formula.text for q in response.quantities if undefined[q.row]]:
        yield (
            f"Some builds of this design leave {_listed(formulas)} undefined, so what is stated "
            "for it does not hold. Rewrite the formula, or add a constraint that keeps it defined."
        )


def _too_few_runs(response: Response) -> Iterator[str]:
    problem = response.problem
    for name, inputs in problem.inputs.items():
        if (runs := problem.histories[name].successes) < inputs.initial_runs:
            whose = f" of {name}" if problem.study.is_system else ""
            yield (
                f"{runs} results{whose} are too few to trust the design or its errors: even a "
                f"first look takes {inputs.initial_runs}. {_MORE_RUNS}."
            )


def _poor_fits(response: Response) -> Iterator[str]:
    validations = sorted(validate_surrogates(response), key=lambda each: -each.unexplained)
    if poor := [each.name for each in validations if each.unexplained > POOR_FIT]:
        yield (
            f"The surrogates predict {_listed(poor)} poorly: a new run is missed by about "
            f"{validations[0].unexplained:.0%} of the spread between runs. {_MORE_RUNS} or narrow "
            "the ranges, and verify the design before use."
        )


def _wide_errors(search: Search, best: Recommendation) -> Iterator[str]:
    spreads, objective = spreads_of(search), search.quantities.objective
    advice = f"{_MORE_RUNS}, or verify the design to measure it."
    if objective.is_yield:
        if 2 * objective.cost_and_error(best.value, best.error)[1] > _WIDE_INDEX:
            yield f"The yield is known only roughly. {advice}"
    elif not 2 * best.error <= WIDE_SHARE * size_of(np.array(best.value), spreads[objective.row]):
        yield f"The value is known only roughly, to ± {2 * best.error:.2g}. {advice}"
    if unsure := [
        each.require
        for each, quantity in zip(best.constraints, search.quantities.constraints, strict=True)
        if _may_break(each, quantity, spreads[quantity.row])
    ]:
        yield f"The design may break {_listed(unsure)}: the margin is within its error. {advice}"


def _may_break(outcome: ConstraintOutcome, quantity: Quantity, spread: float) -> bool:
    """Whether a constraint that is said to hold may well not."""
    measure = quantity.measure
    if outcome.margin < 0 or measure is SOME_PARTS:
        return False
    if outcome.margin < _SAFE_ERRORS * outcome.error and 2 * outcome.error > _WIDE_MARGIN * spread:
        return True
    if not (isinstance(measure, Quantile) and outcome.probability_range):
        return False
    return 1 - outcome.probability_range[0] > _TOO_MANY_FAILURES * (1 - measure.probability)


def _extrapolation(search: Search, design: Array) -> Iterator[str]:
    if found := find_extrapolation(search, design):
        yield (
            f"{found.label} is predicted to be {found.value:.3g} at this design, but every run "
            f"gave {found.low:.3g} to {found.high:.3g}. Verify the design, and declare the "
            "output's bounds if it cannot have such a value."
        )


def _no_run_near(search: Search, design: Array) -> Iterator[str]:
    farthest = max(survey(search, design, c).gaps.min(1).max() for c in search.problem.inputs)
    if farthest > _NEAR:
        yield (
            f"No run lies near this design: the nearest is {farthest:.0%} of a range away. "
            f"{_MORE_RUNS}, or verify the design."
        )


def _outside_bounds(response: Response) -> Iterator[str]:
    broken = []
    for name, component in response.problem.study.components.items():
        for output, (lows, highs) in ranges_seen(response, name).items():
            low, high = component.simulator.outputs[output].bounds or (-np.inf, np.inf)
            # Noise may carry a run across a bound, and a solver's own tolerance a little way.
            slack = BEYOND * (highs.max() - lows.min())
            is_outside = lows.min() < low - slack or highs.max() > high + slack
            broken += [output] * bool(is_outside and component.simulator.noise == 0)
    if broken:
        yield (
            f"The solver has given {_listed(broken)} outside the declared bounds, which "
            "were set aside. Check those runs, or correct the bounds."
        )


def _runs_left_out(response: Response) -> Iterator[str]:
    far, penalties = count_left_out(response)
    if far:
        yield (
            f"The surrogates leave out {_runs(far)} far outside the study's ranges or choices. "
            "Unless you narrowed those, check the units of what was imported, or widen the ranges."
        )
    if penalties:
        yield (
            f"The surrogates leave out {_runs(penalties)} with a result far worse than the rest, "
            "as from a penalty value or a singular model. Check whether the solver failed there."
        )


def _faulty_gradients(response: Response) -> Iterator[str]:
    study = response.problem.study
    for name, history in response.problem.histories.items():
        ids = (i for level in history.levels for i in history.finished_ids(level))
        if study.components[name].simulator.gradients and not any(map(history.has_gradients, ids)):
            yield (
                f"[{study.key_of(name)}] is to give gradients, but no run has. `hpcrobust check` "
                "says why."
            )
        for output, factor in response.surrogates[name].lost_factors.items():
            yield (
                f"The gradients of {output} are about {1 / factor:.3g} times what its values show, "
                "so they were not taken at their word. Find the fault with `hpcrobust check`."
            )


def _runs(count: int) -> str:
    return f"{count:,} run{'s' * (count != 1)}"


def _listed(names: Sequence[str]) -> str:
    others = len(names[_MOST_NAMED:])
    return ", ".join(names[:_MOST_NAMED]) + f" and {others:,} more" * bool(others)
