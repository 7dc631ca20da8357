"""What the default method does on a small study. docs/methods.md describes it."""

import math
from dataclasses import dataclass

import numpy as np

from hpcrobust.optimize.acquisition.incumbent import NEGLIGIBLE, monte_carlo_options
from hpcrobust.optimize.acquisition.knowledge import knowledge_options
from hpcrobust.optimize.answer.validation import validate_component
from hpcrobust.optimize.engine import Engine
from hpcrobust.optimize.methods.base import Method, MethodState
from hpcrobust.optimize.methods.placing import Proposal
from hpcrobust.optimize.methods.trust_region import TrustRegion
from hpcrobust.optimize.minimax.search import CAUTIOUS, Search, SearchState
from hpcrobust.optimize.problem.problem import RobustProblem
from hpcrobust.optimize.problem.risk import Mean, WorstCase
from hpcrobust.surrogate.shared.folds import reaches_zero

# The surrogates are confident once the best score is below this share of the cost's spread.
_CONFIDENT = 3e-3
# One run in so many is chosen under a rough kernel, while the surrogates are confident.
_ROUGH_EVERY = 3
# One run in so many is chosen by Monte Carlo acquisition: while nothing seems left to gain, and
# beside the knowledge gradient.
_MONTE_CARLO_EVERY_IF_IDLE, _MONTE_CARLO_EVERY_IF_MEAN = 4, 2

# With so many runs in flight, a mean is sought differently. The knowledge gradient would send them
# all to one optimum, so it gets no turn. And the first fits are too smooth to spend a whole round
# on, so runs fill space until there are this many rounds of results beyond the initial design, or
# this many initial designs.
_MANY_IN_FLIGHT, _FILLING_ROUNDS, _FILLING_DESIGNS = 4, 1.5, 3
# In a few inputs, a hard function always has somewhere far away that may be better, and the best
# design is never refined. So after some initial designs' worth of runs, and until the surrogates
# are confident, all but one run in four stay near the incumbent, as in TREGO (Diouane et al. 2023).
_FEWEST_INPUTS_FOR_LOCAL, _GLOBAL_FIRST, _GLOBAL_EVERY, _LOCAL_RADIUS = 3, 3, 4, 0.15
# It is only one in four while the score near the incumbent is below this share of the global one.
_SPENT = 0.01
# Tails and tuned builds are sampled exactly only for the answer. A run is chosen as well on far
# fewer points.
_FEWER_POINTS = CAUTIOUS._replace(quadrature_points=128)
# A cost that reaches zero is often the size of a deviation, with a kink along its best designs. No
# model of the whole space follows that. So a trust region takes over if, after so many runs for
# each input, the cost's surrogate leaves too large a share of it unexplained.
_RUNS_TO_GIVE_UP = 5
# That share, by the runs for each input. A smooth cost with several valleys starts nearly as badly,
# but improves.
_UNEXPLAINED = (10, 20), (0.5, 0.2)
# There is no way back, so some run must have come within this share of the median cost of zero.
_NEARLY_ZERO = 0.05


@dataclass
class GlobalSearchState(MethodState):
    confident_turns: int = 0
    local_score: float | None = None  # the last best score near the incumbent
    gives_up: bool = False


class GlobalSearch(Method):
    """Monte Carlo acquisition, in any scenario and on any component.

    For an unconstrained expected value it takes turns with the robust knowledge gradient, which
    converges sooner but can overlook a second optimum.
    """

    state: GlobalSearchState

    def __init__(self, problem: RobustProblem) -> None:
        super().__init__(problem)
        self.state = GlobalSearchState()
        self._is_rough_turn = False

    @property
    def gives_up(self) -> bool:
        return self.state.gives_up

    def successor(self) -> Method:
        # Only runs that lie close together give away on which side of the kink each one is.
        return TrustRegion(self.problem, starts_narrow=True)

    def search_for_run(self, engine: Engine, rng: np.random.Generator) -> Search:
        # A smooth model grows confident early, rightly or not. Once it does, a rough one gets a
        # share of the runs, to look between the samples.
        confident = _last_score(engine.state.search) < _CONFIDENT
        self.state.confident_turns += confident
        self._is_rough_turn = confident and self.state.confident_turns % _ROUGH_EVERY == 0
        is_slow = self.problem.quantities.tails or self.problem.space.is_tuned
        settings = _FEWER_POINTS if is_slow else CAUTIOUS
        return engine.search(rng, settings, believe_pending=True, rough=self._is_rough_turn)

    def adapt(self, search: Search, free: list[str]) -> Proposal | None:
        # The rough kernel is not fitted, so its misses say nothing of the cost.
        self.state.gives_up = not self._is_rough_turn and self._misfits_cost(search)
        # With nothing left to gain, runs only fill space, and a check now and then is enough.
        if _last_score(search.state) < NEGLIGIBLE and self.turn % _MONTE_CARLO_EVERY_IF_IDLE:
            return None
        if self._is_local_turn(search):
            return self._local_run(search, free)
        options, has_few_in_flight = None, self.problem.pending < _MANY_IN_FLIGHT
        if self._seeks_only_a_mean and has_few_in_flight and self.turn % _MONTE_CARLO_EVERY_IF_MEAN:
            options = knowledge_options(search, free, closed_form=False)
        return self.best_run(search, options or monte_carlo_options(search, free))

    def run_without_search(
        self, engine: Engine, free: list[str], rng: np.random.Generator
    ) -> Proposal | None:
        problem = self.problem
        if not self._seeks_only_a_mean or problem.pending < _MANY_IN_FLIGHT:
            return None
        wanted = problem.initial_runs + _FILLING_ROUNDS * problem.pending
        is_early = problem.finished < min(wanted, _FILLING_DESIGNS * problem.initial_runs)
        return self.fill_space(free, rng) if is_early else None

    @property
    def _seeks_only_a_mean(self) -> bool:
        quantities = self.problem.quantities
        is_mean = type(quantities.objective.measure) is Mean and len(quantities) == 1
        return is_mean and not self.problem.space.is_tuned

    def _misfits_cost(self, search: Search) -> bool:
        problem, quantities = self.problem, self.problem.quantities
        (name, inputs), *_ = problem.inputs.items()
        if (
            problem.cost_output is None
            or not all(isinstance(each.measure, WorstCase) for each in quantities)
            or inputs.count < _FEWEST_INPUTS_FOR_LOCAL
            or problem.histories[name].successes < _RUNS_TO_GIVE_UP * inputs.count
        ):
            return False
        history = problem.histories[name]
        costs = history.results()[1][:, history.columns_of([problem.cost_output])]
        allowed = np.interp(history.successes / inputs.count, *_UNEXPLAINED)
        return reaches_zero(costs[np.isfinite(costs)], _NEARLY_ZERO) and any(
            each.name == problem.cost_output and each.unexplained > allowed
            for each in validate_component(search.response, name)
        )

    def _is_local_turn(self, search: Search) -> bool:
        inputs, score = self.problem.inputs.values(), search.state.acquisition
        if (
            max(each.size for each in inputs) < _FEWEST_INPUTS_FOR_LOCAL
            or self.turn < _GLOBAL_FIRST * self.problem.initial_runs
            or score is None
            or score < _CONFIDENT
        ):
            return False
        place, local_score = self.turn % _GLOBAL_EVERY, self.state.local_score
        is_spent = local_score is not None and local_score < _SPENT * score
        return place == 1 if is_spent else place > 0

    def _local_run(self, search: Search, free: list[str]) -> Proposal | None:
        score = search.state.acquisition
        search.confine(search.incumbent, _LOCAL_RADIUS)
        options = monte_carlo_options(search, free)
        self.state.local_score, search.state.acquisition = search.state.acquisition, score
        return self.best_run(search, options)


def _last_score(state: SearchState) -> float:
    return math.inf if state.acquisition is None else state.acquisition
