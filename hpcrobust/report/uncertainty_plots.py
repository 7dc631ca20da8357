"""Plots of the recommended design under its errors."""

import numpy as np
from matplotlib.axes import Axes

from hpcrobust.analysis.findings import Findings
from hpcrobust.analysis.variation import ResponseMap, list_sources, map_response
from hpcrobust.arrays import Array
from hpcrobust.report import canvas
from hpcrobust.report.canvas import BLUE, ORANGE, RED, Plot
from hpcrobust.summary.comparison import heading
from hpcrobust.summary.constraints import shown_constraints

_MOST_SOURCES = 12
_MOST_CONSTRAINTS = 5
_BAND_POINTS = 300
_SHADES = 12
# The yield plot takes in this share of the builds, since a long tail would flatten the rest.
_BUILDS_IN_VIEW = 0.99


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
    value, is_flat = found.objective.flat[0], not np.ptp(found.objective)
    shades = value + (abs(value) or 1.0) * np.array([-1, 1]) if is_flat else _SHADES
    filled = axes.contourf(*found.coordinates, found.objective, levels=shades, cmap=colours)
    bar = figure.colorbar(filled, ax=axes, label=canvas.objective_label(findings.study), pad=0.03)
    bar.ax.ticklabel_format(useOffset=False)
    if is_flat:
        bar.set_ticks([value])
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
    lines = [(ours.curve, "-", BLUE, heading(findings).lower())]
    lines += [(optimum.curve, "--", ORANGE, "nominal optimum")] if optimum else []
    ends = [findings.sign * curve.levels for curve in (ours.at_best, ours.at_worst)]
    first, last = _costs_in_view([findings.sign * curve.levels for curve, *_ in lines], ends)
    for curve, style, colour, name in lines:
        # Each curve rises with the cost, and stays level beyond its last build.
        shown = findings.sign * curve.levels <= last
        x, shares = np.append(curve.levels[shown], findings.sign * last), curve.shares[shown]
        axes.plot(x, 100 * np.append(shares, shares[-1]), style, color=colour, label=name)
    costs = np.linspace(first, last, _BAND_POINTS)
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


def _costs_in_view(curves: list[Array], band: list[Array]) -> tuple[float, float]:
    """From the sorted costs of each curve and each edge of the band. Beyond the share of builds
    that must be in view, tails and the band may take as much room again."""
    low = min(costs[0] for costs in curves)
    high = max(np.quantile(costs, _BUILDS_IN_VIEW) for costs in curves)
    room = (high - low) or np.inf
    last = max(costs[-1] for costs in (*curves, *band))
    return max(band[0][0], low - room), min(last, high + room)
