"""A trust region: the box around the incumbent in which its surrogates are believed.

A step d is judged by rho = (gain after the run) / (gain predicted before it), both on the
surrogates, since no one run measures a robust value. The box grows after a good step to its edge
and shrinks after a poor one (Conn, Scheinberg and Vicente 2009). The rates and the rule for giving
a region up are ours.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.minimax.estimators import STEP_POINTS
from hpcrobust.optimize.minimax.relaxation import Solution
from hpcrobust.optimize.minimax.search import PENALTY, Search

# The box never shrinks until its corners are nearer than this. A smaller one crawls along valleys.
_NEAREST_CORNER = 0.1
# The values of rho above which a step is good, and below which it is poor.
_GOOD, _POOR = 0.5, 0.1
# A light penalty lets steps follow a curved constraint. It doubles while it proves too light.
LEAST_PENALTY = 4.0


class Step(NamedTuple):
    trial: int
    origin: list[float]
    design: list[float]
    gain: float  # as predicted, in the objective's units


class Progress(NamedTuple):
    results: int
    cost: float  # the incumbent's, with its penalty
    error: float


@dataclass
class Region:
    radius: float
    penalty: float = LEAST_PENALTY
    steps: list[Step] = field(default_factory=list)  # whose runs have not come in
    progress: list[Progress] = field(default_factory=list)

    @property
    def bound(self) -> float:
        """The incumbent's cost of late, plus its error. One prediction alone may be wild."""
        bounds = [cost + error for _, cost, error in self.progress[-7:]]
        return float(np.median(bounds)) if bounds else np.inf

    def judge_steps(self, search: Search) -> None:
        """Move the incumbent and resize the box, by the steps whose runs have come in."""
        pending = {i for history in search.problem.histories.values() for i in history.pending_ids}
        done = [step for step in self.steps if step.trial not in pending]
        self.steps = [step for step in self.steps if step.trial in pending]
        if not done:
            return
        designs = np.array([search.incumbent, *(s.design for s in done), *(s.origin for s in done)])
        costs = penalised_costs(search, designs, search.active)
        costs[~search.is_usable(designs)] = np.inf
        search.state.incumbent = designs[costs[: 1 + len(done)].argmin()].tolist()
        for step, after, before in zip(done, *costs[1:].reshape(2, -1), strict=True):
            self.resize(search, step, before, after)

    def resize(self, search: Search, step: Step, before: float, after: float) -> None:
        """By a step's costs at its two ends, as they are now predicted."""
        # A step counts for less among others that were chosen on the same results.
        weight = 1 / (1 + search.problem.pending / 4)
        shrinking, growth = np.power(search.problem.options.radius_rates, weight)
        length = np.abs(np.subtract(step.design, step.origin)).max() / self.radius
        if after < before - _GOOD * step.gain and length > 0.8:
            self.radius *= growth
        elif not after < before - _POOR * step.gain or length < 0.3:
            self.radius *= shrinking
        smallest = _NEAREST_CORNER / np.sqrt(max(search.space.size, 6))
        self.radius = float(np.clip(self.radius, smallest, 0.5))

    def note_progress(self, search: Search, error: float) -> None:
        finished, incumbent = search.problem.finished, search.incumbent[None]
        if self.progress and self.progress[-1].results == finished:
            return
        cost = penalised_costs(search, incumbent, np.concatenate([search.active, search.pool]))
        self.progress.append(Progress(finished, float(cost[0]), error))
        while len(self.progress) > 1 and finished - self.progress[1].results >= 3 * _window(search):
            del self.progress[0]

    def is_spent(self, search: Search, best: float, tolerance: float, known: float) -> bool:
        """Whether the region has stopped gaining ``tolerance`` with its cost ``known`` about so
        well, or is too slow to beat ``best``."""
        window = _window(search)
        if (recent := self._trend(window)) is None:
            return False
        cost, error, gain = recent
        results, costs, errors = np.transpose(self.progress)
        latest = results >= results[-1] - window / 2
        is_steady = np.ptp(costs[latest]) <= tolerance and errors[latest].max() <= 2 * tolerance
        # While the cost is not known well, it takes three windows to show that nothing is gained.
        long = self._trend(3 * window)
        has_stalled = abs(gain) <= tolerance and error <= 2 * known
        has_stalled |= long is not None and abs(long[2]) <= tolerance
        return bool(is_steady or has_stalled or cost - error - 2 * abs(gain) > best)

    def _trend(self, span: float) -> tuple[float, float, float] | None:
        """The present cost and error, and how much their sum fell over this many results."""
        results, costs, errors = np.transpose(self.progress)
        if not (earlier := np.flatnonzero(results <= results[-1] - span)).size:
            return None
        # Medians, since the predictions jitter. They lie two thirds of the span apart.
        bounds = (costs + errors)[earlier[-1] :]
        third = len(bounds) // 3 + 1
        gain = 1.5 * (np.median(bounds[:third]) - np.median(bounds[-third:]))
        return float(np.median(costs[-third:])), float(np.median(errors[-third:])), float(gain)


def adapted_penalty(search: Search, step: Solution) -> float:
    """The search's penalty, doubled if its step breaks a limit, and else a little lighter."""
    values = search.estimate(step.design[None], step.active, STEP_POINTS)[:, 0]
    is_broken = search.quantities.violations(values / search.scales).max(initial=0) > 0.01
    penalty = search.settings.penalty * (2 if is_broken else 0.9)
    return float(np.clip(penalty, LEAST_PENALTY, PENALTY))


def penalised_costs(search: Search, designs: Array, scenarios: Array) -> Array:
    """The merit in the objective's units, which do not change from one search to the next."""
    merits = search.merit(search.estimate(designs, scenarios, STEP_POINTS))
    costs: Array = merits * search.quantities.cost(search.scales)
    return costs


def _window(search: Search) -> float:
    """The results over which progress is measured."""
    return 2 * search.problem.initial_runs + search.problem.pending
