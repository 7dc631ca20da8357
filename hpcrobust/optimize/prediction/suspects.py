"""Runs whose results are no results: a penalty value, or the work of a singular matrix.

They count as failures. A run that is better than the rest never does, however odd it looks.
"""

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.problem.problem import FEWEST_RESULTS, RobustProblem
from hpcrobust.surrogate.failures import find_penalties, find_singular
from hpcrobust.surrogate.gp import without_gaps

# So many initial designs of runs are taken to be spread over the inputs.
_EARLY = 2
# With more elements than this, only the most extreme of each share of them is examined.
_MOST_COLUMNS = 16


def find_usable(problem: RobustProblem, component: str, outputs: Array) -> Array:
    """Mark the rows that neither failed nor are suspect."""
    usable = np.asarray(np.isfinite(outputs).any(1))
    if usable.any():
        usable[usable] = ~_find_suspects(problem, component, without_gaps(outputs[usable]))
    return usable


def _find_suspects(problem: RobustProblem, component: str, outputs: Array) -> Array:
    """Mark rows of a component's modelled outputs, shape (runs, elements)."""
    early = _EARLY * problem.inputs[component].initial_runs
    marked, sizes = np.zeros(len(outputs), dtype=bool), np.abs(outputs).max(0)
    for share in np.array_split(np.arange(len(sizes)), min(len(sizes), _MOST_COLUMNS)):
        column = share[sizes[share].argmax()]
        values = outputs[:, column]
        odd = find_penalties(values, early) | find_singular(values, early)
        for value in np.unique(values[odd]):
            typical = float(np.median(values[~odd]))
            if not _is_better(problem, component, column, value, typical):
                marked |= odd & (values == value)
    return marked if (~marked).sum() >= FEWEST_RESULTS else np.zeros_like(marked)


def _is_better(
    problem: RobustProblem, component: str, column: int, value: float, typical: float
) -> bool:
    """Whether ``value`` lessens the violations, or else the cost, with all else typical."""
    system, space = problem.system, problem.space
    table = np.empty((system.height, 2))
    table[system.variable_rows] = space.build(np.full(space.size, 0.5), np.zeros(space.sources))[
        :, None
    ]
    for name, rows in system.element_rows.items():
        outputs = problem.modelled_results(name)[1]
        table[rows] = np.median(without_gaps(outputs), axis=0)[:, None]
    table[system.element_rows[component][:, column]] = value, typical
    quantities = np.nan_to_num(system.evaluate(table), nan=np.inf, posinf=np.inf)
    broken = np.maximum(problem.quantities.violations(quantities), 0).sum(0)
    odd, usual = zip(broken, problem.quantities.cost(quantities), strict=True)
    return bool(odd < usual)
