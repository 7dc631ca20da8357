"""Runs that are at one point, as far as a table's digits can tell."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.campaign.exchange.earlier_results import EarlierRun
from hpcrobust.simulators.outputs import elements
from hpcrobust.study import Study

# A spreadsheet keeps 15 digits of a number, and saves as few as 9 of them as text.
_KEPT, _SAVED = 1e-13, 1e-8
_SHARE_OF_SPAN = 1e-6  # inputs that differ by more are apart, however narrow their range
# Two runs at one point may differ by this share of an output's size, and still be one result.
_REPEATABILITY = 1e-4


def not_among(results: Sequence[EarlierRun], stored: Sequence[EarlierRun]) -> Iterator[EarlierRun]:
    """Repeats within a source are runs of their own, so they are counted off one by one."""
    points = _points([*stored, *results])
    held: dict[Hashable, list[Array]] = defaultdict(list)
    for run, point in zip(stored, points, strict=False):
        held[point, bool(run.outputs)].append(_numbers(run))
    for run, point in zip(results, points[len(stored) :], strict=True):
        there = held[point, bool(run.outputs)]
        same = np.isclose(there, _numbers(run), _SAVED, 0, equal_nan=True).all(1) if there else []
        if np.any(same):
            del there[np.argmax(same)]
        else:
            yield run


def check_agreement(study: Study, stored: Sequence[EarlierRun], new: Sequence[EarlierRun]) -> None:
    """Two answers at one point mean that something else varied, unless the solver is noisy."""
    for part in study.components.values():
        old, fresh = (
            [r for r in runs if r.component == part.name and r.outputs] for runs in (stored, new)
        )
        if part.simulator.noise or not fresh:
            continue
        runs = old + fresh
        seen: dict[Hashable, int] = {}
        firsts = [seen.setdefault(point, i) for i, point in enumerate(_points(runs))]
        for name in part.outputs:
            values = np.array([elements((run.outputs or {})[name]) for run in runs])
            gaps = np.nan_to_num(np.abs(values - values[firsts]))
            gaps[: len(old)] = 0
            for row, column in np.argwhere(
                gaps > _REPEATABILITY * np.abs(np.nan_to_num(values)).max()
            ):
                now, before = values[[row, firsts[row]], column].tolist()
                raise ValueError(
                    f"{runs[row].place}: it has the inputs of {runs[firsts[row]].place}, but "
                    f"'{name}' is {now!r} and not {before!r}. Keep one of them, or set "
                    f'noise = "fit" under [{study.key_of(part.name)}] if the solver is noisy'
                )


def _numbers(run: EarlierRun) -> Array:
    return np.array(
        [x for _, output in sorted((run.outputs or {}).items()) for x in elements(output)]
    )


def _points(runs: Sequence[EarlierRun]) -> list[Hashable]:
    """A key for each run's inputs. Rounding them would part two values on either side of a 5."""
    found = defaultdict(set)
    for run in runs:
        for name, value in run.inputs.items():
            if not isinstance(value, str):
                found[name].add(value)
    same: dict[tuple[str, float], float] = {}
    for name, values in found.items():
        span = max(values) - min(values)
        for low, high in pairwise(sorted(values)):
            slack = max(_KEPT * abs(low), min(_SAVED * abs(low), _SHARE_OF_SPAN * span))
            if high - low <= slack:
                same[name, high] = same.get((name, low), low)
    return [
        (run.component, *(same.get(pair, pair[1]) for pair in sorted(run.inputs.items())))
        for run in runs
    ]
