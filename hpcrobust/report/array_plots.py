"""Plots of the array outputs at the recommended design."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from hpcrobust.analysis.bands import Band
from hpcrobust.arrays import Array
from hpcrobust.report import canvas
from hpcrobust.report.canvas import BLUE, GREEN, ORANGE, RED, Plot
from hpcrobust.study import Study

MOST_ARRAYS = 12
# Elements without an axis have no order, so up to this many are drawn apart, as bars.
_MOST_BARS = 60
# Beyond so many elements, only some get the solver's points, which would hide the curves.
_MOST_MARKED = 80
# A limit is kept in view if it is within so many heights of the band from it.
_FARTHEST_LIMIT = 3.0


def draw_arrays(study: Study, bands: Sequence[Band]) -> Plot:
    bands = bands[:MOST_ARRAYS]
    figure, all_axes = canvas.panels(len(bands), 2.7, columns=1 if len(bands) <= 3 else 2)
    for axes, band in zip(all_axes, bands, strict=True):
        axis = study.axes[band.axis] if band.axis else None
        x = np.array(axis.points if axis else range(len(band.nominal)), dtype=float)
        first = study.design.get(f"{band.label}[0]")  # of a vector
        is_curve = bool(axis or first) or len(x) > _MOST_BARS
        (_draw_curves if is_curve else _draw_bars)(axes, x, band)
        if band.in_hand is not None:
            _draw_in_hand(axes, x, band.in_hand, is_curve=is_curve)
        if len(band.measured):
            marked = np.unique(np.linspace(0, len(x) - 1, _MOST_MARKED).round().astype(int))
            extremes = np.array([np.fmin.reduce(band.measured), np.fmax.reduce(band.measured)])[
                :, marked
            ]
            words = "solver's extremes at the verified design"
            axes.plot(np.tile(x[marked], 2), extremes.ravel(), ".", c=GREEN, ms=5, label=words)
        _frame(axes, band)
        axes.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10], integer=not axis))
        if axis and axis.scale == "log":
            canvas.use_log_scale(axes, np.sort(x))
        axes.set_xlabel(canvas.label(band.axis or "element", axis.unit if axis else ""))
        axes.set_ylabel(canvas.label(band.label, first.unit if first else "", width=26))
    canvas.add_legend(figure)
    return figure


def _draw_curves(axes: Axes, x: Array, band: Band) -> None:
    axes.plot(x, band.nominal, "-" if len(x) > 1 else "o", c=BLUE, lw=1.3, label="nominal")
    if len(x) == 1:
        axes.vlines(x, band.low, band.high, BLUE, linewidth=12, alpha=0.25)
    if (band.high > band.low).any():
        axes.fill_between(x, band.low, band.high, color=BLUE, alpha=0.25, lw=0, label="builds")
    for limit in _limits(band):
        axes.plot(x, limit, "--", color=RED, linewidth=1.2, label="limit")
        # A line needs two neighbours that both have a limit.
        missing = np.pad(np.isnan(limit), 1, constant_values=True)
        alone = missing[:-2] & missing[2:]
        axes.plot(x[alone], limit[alone], "_", color=RED, markersize=12, mew=1.5)
    axes.margins(x=0.01)


def _draw_bars(axes: Axes, x: Array, band: Band) -> None:
    axes.use_sticky_edges = False
    axes.set_xlim(x[0] - 0.5, x[-1] + 0.5)
    axes.hlines(band.nominal, x - 0.3, x + 0.3, color=BLUE, linewidth=1.3, label="nominal")
    if (band.high > band.low).any():
        axes.bar(x, band.high - band.low, 0.6, band.low, color=BLUE, alpha=0.25, label="builds")
    for limit in _limits(band):
        axes.hlines(limit, x - 0.5, x + 0.5, RED, "--", linewidth=1.2, label="limit")


def _draw_in_hand(axes: Axes, x: Array, span: Array, *, is_curve: bool) -> None:
    nominal, low, high = span
    if is_curve:
        axes.plot(x, nominal, "-.", color=ORANGE, linewidth=1.3, label="design in hand")
        axes.plot(x, low, ":", x, high, ":", color=ORANGE, linewidth=1)[0].set_label("its builds")
    else:
        axes.vlines(x + 0.4, low, high, ORANGE)
        axes.plot(x + 0.4, nominal, "D", color=ORANGE, markersize=3, label="design in hand")


def _limits(band: Band) -> list[Array]:
    """The lower and the upper limit if there are any, with NaN for the elements that have none."""
    both = (band.lower_limit, band.upper_limit)
    return [np.where(np.isfinite(each), each, np.nan) for each in both if np.isfinite(each).any()]


def _frame(axes: Axes, band: Band) -> None:
    """Leave out a limit so far away that it would flatten the band."""
    values = np.concatenate([band.nominal, band.low, band.high, band.measured.ravel()])
    values = values if band.in_hand is None else np.append(values, band.in_hand)
    values = values[np.isfinite(values)]
    limits = np.concatenate([band.lower_limit, band.upper_limit])
    distances = np.abs(limits - limits.clip(values.min(), values.max()))
    shown = np.append(values, limits[distances <= _FARTHEST_LIMIT * np.ptp(values)])
    if pad := 0.05 * np.ptp(shown):
        axes.set_ylim(shown.min() - pad, shown.max() + pad)
