"""Plots of the search, and of the designs around its result."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from hpcrobust.analysis.convergence import Stage
from hpcrobust.analysis.findings import Findings
from hpcrobust.analysis.profiles import Profile, trace_profiles
from hpcrobust.arrays import Array
from hpcrobust.report import canvas
from hpcrobust.report.canvas import BLUE, GREY, ORANGE, RED, Plot
from hpcrobust.summary.comparison import heading
from hpcrobust.summary.names import measure_name

# The runs get a log scale once the last count is so many times the first.
_LOG_SCALE_BEYOND = 20
# Up to so many allowed values of a variable each get a marker, and a tick.
_MOST_MARKERS, _MOST_TICKS = 30, 5


def draw_convergence(findings: Findings, stages: Sequence[Stage]) -> Plot:
    study = findings.study
    figure, (axes,) = canvas.panels(height=3.0)
    runs, values, errors, hindsight, feasible = map(np.array, zip(*stages, strict=True))
    then = "as predicted then, ± two standard errors"
    ends = findings.error_band(values, errors)
    axes.errorbar(
        runs, values, np.abs(ends - values), fmt="o", color=GREY, mfc="w", capsize=3, label=then
    )
    known = ~np.isnan(hindsight)
    axes.plot(
        runs[known],
        hindsight[known],
        "o-",
        color=BLUE,
        markersize=4,
        zorder=3,
        label="as predicted now",
    )
    hindsight = np.where(np.isnan(hindsight), values, hindsight)
    if not feasible.all():
        broken = runs[~feasible], hindsight[~feasible]
        axes.plot(
            *broken, "x", color=RED, markersize=11, zorder=4, label=canvas.infeasible_label(study)
        )
    _frame(axes, np.append(values, hindsight), ends.ravel())
    if runs[-1] > _LOG_SCALE_BEYOND * runs[0]:
        canvas.use_log_scale(axes, runs)
    else:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        axes.set_xlim(0, 1.04 * runs[-1])
    axes.set(xlabel="solver runs", ylabel=canvas.value_label(study))
    canvas.mark_values(axes, study)
    canvas.add_legend(figure)
    return figure


def draw_profiles(findings: Findings) -> Plot:
    profiles = trace_profiles(findings)
    count = len(profiles)
    figure, all_axes = canvas.panels(count, 2.9 if count <= 3 else 2.1, 3 if count <= 9 else 4)
    for axes, profile in zip(all_axes, profiles, strict=True):
        _draw_profile(axes, findings, profile)
    canvas.label_rows(figure, canvas.value_label(findings.study, 34 if count <= 3 else 64))
    canvas.add_legend(figure)
    return figure


def _draw_profile(axes: Axes, findings: Findings, profile: Profile) -> None:
    study, best = findings.study, findings.recommendation
    name, x, robust, band, nominal, feasible = profile
    variable = study.design[name]
    measure = f"{measure_name(study)} ± two standard errors"
    is_discrete = bool(variable.step or variable.levels)
    if variable.is_text:
        # No line joins texts, since they have no order.
        axes.errorbar(
            x, robust, np.abs(band - robust), fmt="s", color=BLUE, ms=5, capsize=3, label=measure
        )
    else:
        marker = "." if is_discrete and len(x) <= _MOST_MARKERS else ""
        axes.plot(x, robust, color=BLUE, marker=marker, clip_on=not marker, label=measure)
        axes.fill_between(x, *band, color=BLUE, alpha=0.18, linewidth=0)
    if nominal.size:
        style = "_" if variable.is_text else "--"
        axes.plot(x, nominal, style, color=ORANGE, ms=14, mew=2, label="nominal value")
    chosen, words = variable.to_number(best.design[name]), heading(findings).lower()
    axes.plot(chosen, best.value, "ko", clip_on=False, zorder=4, label=words)
    ends = np.array([x[0], x[-1]]) + np.array([-0.5, 0.5]) * variable.is_text
    if not feasible.all():
        edges = np.concatenate([ends[:1], (x[1:] + x[:-1]) / 2, ends[1:]]).repeat(2)[1:-1]
        shade = axes.fill_between(edges, 0, 1, where=~feasible.repeat(2), color=RED)
        shade.set(facecolor="none", hatch="///", alpha=0.4)
        shade.set(
            transform=axes.get_xaxis_transform(), linewidth=0, label=canvas.infeasible_label(study)
        )
    _frame(axes, np.concatenate([robust, nominal, [best.value]]), np.concatenate(band))
    if variable.is_text:
        canvas.name_choices(axes.xaxis, list(map(str, variable.levels or ())))
    elif variable.scale == "log":
        canvas.use_log_scale(axes, x)
    if is_discrete and not variable.is_text and len(x) <= _MOST_TICKS:
        axes.set_xticks(x, [f"{value:g}" for value in x])
        axes.minorticks_off()
    canvas.mark_values(axes, study)
    axes.set(
        xlabel=canvas.label(name, variable.unit, 24),
        xlim=tuple(ends) if x[0] < x[-1] else variable.range,
    )


def _frame(axes: Axes, values: Array, bounds: Array) -> None:
    """Show all values, and as much of their error bounds as leaves the values readable."""
    span = np.ptp(values) or np.ptp(bounds)
    low, high = np.clip(
        [bounds.min(), bounds.max()], values.min() - span / 2, values.max() + span / 2
    )
    low, high = min(low, values.min()), max(high, values.max())
    pad = max(0.05 * (high - low), 1e-6 * abs(high)) or 1.0
    if np.isfinite(pad):
        axes.set_ylim(low - pad, high + pad)
