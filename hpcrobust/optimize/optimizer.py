"""Ask for solver runs, tell their results, and get the best design."""

import math
from collections import Counter
from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cache
from itertools import takewhile
from numbers import Real
from typing import Any

import numpy as np
from pydantic import TypeAdapter
from threadpoolctl import ThreadpoolController

from hpcrobust.arrays import Array
from hpcrobust.errors import InputError, suggest
from hpcrobust.optimize.answer.assessment import Conclusion, assess
from hpcrobust.optimize.answer.bounds import with_bounds, with_rules
from hpcrobust.optimize.answer.recommendation import Recommendation
from hpcrobust.optimize.answer.warnings import with_caveats
from hpcrobust.optimize.engine import Engine, EngineState
from hpcrobust.optimize.front.front import Front, check_choice
from hpcrobust.optimize.front.regions import region_centres
from hpcrobust.optimize.methods import make_method
from hpcrobust.optimize.methods.placing import Proposal
from hpcrobust.optimize.methods.state_owner import state_owner
from hpcrobust.optimize.minimax.search import Search
from hpcrobust.optimize.options import Options
from hpcrobust.optimize.problem.history import History, Trial
from hpcrobust.optimize.problem.problem import RobustProblem
from hpcrobust.optimize.problem.system import UNDEFINED
from hpcrobust.study import Study
from hpcrobust.study.fidelity import COST_ROUNDING
from hpcrobust.study.limits import MAX_RUNS
from hpcrobust.vectors import published

_ASKING, _RECOMMENDING = range(2)
_ADAPTERS: dict[type, TypeAdapter[Any]] = {}
# A robust value beyond this has averaged in the stand-in for an undefined formula.
_LARGEST_VALUE = UNDEFINED / 1e6


class Optimizer:
    """Chooses the solver runs for a study. It uses neither Dask nor the disk.

    Proposals follow from the seed, the results and ``state``, and never from the budget.
    """

    def __init__(self, study: Study, options: Options | None = None) -> None:
        """``options`` are for benchmarks, and not part of the public interface."""
        self.study = study
        self.next_id = 0
        # Each trial with its outputs, or None for a failure, in the order in which they were told.
        self.told: list[tuple[Trial, Mapping[str, Any] | None]] = []
        self._problem = RobustProblem(study)
        self._problem.options = options or Options()
        self._method = make_method(self._problem)
        self.state = {}

    @property
    def state(self) -> dict[str, Any]:
        """Plain data that, with the trials, lets a new optimizer carry on exactly as this one."""
        method = self._method
        parts = {"engine": self._engine.state, "method": method.state, "rule": method.rule.state}
        plain = {k: _adapter(type(v)).dump_python(v, mode="json") for k, v in parts.items()}
        return {"owner": state_owner(self._problem), "width": self._problem.width, **plain}

    @state.setter
    def state(self, state: Mapping[str, Any]) -> None:
        # It only holds warm starts and a method's place, so another study's is dropped.
        if state.get("owner") != state_owner(self._problem):
            state = {"width": 1, "engine": {}, "method": {}, "rule": {}}
        method, self._problem.width = self._method, state["width"]
        method.state = _adapter(type(method.state)).validate_python(state["method"])
        method.rule.state = _adapter(method.rule.State).validate_python(state["rule"])
        self._engine = Engine(self._problem, _adapter(EngineState).validate_python(state["engine"]))

    @property
    def converged(self) -> bool:
        """Whether no more than ``stop_within`` was left to gain, or no new run was left to make,
        as of the last ``ask``."""
        return self._method.has_converged()

    def ask(
        self,
        count: int = 1,
        seats: Mapping[str, int] | None = None,
        *,
        may_wait: bool = False,
        most_cost: float = math.inf,
    ) -> list[Trial]:
        """Up to ``count`` new trials that allow for those still pending.

        ``seats`` caps the new trials of the components that it names. Short of that, only a
        method that must wait for results returns fewer than ``count``, and any method once a
        solver without noise has been given every input that it can have. With ``may_wait``, budget
        is also held back for a component that is out of seats and needs it more. The trials cost
        at most ``most_cost`` in all, in runs of the last level of fidelity.
        """
        if not 0 <= count <= MAX_RUNS:
            raise InputError(f"cannot ask for {count} trials: the limit is {MAX_RUNS}")
        trials: list[Trial] = []
        with single_thread():
            self._method.review_levels(self._engine)
            if count:
                self._method.batch, self._problem.width = count, self._problem.pending + count
            while len(trials) < count:
                taken = Counter(trial.component for trial in trials)
                free = [c for c in self.study.components if taken[c] < (seats or {}).get(c, count)]
                costs = {name: self._affordable(name, most_cost) for name in self.study.components}
                free = [name for name in free if costs[name]]
                self._method.top_levels |= {name: max(costs[name]) for name in free}
                full = (c for c, history in self._problem.histories.items() if history.pending_ids)
                self._method.busy = [c for c in full if may_wait and c not in free]
                rng = self._rng(_ASKING, self.next_id)
                proposal = free and (
                    self._method.run_start(free)
                    or self._method.propose(self._engine, free, self.next_id, rng)
                )
                if not proposal:
                    break
                level = self._method.paid_level(proposal.component, proposal.level)
                trials.append(self._trial(proposal, level))
                most_cost -= costs[proposal.component][level]
                self.restore(trials[-1])
            if count and self.study.run.stop_within:
                self._method.watch_progress(self._engine, self._rng(_ASKING, self.next_id))
        return trials

    def tell(
        self, trial: Trial, outputs: Mapping[str, Any] | None, *, seconds: float = 0.0
    ) -> None:
        """Give a pending trial's outputs, or None if the solver failed. NaN is a failure too.

        ``seconds`` is how long it took, which gives the costs of levels that have none stated.
        """
        if not (isinstance(seconds, Real) and 0 <= seconds < math.inf):
            raise InputError(f"seconds should be a number of 0 or more, not {seconds!r}")
        history = self._history_of(trial)
        if trial.id not in history:
            raise InputError(f"trial {trial.id} was never asked for; pass it to restore() first")
        history.finish(trial.id, outputs, seconds)
        found = history.outputs_of(trial.id)
        self.told.append((trial, None if found is not None and np.isnan(found).all() else outputs))

    def restore(self, trial: Trial) -> None:
        """Make a trial from elsewhere pending, so that its outputs can be told."""
        if any(trial.id in history for history in self._problem.histories.values()):
            raise InputError(f"there is a trial {trial.id} already; the next id is {self.next_id}")
        self._history_of(trial).add(trial)
        self.next_id = max(self.next_id, trial.id + 1)

    def recommend(self) -> Recommendation | None:
        """The best design so far, or None until every solver has given three results, and
        while the objective's formula is undefined there."""
        conclusion = self.conclude()
        return published(conclusion.recommendation) if conclusion else None

    def assess(self, design: Mapping[str, Any]) -> Recommendation | None:
        """The same answers for a design of your own. Variables that it leaves out keep their
        recommended values. A value that the study does not allow raises ``InputError``."""
        conclusion = self.conclude(design)
        return published(conclusion.recommendation) if conclusion else None

    def conclude(self, at: Mapping[str, Any] | None = None) -> Conclusion | None:
        """The recommendation, or the assessment of the design ``at``, with the surrogates behind
        it. Not part of the public interface."""
        space = self._problem.space
        if self.study.objective.has_front:
            with single_thread():
                return front.conclude(at) if (front := self.find_front(at)) else None
        if at is not None:
            space.check_values(at)
        if not self._problem.can_model:
            return None
        with single_thread():
            method, rng = self._method.fork(), self._rng(_RECOMMENDING, 0)
            method.review_levels(engine := self._engine.fork())
            chosen = None
            if at is None or any(name not in at for name in space.movable_names):
                search = method.rule.search_for_answer(engine.fork(), rng)
                chosen, active = method.choose(search)
            design = chosen if at is None else space.design_of(at, chosen)
            assert design is not None
            if at is not None:
                search = method.search_at(engine, design, rng)
                active = search.active
            best = with_caveats(search, design, assess(search, design, active))
            if at is not None:
                best = with_rules(
                    space, design, replace(best, design=space.named_design(design, at))
                )
            else:
                best = with_bounds(search, design, active, best)
        return (
            Conclusion(best, search, design, active) if abs(best.value) < _LARGEST_VALUE else None
        )

    def find_front(self, at: Mapping[str, Any] | None = None) -> Front | None:
        """For several objectives: the front, or None while it is too early. A design ``at`` that is
        not allowed is refused first. Not part of the public interface."""
        check_choice(self._problem.space, at)
        if not self._problem.can_model:
            return None
        method, engine = self._method.fork(), self._engine.fork()

        def search_at(design: Array) -> Search:
            return method.search_at(engine.fork(), design, self._rng(_RECOMMENDING, 0))

        with single_thread():
            rng = self._rng(_RECOMMENDING, 0)
            method.review_levels(engine)
            if method.rule.is_local(engine):
                searches = [search_at(centre) for centre in region_centres(engine, rng)]
            else:
                searches = [method.rule.search_for_answer(engine, rng)]
            front = Front(searches, search_at)
        return front if np.abs(front.costs).max() < _LARGEST_VALUE else None

    def _affordable(self, component: str, most_cost: float) -> dict[int, float]:
        """The costs of the levels in use, up to the first that exceeds ``most_cost``. One that is
        not yet timed counts 1."""
        costs = [cost or 1.0 for cost in self._problem.histories[component].costs]
        levels = self._engine.levels(component)
        paid = takewhile(lambda level: costs[level] <= most_cost + COST_ROUNDING, levels)
        return {level: costs[level] for level in paid}

    def _trial(self, proposal: Proposal, level: int) -> Trial:
        name, inputs = proposal.component, proposal.inputs
        if fidelity := self.study.components[name].simulator.fidelity:
            inputs = inputs | {fidelity.input: fidelity.levels[level]}
        return Trial(self.next_id, name, inputs | self.study.solver_constants)

    def _history_of(self, trial: Trial) -> History:
        histories = self._problem.histories
        if trial.component not in histories:
            hint = suggest(trial.component, histories)
            raise InputError(f"there is no component '{trial.component}'. {hint}")
        return histories[trial.component]

    def _rng(self, purpose: int, step: int) -> np.random.Generator:
        return np.random.default_rng([self.study.run.seed, purpose, step])


def single_thread() -> AbstractContextManager[Any]:
    """Keep BLAS to one thread: the matrices are small, and results must not depend on cores."""
    limit: AbstractContextManager[Any] = _thread_pools().limit(limits=1, user_api="blas")
    return limit


def _adapter(kind: type) -> TypeAdapter[Any]:
    """Turns a typed state into plain data and back."""
    if kind not in _ADAPTERS:
        _ADAPTERS[kind] = TypeAdapter(kind)
    return _ADAPTERS[kind]


@cache
def _thread_pools() -> Any:
    return ThreadpoolController()
