"""The front, for each pair of objectives."""

from itertools import combinations

import numpy as np
from matplotlib.axes import Axes

from hpcrobust.analysis.trade_offs import NominalFront, TradeOffFindings
from hpcrobust.report import canvas
from hpcrobust.report.canvas import BLUE, GREEN, ORANGE, RED, Plot
from hpcrobust.summary.front import shown_designs

# Wide error bars are cut off at this share of the points' extent beyond them.
_MARGIN = 0.08


def draw_front(findings: TradeOffFindings) -> Plot:
    goals, front = findings.study.objective.goals, findings.outcome.front
    values, errors = (
        np.array([[*getattr(each, key).values()] for each in front]) for key in ("values", "errors")
    )
    bars = [
        np.abs(each.error_band(values[:, k], errors[:, k]) - values[:, k])
        for k, each in enumerate(findings.each)
    ]
    pairs = list(combinations(range(len(goals)), 2))
    figure, panels = canvas.panels(len(pairs), height=4.6 if len(pairs) == 1 else 3.0)
    for axes, (i, j) in zip(panels, pairs, strict=True):
        if findings.nominal_front:
            _draw_nominal(axes, findings.nominal_front, [i, j])
        name = "front ± two standard errors" if front[0].feasible else "closest to feasible"
        axes.plot(values[:, i], values[:, j], "o", color=BLUE, markersize=4, zorder=3, label=name)
        for heading, each in shown_designs(findings).items():
            place = tuple(np.array([*each.values.values()])[[i, j]])
            if not heading.startswith("No. "):
                axes.plot(*place, "D", color=GREEN, zorder=5, label=heading.lower())
                continue
            number, _, knee = heading.removeprefix("No. ").partition(", ")
            shape = "s" if knee else "o"
            axes.plot(*place, shape, color="black", mfc="none", ms=9, zorder=4, label=knee)
            # On the worse side of the front, which is empty if there are two objectives.
            x, y = (7 * goals[k].sign for k in (i, j))
            ha, va = "left" if x > 0 else "right", "bottom" if y > 0 else "top"
            axes.annotate(
                number, place, (x, y), textcoords="offset points", fontsize=8, ha=ha, va=va
            ).set(zorder=6, bbox={"facecolor": "w", "linewidth": 0, "alpha": 0.8, "pad": 0.5})
        axes.margins(_MARGIN)
        axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
        axes.errorbar(
            values[:, i], values[:, j], bars[j], bars[i], fmt="none", color=BLUE, alpha=0.35
        )
        x_label, y_label = (canvas.label(goals[k].formula.text, goals[k].unit) for k in (i, j))
        axes.set(xlabel=x_label, ylabel=y_label)
    canvas.add_legend(figure)
    return figure


def _draw_nominal(axes: Axes, found: NominalFront, pair: list[int]) -> None:
    nominal, robust = found.nominal[:, pair], found.robust[:, pair]
    axes.plot(*nominal.T, "o", color=ORANGE, mfc="w", markersize=4, label="nominal front")
    for chosen, marker, colour, name in (
        (found.feasible, "+", ORANGE, "its designs as built"),
        (~found.feasible, "x", RED, "the same, breaking a constraint"),
    ):
        if chosen.any():
            axes.plot(*robust[chosen].T, marker, color=colour, markersize=6, label=name)
