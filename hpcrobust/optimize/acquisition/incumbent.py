"""Follow the best design from one proposal to the next, and settle on it at the end."""

from typing import Any

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.acquisition.improvement import log_hedged_chance, log_hedged_improvement
from hpcrobust.optimize.acquisition.monte_carlo import Contest
from hpcrobust.optimize.acquisition.screening import find_challengers
from hpcrobust.optimize.minimax.relaxation import QUICK, THOROUGH, Solution, polish
from hpcrobust.optimize.minimax.search import Options, Search
from hpcrobust.optimize.minimax.worst_case import separate

_RIVALS_KEPT = 8
_REIGNS_KEPT = 4
# A share of the cost's spread below which a gain is rounding error.
NEGLIGIBLE = 1e-8


def follow_leader(search: Search) -> Solution:
    """Polish the leading design, unless no result has come in since it was polished."""
    active = search.recall("active", search.space.sources)
    if search.memory.get("polished") == search.problem.finished:
        return Solution(search.leader, np.nan, active)
    solution = polish(search, search.leader, active, QUICK)
    search.memory.update(
        polished=search.problem.finished,
        leader=solution.design.tolist(),
        active=solution.active.tolist(),
    )
    return solution


def hold_contest(search: Search) -> tuple[Contest, int]:
    """Pit the leader against its strongest challengers. Returns the contest and its winner."""
    before = search.leader
    design, _, active = follow_leader(search)
    count = 8 if search.space.sources else 40
    challengers = find_challengers(search, design, active, _promise, count)
    designs = np.concatenate([design[None], before[None], challengers])
    contest = Contest(search, designs, active)
    winner = contest.winner()
    rivals = np.argsort(-contest.log_gains(winner)[0], kind="stable")[:_RIVALS_KEPT]
    search.memory.update(leader=designs[winner].tolist(), rivals=designs[rivals].tolist())
    search.memory["reigns"] = _reigns_with(search.memory.get("reigns", []), designs[winner])
    return contest, winner


def _reigns_with(reigns: list[Any], leader: Array) -> list[Any]:
    """[turns in the lead, latest design] for the regions that have led longest."""
    same = [reign for reign in reigns if np.abs(leader - reign[1]).max() < 0.03]
    others = sorted((reign for reign in reigns if reign not in same), reverse=True)
    return [[1 + sum(turns for turns, _ in same), leader.tolist()], *others[:_REIGNS_KEPT]]


def contest_options(search: Search, free: list[str]) -> Options:
    """Runs scored by the gains at stake, times how much of their doubt each would remove."""
    contest, winner = hold_contest(search)
    worth = contest.worth_of_runs(winner)
    search.memory["stake"] = max(float(each.max()) for each in worth.values())
    with np.errstate(divide="ignore"):
        scores = {name: np.log(worth[name] * (worth[name] > NEGLIGIBLE)) for name in free}
    return {name: (contest.draws.points[name], scores[name]) for name in free}


def settle(search: Search) -> Solution:
    """The design to recommend: polished from several starts, and charged for its uncertainty."""
    leader = search.leader
    first = polish(search, leader, search.recall("active", search.space.sources), THOROUGH)
    starts = find_challengers(search, first.design, first.active, lambda v, _: -search.merit(v), 12)
    starts = starts[np.abs(starts - first.design).max(1) > 0.05]
    if len(starts):
        starts = starts[separate(starts, -np.arange(len(starts), dtype=float), 3, 0.1)]
    solutions = [first]
    for start in starts:
        rival = polish(search, start, first.active, QUICK)
        if all(np.abs(rival.design - known.design).max() > 0.02 for known in solutions):
            ahead = rival.merit < first.merit + 0.01
            solutions.append(
                polish(search, rival.design, rival.active, THOROUGH) if ahead else rival
            )
    active = np.concatenate([solution.active for solution in solutions])
    # Former leaders have had many runs, so they stand firm when a surprise unsettles the model.
    for design in [leader, *(reign[1] for reign in search.memory.get("reigns", [])[1:3])]:
        solutions.append(Solution(np.array(design), np.nan, first.active))
    designs = np.array([solution.design for solution in solutions])
    winner = Contest(search, designs, active, draws=512, depth=2).winner(wariness=1.0)
    return solutions[winner]


def remaining_gain(search: Search) -> float:
    """How much better than the leader the best design may yet prove, in the objective's units.

    It is infinite while no design is safely feasible.
    """
    contest, winner = hold_contest(search)
    if not contest.is_safe()[winner]:
        return np.inf
    gain = np.exp(contest.log_gains(winner)[0]).max() * search.scales[0]
    return float(2 * gain + contest.outcomes[0, winner].std())


def _promise(values: Array, errors: Array) -> Array:
    feasible: Array = log_hedged_chance(-values[1:], errors[1:]).sum(0)
    if (values[1:, 0] > 0).any():
        return feasible
    return feasible + log_hedged_improvement(values[0, 0] - values[0], errors[0])
