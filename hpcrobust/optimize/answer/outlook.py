"""Whether more solver runs are likely to help. The rule is ours; benchmarks/honesty.py scores it.

A small expected improvement is no evidence by itself, since a surrogate that has missed a valley
expects nothing there. More runs are called unlikely to help only if all of these hold:

1. What the surrogates expect to gain is within the threshold.
2. So is the standard error of the best design's value.
3. The surrogates cover all designs, and not only a region.
4. They have been put to the test: by more runs, the worse they predict their own.
"""

import math
from typing import NamedTuple

from hpcrobust.optimize.acquisition.incumbent import remaining_gain
from hpcrobust.optimize.answer.assessment import assess
from hpcrobust.optimize.answer.surroundings import survey
from hpcrobust.optimize.answer.validation import validate_component
from hpcrobust.optimize.minimax.search import Search

# The runs that put a surrogate to the test, in initial designs: if it predicts its runs exactly,
# and in addition if it explains nothing of them. More give fewer false stops, and later true ones.
_RUNS_IF_EXACT, _RUNS_IF_BLIND = 2.0, 10.0
# Runs at the best design, such as those of a verification, say nothing of other designs. So this
# share of the runs wanted must lie away from its builds, by more than a share of an input's range.
_SHARE_ELSEWHERE, _AWAY = 0.7, 0.02


class Outlook(NamedTuple):
    helps: bool | None  # None if it cannot be told yet
    left_to_gain: float | None  # in the objective's units; None if that cannot be told yet
    reason: str = ""  # why one of them cannot be told


NONE_FEASIBLE = Outlook(True, None, "no design is yet known to be safely feasible")


def judge_budget(search: Search, threshold: float) -> Outlook:
    """Whether more runs are likely to gain more than ``threshold``."""
    problem = search.problem
    if any(problem.histories[c].finished < i.initial_runs for c, i in problem.inputs.items()):
        return Outlook(True, None, "these runs are too few to trust the design or its errors")
    gain = remaining_gain(search)
    if not math.isfinite(gain):
        return NONE_FEASIBLE
    if gain > threshold:
        return Outlook(True, gain)
    if search.is_confined:
        return Outlook(None, None, "little is left near this design, but others are unexplored")
    if not all(_is_tested(search, component) for component in problem.inputs):
        return Outlook(None, None, "the runs are too few to rule out a better design elsewhere")
    error = assess(search, search.incumbent, search.active).error
    if not error <= threshold:
        return Outlook(None, None, "this design's own value is not yet known well enough")
    return Outlook(False, max(gain, error))


def credible_gain(search: Search) -> float:
    """What is left to gain, for ``stop_within``. It is infinite while that cannot be told."""
    gain = judge_budget(search, search.problem.study.run.stop_within or 0.0).left_to_gain
    return math.inf if gain is None else gain


def _is_tested(search: Search, component: str) -> bool:
    unexplained = max(each.unexplained for each in validate_component(search.response, component))
    initial = search.problem.inputs[component].initial_runs
    wanted = initial * (_RUNS_IF_EXACT + _RUNS_IF_BLIND * min(unexplained, 1.0))
    gaps, volumes = survey(search, search.incumbent, component)
    elsewhere = (gaps.min(0) > _AWAY).sum()
    return bool(
        gaps.shape[1] >= wanted and elsewhere >= _SHARE_ELSEWHERE * wanted * (1 - volumes.sum())
    )
