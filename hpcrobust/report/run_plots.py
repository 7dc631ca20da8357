"""Plots of the solver's runs."""

import re
from collections.abc import Sequence

import numpy as np

from hpcrobust.optimize.answer.validation import Validation
from hpcrobust.report import canvas
from hpcrobust.report.canvas import BLUE, GREEN, GREY, ORANGE, RED, Plot
from hpcrobust.report.usage import AttemptSpan, close_pauses

_MOST_OUTPUTS = 9
# An array has a point for each run and element. More than this only blot the plot and swell it.
_MOST_POINTS = 1200
_MOST_WORKERS_NAMED = 24
# Each has a thickness of its own too, which tells them apart in black and white.
_BARS = {
    "done": (BLUE, 1),
    "continued": (GREY, 0.8),
    "verification": (GREEN, 0.6),
    "failed": (RED, 1.5),
    "lost": (ORANGE, 0.2),
}
_TIME_UNITS = {"days": 86400, "hours": 3600, "minutes": 60, "seconds": 1}


def worst_fits(validations: Sequence[Validation], count: int) -> list[Validation]:
    """Up to ``count`` of those with the largest relative error, in their own order."""
    worst = np.argsort([-each.relative_error for each in validations], kind="stable")[:count]
    return [validations[index] for index in np.sort(worst)]


def draw_validation(validations: Sequence[Validation]) -> Plot:
    validations = worst_fits(validations, _MOST_OUTPUTS)
    figure, all_axes = canvas.panels(len(validations), height=2.9)
    for axes, found in zip(all_axes, validations, strict=True):
        shown = np.random.default_rng(0).permutation(found.measured.size)[:_MOST_POINTS]
        measured, predicted, covered = (
            part.flat[shown] for part in (found.measured, found.predicted, found.covered)
        )
        ends = [measured.min(), measured.max()]
        axes.plot(ends, ends, color=GREY, linewidth=0.8)
        for chosen, colour, marker, words in (
            (covered, BLUE, ".", "within two standard errors"),
            (~covered, RED, "x", "beyond them"),
        ):
            axes.plot(measured[chosen], predicted[chosen], marker, color=colour, label=words)
        axes.set_xlabel(canvas.label(f"{found.name}, from the solver", width=30))
    canvas.label_rows(figure, "predicted from the other runs")
    canvas.add_legend(figure)
    return figure


def draw_timeline(attempts: Sequence[AttemptSpan]) -> Plot:
    workers = sorted({attempt.worker for attempt in attempts}, key=_in_natural_order)
    lane_of = {worker: lane for lane, worker in enumerate(workers)}
    starts, pauses = close_pauses(attempts)
    lengths = np.array([attempt.seconds for attempt in attempts])
    span = max((starts + lengths).max(), 1e-3)
    unit = next((name for name, size in _TIME_UNITS.items() if span > 3 * size), "seconds")
    size = _TIME_UNITS[unit]
    figure, (axes,) = canvas.panels(height=0.8 + 0.22 * min(len(workers), _MOST_WORKERS_NAMED))
    lanes = np.array([lane_of[attempt.worker] for attempt in attempts])
    # A run too short to see still gets a sliver.
    left, right = starts / size, (starts + np.maximum(lengths, span / 500)) / size
    thickness = 9 * min(1, _MOST_WORKERS_NAMED / len(workers))
    for outcome, (colour, factor) in _BARS.items():
        if (chosen := np.array([attempt.outcome == outcome for attempt in attempts])).any():
            bars = lanes[chosen], left[chosen], right[chosen]
            axes.hlines(*bars, colors=colour, linewidth=factor * thickness, label=outcome)
    # Runs that follow each other at once would merge into one bar.
    if (long := lengths > span / 100).any():
        axes.plot(right[long], lanes[long], "|", color="w", markersize=thickness, mew=0.6)
    for pause in pauses:
        axes.axvline(pause / size, color=GREY, linestyle=":", label="a pause, left out")
    if len(workers) <= _MOST_WORKERS_NAMED:
        axes.set_yticks(range(len(workers)), [canvas.label(w or "unknown") for w in workers])
    else:
        axes.set(yticks=[], ylabel=f"{len(workers)} workers")
    axes.grid(False, axis="y")
    axes.set(xlabel=unit, xlim=(0, 1.01 * span / size), ylim=(len(workers) - 0.4, -0.6))
    canvas.add_legend(figure)
    return figure


def _in_natural_order(name: str) -> str:
    return re.sub(r"\d+", lambda number: number[0].zfill(12), name)
