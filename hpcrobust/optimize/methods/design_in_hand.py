"""The first runs of a study that has a ``start``."""

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.problem.problem import RobustProblem
from hpcrobust.optimize.problem.sampling import bounded_scenarios

# Neighbours lie this far from the start, as a share of each range. Nearer ones find a narrower
# valley around it, and say less about the rest.
_DISTANCE = 0.04


def runs_at_start(problem: RobustProblem, component: str) -> Array:
    """A component's input values in each of its uses, for the design in hand without errors."""
    space, inputs = problem.space, problem.inputs[component]
    if space.start is None:
        return np.empty((0, inputs.size))
    nominal = np.array([variable.nominal for variable in problem.study.uncertain.values()])
    chosen = space.numbers(space.named_design(space.start, problem.study.start))
    settings = [variable.nominal for variable in problem.study.tuned.values()]
    built = np.concatenate([chosen + space.shifts_at(chosen, nominal), nominal, settings])
    values: Array = built[inputs.feeds]
    return values


def points_near_start(problem: RobustProblem, component: str) -> Array:
    """Builds of designs around the one in hand, enough to give the slopes there.

    Their directions are orthogonal, and turned at random so that each moves every variable.
    """
    space, inputs = problem.space, problem.inputs[component]
    moved = [i for i in np.unique(inputs.feeds[0]) if i < space.size and space.is_ordered[i]]
    if space.start is None or not moved:
        return np.empty((0, inputs.size))
    rng = np.random.default_rng([problem.study.run.seed, 3])
    directions = np.zeros((len(moved), space.size))
    directions[:, moved] = np.linalg.qr(rng.standard_normal((len(moved), len(moved))))[0]
    # Towards the inside, since a start often lies on a bound.
    moves = directions * np.sqrt(len(moved)) * np.maximum(_DISTANCE / 2, space.cells * 0.75)
    designs = 1 - np.abs(1 - np.abs(space.start + moves))
    scenarios = rng.permutation(bounded_scenarios(space, 4 * len(moved) + 4, rng))
    scenarios = np.resize(scenarios, (len(moved), space.sources))
    points = inputs.allowed(problem.points(component, space.snap(designs), scenarios)[0])
    return points[: inputs.initial_runs] if inputs.component.simulator.gradients else points
