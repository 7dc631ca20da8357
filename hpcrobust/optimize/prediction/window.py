"""Which of a solver's runs a model holds, and in which groups it takes the outputs."""

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.options import Options
from hpcrobust.optimize.problem.problem import RobustProblem
from hpcrobust.surrogate.spacing import farthest_first


def window_size(problem: RobustProblem, component: str) -> int:
    """The runs in a local model. It has room for the last few rounds, however wide they are."""
    wanted = problem.options.window_per_input * problem.inputs[component].size
    return int(np.clip(max(wanted, 4 * problem.width), 60, 400))


def distances_from(problem: RobustProblem, component: str, points: Array, design: Array) -> Array:
    """Each point's squared distance from the box of points that a design's builds reach."""
    space = problem.space
    axes = np.eye(space.sources)
    scenarios = np.concatenate([np.zeros((1, space.sources)), axes, -axes])
    uses = problem.points(component, np.tile(design, (len(scenarios), 1)), scenarios)
    # Builds may reach any setting of a tuned variable.
    is_tuned = problem.inputs[component].feeds >= space.tuned_columns.start
    gaps = [
        np.square((points - points.clip(use.min(0), use.max(0))) * ~tuned).sum(1)
        for use, tuned in zip(uses, is_tuned, strict=True)
    ]
    distances: Array = np.min(gaps, axis=0)
    return distances


def nearest_and_spread(points: Array, distances: Array, nearest: int, count: int) -> Array:
    """A mask of the ``nearest`` points, and of others that cover the rest, ``count`` in all."""
    order, is_held = np.argsort(distances, kind="stable"), np.zeros(len(points), bool)
    rest = order[nearest:]
    is_held[order[:nearest]] = True
    if count > nearest:
        is_held[rest[farthest_first(points[rest], count - nearest)]] = True
    return is_held


def output_groups(sizes: list[int], options: Options) -> list[slice]:
    """The ranges of elements that share a kernel, for outputs of these sizes."""
    lengths = np.maximum(sizes, 1)
    if len(lengths) > 2 * options.groups:
        lengths = lengths.sum(keepdims=True)
    parts = np.ones(len(lengths), dtype=int)
    # A kernel of fewer than three elements would gain little over that of their neighbours.
    while parts.sum() < options.groups and (lengths / (parts + 1)).max() >= 3:
        parts[(lengths / (parts + 1)).argmax()] += 1
    starts = np.cumsum([0, *lengths])
    return [
        slice(int(start + length * i // count), int(start + length * (i + 1) // count))
        for start, length, count in zip(starts, lengths, parts, strict=False)
        for i in range(count)
    ]


def split_by_known(groups: list[slice], slopes: dict[int, Array]) -> list[slice]:
    """Outputs share a kernel only if the solver differentiates them by the same inputs."""
    if not slopes:
        return groups
    known = np.asarray(np.isfinite(list(slopes.values())).any(0))
    changes = 1 + np.flatnonzero((known[:, 1:] != known[:, :-1]).any(0))
    ends = sorted({0, *changes.tolist(), *(group.stop for group in groups)})
    return [*map(slice, ends[:-1], ends[1:])]
