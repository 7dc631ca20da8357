"""Fit one group of outputs: the kernel on the level with the most runs, and then the links."""

from dataclasses import dataclass, field, replace

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.surrogate.aided.covariance import Link, SlopeErrors
from hpcrobust.surrogate.aided.link_fit import fit_links
from hpcrobust.surrogate.aided.observations import AidedRuns
from hpcrobust.surrogate.aided.posterior import AidedPosterior
from hpcrobust.surrogate.aided.slope_fit import fit_to_slopes
from hpcrobust.surrogate.log_inputs import LogInputs
from hpcrobust.surrogate.shared.fit import SharedFitState, fit_shared

# Gradients at a level other than the kernel's are taken to be about 1% off.
_ASSUMED_ERRORS = SlopeErrors(1e-4, 1e-4)
# Links are fitted again with the kernel, and once the upper levels' results have grown so much.
_GROWTH_BEFORE_REFIT = 1.1


@dataclass
class AidedFitState:
    """The hyperparameters, which the next fit starts from."""

    to_values: SharedFitState = field(default_factory=SharedFitState)
    to_slopes: SharedFitState = field(default_factory=SharedFitState)
    links: list[Link] = field(default_factory=list)
    linked_at: int = 0  # how many results there were above the first level


def fit_aided(
    runs: AidedRuns,
    nearness: Array,
    state: AidedFitState,
    results: list[int],
    logs: LogInputs | None,
) -> AidedPosterior:
    """``results`` counts those of each level so far, of which ``runs`` are a part. Where not all
    runs can be used, those with the least ``nearness`` are."""
    before = state.to_values.runs, state.to_slopes.runs
    is_main = runs.levels == np.argmax(results)
    main = runs.subset(is_main)
    if main.known.any():
        hyper, errors = fit_to_slopes(main, nearness[is_main], state.to_slopes, max(results), logs)
    else:
        hyper = fit_shared(main.samples, main.values, state.to_values, max(results), logs).hyper
        errors = _ASSUMED_ERRORS
    if len(results) == 1:
        return AidedPosterior(runs, hyper, [Link(hyper.nugget)], errors)
    if runs.values.min() <= 0:
        hyper = replace(hyper, is_log=False)
    if (
        before != (state.to_values.runs, state.to_slopes.runs)
        or len(state.links) != len(results)
        or sum(results[1:]) >= _GROWTH_BEFORE_REFIT * state.linked_at
    ):
        state.links, state.linked_at = fit_links(runs, hyper, errors, state.links), sum(results[1:])
    return AidedPosterior(runs, hyper, state.links, errors)
