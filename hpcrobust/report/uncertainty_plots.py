"""Plots of the recommended design under its errors."""

import numpy as np
from matplotlib.axes import Axes

from hpcrobust.analysis.findings import Findings
from hpcrobust.analysis.variation import ResponseMap, list_sources, map_response
from hpcrobust.report import canvas
from hpcrobust.report.canvas import BLUE, ORANGE, RED, Plot
from hpcrobust.summary.comparison import heading
from hpcrobust.summary.constraints import shown_constraints

_MOST_SOURCES = 12
_MOST_CONSTRAINTS = 5
_BAND_POINTS = 300


def draw_response(findings: Findings) -> Plot:
    found = map_response(findings, findings.swings)
    figure, (axes,) = canvas.panels(height=3.0 if len(found.sources) == 1 else 3.8)
    if len(found.sources) == 1:
        (x,), broken = found.coordinates, found.violation > 0
        axes.plot(x, found.objective, color=BLUE)
        if broken.any():
            axes.plot(x[broken], found.objective[broken], "x", c=RED, label="breaks a constraint")
        axes.set_ylabel(canvas.objective_label(findings.study))
        nominal = np.append(found.nominal, np.interp(found.nominal, x, found.objective))
        worst = None if found.worst is None else [*found.worst, findings.recommendation.value]
    else:
        _draw_map(figure, axes, findings, found)
        nominal, worst = found.nominal, None if found.worst is None else list(found.worst)
    axes.plot(*nominal, "o", color="k", mfc="w", markersize=8, label="nominal")
    if worst is not None:
        axes.plot(*worst, "X", c=RED, mec="w", ms=13, clip_on=False, zorder=5, label="worst case")
    for axis, source, width in zip((axes.xaxis, axes.yaxis), found.sources, (60, 34), strict=False):
        axis.set_label_text(canvas.label(source.name, source.unit, width))
        if source.choices:
            canvas.name_choices(axis, source.choices)
    canvas.add_legend(figure)
    return figure


def _draw_map(figure: Plot, axes: Axes, findings: Findings, found: ResponseMap) -> None:
    # Darker is always worse.
    colours = "Blues" if findings.sign > 0 else "Blues_r"
    filled = axes.contourf(*found.coordinates, found.objective, levels=12, cmap=colours)
    figure.colorbar(filled, ax=axes, label=canvas.objective_label(findings.study), pad=0.03)
    if (found.violation > 0).any():
        levels = [0, 2 * found.violation.max()]
        hatched = axes.contourf(*found.coordinates, found.violation, levels, colors="none")
        hatched.set(hatch="//", edgecolor=RED)
        hatched.hatches = ["//"]
        axes.fill([], [], fill=False, hatch="//", color=RED, label="breaks a constraint")
    axes.grid(False)


def draw_importance(findings: Findings) -> Plot:
    study, sources = findings.study, list_sources(findings)
    shown = min(len(sources), _MOST_SOURCES)
    quantities, tightest = findings.quantities, shown_constraints(findings, _MOST_CONSTRAINTS)
    rules = study.objective.constraints
    panels = [(quantities.cost(findings.swings), BLUE, canvas.objective_label(study))]
    # A yield's least margin would only repeat the panels of its constraints.
    panels *= not findings.objective.is_yield
    panels += [
        (
            quantities.violations(findings.swings)[q],
            ORANGE,
            canvas.label(f"margin of {rules[q].require}"),
        )
        for q in tightest
    ]
    figure, all_axes = canvas.panels(len(panels), 0.4 + 0.34 * shown, columns=2)
    for axes, (swings, colour, name) in zip(all_axes, panels, strict=True):
        order = np.argsort(-swings, kind="stable")[:shown]
        bars = axes.barh(range(shown), swings[order], 0.6, color=colour)
        axes.bar_label(bars, fmt="%.2g", padding=3, fontsize=9)
        axes.set_yticks(range(shown), [canvas.label(sources[i].name, width=24) for i in order])
        axes.set(xlim=(0, 1.2 * swings.max() or 1.0), ylim=(shown - 0.5, -0.5))
        axes.set_xticks([])
        axes.grid(False)
        axes.set_xlabel(f"swing of {name}")
    return figure


def draw_yield(findings: Findings) -> Plot:
    figure, (axes,) = canvas.panels(height=2.8)
    ours, optimum = findings.yields
    axes.plot(
        ours.curve.levels, 100 * ours.curve.shares, color=BLUE, label=heading(findings).lower()
    )
    if optimum:
        its_curve = optimum.curve.levels, 100 * optimum.curve.shares
        axes.plot(*its_curve, "--", color=ORANGE, label="nominal optimum")
    # Each curve rises with the cost, and stays level beyond its last build.
    ends = [findings.sign * curve.levels for curve in (ours.at_best, ours.at_worst)]
    costs = np.linspace(ends[0][0], ends[1][-1], _BAND_POINTS)
    upper, lower = [
        100 * np.interp(costs, levels, curve.shares, left=0)
        for levels, curve in zip(ends, (ours.at_best, ours.at_worst), strict=True)
    ]
    shade = axes.fill_between(
        findings.sign * costs, lower, upper, color=BLUE, alpha=0.18, linewidth=0
    )
    shade.set_label("± two standard errors")
    limit = "upper" if findings.sign > 0 else "lower"
    axes.set_xlabel(f"{limit} limit on {canvas.objective_label(findings.study, 60)}")
    axes.set(ylabel="yield (%)", ylim=(-2, 102))
    canvas.add_legend(figure)
    return figure
