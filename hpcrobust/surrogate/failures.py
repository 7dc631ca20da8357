"""Where a solver fails, or returns a penalty in place of a result."""

import numpy as np
from scipy.spatial import KDTree

from hpcrobust.arrays import Array

# How far beyond the range of the rest a penalty lies, and a singular run.
_PENALTY_GAP, _SINGULAR_GAP = 1e3, 10.0
# The rest have a heavy tail if half of the early ones lie within this share of their range.
_HEAVY_TAIL = 0.05
_MOST_SAMPLES = 2000


def find_penalties(values: Array, early: int) -> Array:
    """Mark values that lie orders of magnitude beyond all the rest, across an empty gap.

    The first ``early`` values are taken to be spread over the inputs.
    """
    sizes = np.sort(np.abs(values))
    for last in np.flatnonzero(sizes[1:] > _PENALTY_GAP / 10 * sizes[:-1]):
        beyond = np.abs(values) > sizes[last]
        rest, early_rest = values[~beyond], values[:early][~beyond[:early]]
        if len(early_rest) < 2 or sizes[last + 1] < _PENALTY_GAP * np.ptp(rest):
            continue
        # Values that span many orders themselves are the flank of a real peak.
        typical = np.sort(np.abs(early_rest))[(len(early_rest) - 1) // 2]
        if typical > sizes[last] / _PENALTY_GAP and _look_typed(np.abs(values[beyond])):
            marked: Array = beyond
            return marked
    return np.zeros(len(values), dtype=bool)


def find_singular(values: Array, early: int) -> Array:
    """Mark one value that lies far beyond all the rest, unless they have a heavy tail too."""
    marked = np.zeros(len(values), dtype=bool)
    if len(values) >= early:
        deviations = np.abs(values - np.median(values))
        extreme = deviations.argmax()
        reach = np.ptp(np.delete(values, extreme))
        is_light = np.median(deviations[:early]) > _HEAVY_TAIL * reach > 0
        marked[extreme] = is_light and deviations[extreme] > _SINGULAR_GAP * reach
    return marked


def _look_typed(sizes: Array) -> bool:
    """People type one number, or huge ones. An output that rises from a flat floor has neither."""
    repeated = len(sizes) > 1 and np.ptp(sizes) < 1e-3 * sizes.min()
    return bool(repeated or sizes.min() >= (999 if len(sizes) == 1 else 1e6))


class FailureModel:
    """The chance that a run succeeds, from extremely randomised trees."""

    def __init__(self, samples: Array, failed: Array) -> None:
        # Imported here: it takes a second, and most campaigns have no failures.
        from sklearn.ensemble import ExtraTreesClassifier

        samples, failed = samples[-_MOST_SAMPLES:], failed[-_MOST_SAMPLES:]
        self._forest = ExtraTreesClassifier(32, max_features=None, random_state=0)
        self._forest.fit(samples, failed)
        self.is_regional = _cluster_together(samples, failed)

    def success(self, points: Array) -> Array:
        # Tree by tree, since the forest's own call costs ten times as much on few points.
        points, trees = np.ascontiguousarray(points, dtype=np.float32), self._forest.estimators_
        chances = np.mean([tree.predict_proba(points, check_input=False) for tree in trees], axis=0)
        success: Array = chances[:, ~self._forest.classes_].sum(1)
        return success


def _cluster_together(samples: Array, failed: Array) -> bool:
    """Whether a run's fate goes with its neighbours' more than chance would have it."""
    if failed.sum() < 2 or failed.all():
        return False
    neighbours = KDTree(samples).query(samples, k=min(4, len(samples)))[1][:, 1:]
    around = failed[neighbours].mean(1)
    return bool(np.ptp(around) > 0 and np.corrcoef(failed, around)[0, 1] > 2 / np.sqrt(len(failed)))
