"""Terms that keep a step where its importance sample is good. The rule is ours.

A sample has few points where a piece seldom fails, and would not see a step make that piece the
weakest. So each piece is watched at its own failure point, by a term that starts just below the
tail's measure and rises with the piece. These terms only shorten steps: they are set up afresh for
each, and never bind at its start.
"""

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.minimax.anchor import Anchor
from hpcrobust.optimize.minimax.estimators import Terms
from hpcrobust.optimize.problem.system import UNDEFINED

# In one step a piece may gain the first index on the measure, and more only for as long as it
# stays the second below the highest piece. Larger steps are fewer, and more often fail.
_GAIN, _HARMLESS = 0.2, 0.5
# A piece that errors hardly move is taken to be this share as steep as the steepest.
_LEAST_STEEPNESS = 0.05


class Guards:
    """For these ``tails`` of an anchor, whose measures at ``design`` are ``levels``."""

    def __init__(self, anchor: Anchor, tails: list[int], design: Array, levels: Terms) -> None:
        self._limits, watched = anchor.limits, [anchor.found[i].watched for i in tails]
        own = [(anchor.tails[i], each) for i, each in zip(tails, watched, strict=True)]
        owners = np.repeat(range(len(tails)), [len(each.pieces) for each in watched])
        normals = np.concatenate([each.radius * each.directions for each in watched])
        self._scenarios = self._limits.space.distribution.from_normals(normals)
        self._pieces = np.concatenate([each.pieces for each in watched])
        self._states = np.concatenate([tail.states[each.states] for tail, each in own])
        self._factors = 1 / np.concatenate([tail.units[each.states] for tail, each in own])
        self._rows, self._offsets = levels.rows[owners], np.zeros(len(owners))

        values = self(design).values
        for i, (tail, each) in enumerate(own):
            mine = owners == i
            steepness = np.maximum(each.steepness, _LEAST_STEEPNESS * each.steepness.max())
            room = np.maximum(values[mine].max() - values[mine] - _HARMLESS * steepness, 0)
            # A yield is an index itself, and any other measure is in its limit states' units.
            rates = 1 / steepness if tail.measure.index is None else np.ones(len(room))
            self._factors[mine] *= rates
            below = values[mine] + room + _GAIN * steepness
            self._offsets[mine] = levels.values[i] - rates * below

    def __call__(self, design: Array) -> Terms:
        found = self._limits.gradients(design, self._scenarios, self._states, 0.0, self._pieces)
        values = np.where(found.values < UNDEFINED, found.values, 0) * self._factors + self._offsets
        return Terms(self._rows, values, found.by_design * self._factors[:, None])
