"""Figures in the report's style. They need neither pyplot nor a screen."""

import io
import math
import re
import textwrap
import warnings
from collections.abc import Sequence
from contextvars import ContextVar
from typing import Any, cast

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from hpcrobust.arrays import Array
from hpcrobust.errors import InputError
from hpcrobust.optimize.problem.quantities import SOME_PARTS
from hpcrobust.study import Study
from hpcrobust.summary.blocks import one_line
from hpcrobust.summary.names import is_yield

# From Okabe and Ito's palette, which stays distinct for colour-blind readers.
BLUE, ORANGE, RED, GREEN, GREY = "#0072b2", "#e69f00", "#d55e00", "#009e73", "#6b7280"
WIDTH = 9.0  # inches
_MOST_LETTERS_SIDE_BY_SIDE = 20
# A log axis keeps even ticks up to the first number of decades, and ticks 1, 2, 5 up to the second.
_EVEN_DECADES, _SUBDIVIDED_DECADES = 0.8, 2.2

users_axes: ContextVar[Axes | None] = ContextVar("users_axes", default=None)  # to draw on


class Plot(Figure):
    """Shows itself in a notebook, even where pyplot has never been used."""

    def _repr_png_(self) -> bytes:
        return self._render("png")

    def svg(self, name: str) -> str:
        """The figure as an element of a page. ``name`` keeps its ids apart from other figures'."""
        with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": name}):
            text = self._render("svg").decode()
        # The groups' ids would repeat, and nothing refers to them.
        return re.sub(
            r'(?s)<metadata>.*?</metadata>|(?<=<g) id="\w[\w.]*"', "", text[text.index("<svg") :]
        )

    def _render(self, kind: str) -> bytes:
        buffer = io.BytesIO()
        with warnings.catch_warnings():
            # The browser supplies letters that matplotlib's font lacks.
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            self.savefig(buffer, format=kind, metadata={"Date": None} if kind == "svg" else None)
        return buffer.getvalue()


def panels(count: int = 1, height: float = 3.4, columns: int = 3) -> tuple[Plot, list[Axes]]:
    """A figure with ``count`` panels in even rows of at most ``columns``, each ``height`` tall."""
    if given := users_axes.get():
        if count > 1:
            raise InputError(f"this plot has {count} panels, so it cannot be drawn on one `ax`")
        return cast(Plot, given.figure), [given]
    rows = math.ceil(count / columns)
    figure = Plot(figsize=(WIDTH, height * rows + 0.4), layout="constrained")
    grid = figure.add_gridspec(rows, math.ceil(count / rows))
    all_axes = [figure.add_subplot(grid[index]) for index in range(count)]
    for axes in all_axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=9)
        axes.ticklabel_format(useOffset=False, scilimits=(-3, 5))
        axes.grid(color="#e5e7eb", linewidth=0.6)
        axes.set_axisbelow(True)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(4 if count > 1 else 7, steps=[1, 2, 5, 10]))
    return figure, all_axes


def add_legend(figure: Figure) -> None:
    """One legend above the panels, with each label once."""
    if given := users_axes.get():
        given.legend(frameon=False, fontsize="small")
        return
    entries = {
        name: handle
        for axes in figure.axes
        for handle, name in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    columns = len(entries) if len(entries) <= 4 else 3
    figure.legend(
        entries.values(), entries, loc="outside upper center", ncols=columns, frameon=False
    )


def label_rows(figure: Figure, text: str) -> None:
    """One label for the vertical axis of every panel."""
    if given := users_axes.get():
        given.set_ylabel(text)
    else:
        figure.supylabel(text, fontsize="medium")


def use_log_scale(axes: Axes, x: Array) -> None:
    """Ticks read 20 and 500, not as powers of ten. A short range keeps its even ticks."""
    even = axes.xaxis.get_major_locator()
    axes.set_xscale("log")
    decades = np.log10(x[-1] / x[0])
    ticks = LogLocator(subs=(1, 2, 5) if decades < _SUBDIVIDED_DECADES else (1,), numticks=5)
    axes.xaxis.set_major_locator(ticks if decades > _EVEN_DECADES else even)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())


def name_choices(axis: Axis, choices: Sequence[str]) -> None:
    """Make an axis that counts through choices show their names."""
    names = [label(choice, width=14) for choice in choices]
    is_crowded = isinstance(axis, XAxis) and sum(map(len, names)) > _MOST_LETTERS_SIDE_BY_SIDE
    slant: dict[str, Any] = (
        {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
    )
    axis.set_ticks(range(len(names)), names, **slant)


def label(text: str, unit: str = "", width: int = 34) -> str:
    """A user's words on at most two lines, safe from matplotlib's mathematics."""
    lines = textwrap.wrap(one_line(f"{text} ({unit})" if unit else text), width)
    if len(lines) > 2:
        lines[1:] = [lines[1][: width - 1] + "…"]
    return "\n".join(lines).replace("$", r"\$")


def objective_label(study: Study, width: int = 34) -> str:
    """For the objective in one build."""
    goal = study.objective.goals[0]
    return label(goal.formula.text, goal.unit, width)


def value_label(study: Study, width: int = 34) -> str:
    """For the objective's robust value."""
    return "yield (%)" if is_yield(study) else objective_label(study, width)


def mark_values(axes: Axes, study: Study) -> None:
    """Tick a vertical axis of robust values in the unit of ``value_label``."""
    if is_yield(study):
        axes.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:.10g}"))


def infeasible_label(study: Study) -> str:
    is_plain = is_yield(study) and not any(c.probability for c in study.objective.constraints)
    return f"under {SOME_PARTS.probability:.0%} pass" if is_plain else "breaks a constraint"
