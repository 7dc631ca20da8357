"""A trust region: the box around the incumbent in which its surrogates are believed.

A step d is judged by rho = (gain after the run) / (gain predicted before it), both on the
surrogates, since no one run measures a robust value. The box grows after a good step to its edge
and shrinks after a poor one (Conn, Scheinberg and Vicente 2009). The rates and the rule for giving
a region up are ours.
"""

from dataclasses import dataclass, field

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.minimax.relaxation import Solution
from hpcrobust.optimize.minimax.search import PENALTY, Search

_FIRST_RADIUS, _LARGEST_RADIUS = 0.2, 0.5
# The box never shrinks until its corners are nearer than this. A smaller one crawls along valleys.
_NEAREST_CORNER = 0.1
# One run says little of a step, so the radius changes gently.
_GROWTH, _SHRINKING = 1.3, 0.85
_GOOD, _POOR = 0.5, 0.1
# Steps beyond the first share of the radius reach the edge, and those within the second are short.
_EDGE, _SHORT = 0.8, 0.3
# A light penalty lets steps follow a curved constraint. It doubles while it proves too light.
LEAST_PENALTY, _PENALTY_DECAY, _BROKEN = 4.0, 0.9, 1e-2
# So many runs in flight halve what one run counts for.
_RUNS_THAT_HALVE = 4
# Progress is measured over so many times the runs of the initial design, plus those in flight.
_WINDOW, _LATEST = 2.0, 7
# While the cost's error exceeds so many tolerances, it takes so many windows to show no gain.
_KNOWN, _LONGEST_WAIT = 2.0, 3
# A region has also converged if, for this share of a window, the cost stays within a tolerance and
# is known as well as that.
_STEADY = 0.5
# A region is given up if so many more windows like the last would not make it the best.
_WINDOWS_TO_CATCH_UP = 2.0
# A step need not be exact, so it averages over only so many points.
QUADRATURE_POINTS = 128


@dataclass
class Step:
    trial: int
    origin: list[float]
    design: list[float]
    gain: float  # as predicted, in the objective's units


@dataclass
class Region:
    radius: float = _FIRST_RADIUS
    penalty: float = LEAST_PENALTY
    steps: list[Step] = field(default_factory=list)  # whose runs have not come in
    # The number of results, and the incumbent's penalised cost and its error at the time.
    progress: list[tuple[int, float, float]] = field(default_factory=list)

    @property
    def bound(self) -> float:
        """The incumbent's penalised cost, made worse by its standard error."""
        bounds = [cost + error for _, cost, error in self.progress[-_LATEST:]]
        return float(np.median(bounds)) if bounds else np.inf

    @property
    def cost(self) -> float:
        """The incumbent's penalised cost of late. One prediction alone may be wild."""
        return float(np.median([cost for _, cost, _ in self.progress[-_LATEST:]]))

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
        rate = weight_of_run(search)
        for step, after, before in zip(done, *costs[1:].reshape(2, -1), strict=True):
            length = np.abs(np.subtract(step.design, step.origin)).max() / self.radius
            if after < before - _GOOD * step.gain and length > _EDGE:
                self.radius *= _GROWTH**rate
            elif not after < before - _POOR * step.gain or length < _SHORT:
                self.radius *= _SHRINKING**rate
        smallest = _NEAREST_CORNER / np.sqrt(max(search.space.size, 6))
        self.radius = float(np.clip(self.radius, smallest, _LARGEST_RADIUS))

    def adapt_penalty(self, search: Search, step: Solution) -> None:
        values = search.estimate(step.design[None], step.active, QUADRATURE_POINTS)[:, 0]
        broken = search.quantities.violations(values / search.scales).max(initial=0) > _BROKEN
        factor = 2 if broken else _PENALTY_DECAY
        self.penalty = float(np.clip(factor * self.penalty, LEAST_PENALTY, PENALTY))

    def note_progress(self, search: Search, error: float) -> None:
        finished, incumbent = search.problem.finished, search.incumbent[None]
        if self.progress and self.progress[-1][0] == finished:
            return
        scenarios = np.concatenate([search.active, search.pool])
        cost = float(penalised_costs(search, incumbent, scenarios)[0])
        self.progress.append((finished, cost, error))
        longest = _LONGEST_WAIT * _window(search)
        while len(self.progress) > 1 and finished - self.progress[1][0] >= longest:
            del self.progress[0]

    def is_spent(self, search: Search, best: float, tolerance: float, known: float) -> bool:
        """Whether the region has stopped gaining ``tolerance`` with its cost ``known`` about so
        well, or is too slow to beat ``best``."""
        window = _window(search)
        if (recent := self._trend(window)) is None:
            return False
        cost, error, gain = recent
        if abs(gain) <= tolerance and error <= _KNOWN * known:
            return True
        results, costs, errors = np.transpose(self.progress)
        latest = results >= results[-1] - _STEADY * window
        if np.ptp(costs[latest]) <= tolerance and errors[latest].max() <= _KNOWN * tolerance:
            return True
        if cost - error - _WINDOWS_TO_CATCH_UP * abs(gain) > best:
            return True
        long = self._trend(_LONGEST_WAIT * window)
        return long is not None and abs(long[2]) <= tolerance

    def _trend(self, span: float) -> tuple[float, float, float] | None:
        """The present cost and error, and how much their sum fell over so many results."""
        results, costs, errors = np.transpose(self.progress)
        if not (earlier := np.flatnonzero(results <= results[-1] - span)).size:
            return None
        # Medians, since the predictions jitter. They lie two thirds of the span apart.
        bounds = (costs + errors)[earlier[-1] :]
        third = len(bounds) // 3 + 1
        gain = 1.5 * (np.median(bounds[:third]) - np.median(bounds[-third:]))
        return float(np.median(costs[-third:])), float(np.median(errors[-third:])), float(gain)


def weight_of_run(search: Search) -> float:
    """What one run counts for: 1 alone, and less among others chosen on the same results."""
    return 1 / (1 + search.problem.pending / _RUNS_THAT_HALVE)


def penalised_costs(search: Search, designs: Array, scenarios: Array) -> Array:
    """The merit in the objective's units, which do not change from one search to the next."""
    merits = search.merit(search.estimate(designs, scenarios, QUADRATURE_POINTS))
    costs: Array = merits * search.quantities.cost(search.scales)
    return costs


def _window(search: Search) -> float:
    return _WINDOW * search.problem.initial_runs + search.problem.pending
