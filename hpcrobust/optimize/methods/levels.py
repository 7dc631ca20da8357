"""At which level of fidelity to run a point.

The level is the one that teaches most about the last for its cost:

    argmax over l of   cov(y_last(z), y_l(z))² / var(y_l(z)) / cost_l,

summed over the outputs. These rules are ours. That one trusts the model of the levels' difference,
which only runs of the last level can test, so those get at least half of what is spent. But in a
region that cannot become the best, only cheap levels are run.
"""

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.prediction.surrogates import Surrogates
from hpcrobust.optimize.problem.history import History
from hpcrobust.optimize.problem.inputs import Inputs
from hpcrobust.study.fidelity import LEAST_COST
from hpcrobust.surrogate.gp import GaussianProcess

# The last level's least share of the cost. More makes the answer surer, and explores less.
_LEAST_SHARE = 0.5
# Until run times are known, each level is taken to cost this share of the next.
_ASSUMED_RATIO = 0.25
# A cheap level is passed over where its chance of working is below this.
_LIKELY = 0.5
# With few inputs, cheap runs can show every valley. The initial design is then up to so many times
# as long, while it costs no more than this share of one at the last level.
_MOST_INPUTS_TO_COVER, _COVER, _COVER_COST = 6, 5, 0.25


def choose_level(surrogates: Surrogates, point: Array, new: list[int], may_win: bool) -> int:
    """The level for a run at ``point``, which is ``new`` to some levels."""
    history = surrogates.problem.histories[surrogates.component]
    last = history.levels[-1]
    failures, costs = surrogates.failures_at, planned_costs(history)
    cheap = [
        level
        for level in surrogates.levels[:-1]
        if level in new
        and (level not in failures or failures[level].success(point[None])[0] >= _LIKELY)
    ]
    spent = costs * [history.count(level).asked for level in history.levels]
    if not cheap or (may_win and spent[last] < _LEAST_SHARE * spent.sum()):
        return last
    removed = sum(_variance_removed(model, point) for model in surrogates.models)
    worth = dict(zip(surrogates.levels, removed / costs[surrogates.levels], strict=True))
    return max([*cheap, last] if may_win else cheap, key=worth.__getitem__)


def _variance_removed(model: GaussianProcess, point: Array) -> Array:
    """From the last level's outputs at a point, by a run there at each level."""
    levels = np.arange(model.setting.levels)
    covariance = model.covariance(np.tile(point, (len(levels), 1)), levels)
    own = covariance.diagonal().clip(0) + np.exp(model.values["nuggets"])
    removed: Array = np.square(covariance[-1]) / own * np.square(model.element_errors).sum()
    return removed


def initial_runs_at(inputs: Inputs, history: History, level: int) -> int:
    """The size of the initial design, if this level runs it."""
    if inputs.count > _MOST_INPUTS_TO_COVER:
        return inputs.initial_runs
    return int(
        inputs.initial_runs * np.clip(_COVER_COST / planned_costs(history)[level], 1, _COVER)
    )


def planned_costs(history: History) -> Array:
    """The cost of a run at each level, for choosing among them."""
    assumed = _ASSUMED_RATIO ** np.array(history.levels[::-1], float)
    costs = [known or guess for known, guess in zip(history.costs, assumed, strict=True)]
    return np.maximum(costs, LEAST_COST)
