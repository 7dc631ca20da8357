"""Each constraint's distribution against its limit."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator
from scipy.special import ndtr

from hpcrobust.analysis.margins import MarginCurve
from hpcrobust.report import canvas
from hpcrobust.report.canvas import BLUE, GREY, RED, Plot
from hpcrobust.summary.numbers import RARE

_BINS = 30
# The histogram takes up this share of a panel's height.
_HISTOGRAM_HEIGHT = 0.45


def draw_margins(curves: list[MarginCurve]) -> Plot:
    figure, all_axes = canvas.panels(len(curves), 2.9)
    for axes, curve in zip(all_axes, curves, strict=True):
        _draw_margin(axes, curve)
    canvas.label_rows(figure, "parts with less margin")
    canvas.add_legend(figure)
    return figure


def _draw_margin(axes: Axes, curve: MarginCurve) -> None:
    shares = ndtr(-curve.indices)
    low, high = min(curve.margins.min(), 0), max(curve.margins.max(), 0)
    pad = 0.06 * (high - low) or 1.0
    if np.ptp(curve.margins) > 1e-6 * pad:
        edges = np.linspace(curve.margins.min(), curve.margins.max(), _BINS + 1)
        counts = np.diff(np.interp(edges, curve.margins[::-1], shares[::-1]))
        heights = _HISTOGRAM_HEIGHT * counts / counts.max()
        bars = axes.stairs(heights, edges, fill=True, color=GREY, alpha=0.3, label="histogram")
        bars.set_transform(axes.get_xaxis_transform())
    axes.plot(curve.margins, shares, color=BLUE, label="share with less, ± two standard errors")
    axes.fill_betweenx(shares, curve.at_worst, curve.at_best, color=BLUE, alpha=0.18, linewidth=0)
    axes.axvline(0, color=RED, linestyle="--", label="limit")
    if curve.allowed:
        axes.plot(0, curve.allowed, "o", color=RED, mfc="w", zorder=4, label="allowed to fail")
    axes.set_yscale("log")
    axes.yaxis.set_major_locator(LogLocator(numticks=7))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(FuncFormatter(lambda share, _: _share_label(share)))
    bottom = min(shares.min(), (curve.allowed or 1) / 3)
    axes.set(xlim=(low - pad, high + pad), ylim=(bottom, 1.3))
    axes.set_xlabel(canvas.label(f"margin of {curve.comparison}", width=30))


def _share_label(share: float) -> str:
    return f"{100 * share:g}%" if share > RARE else f"{1e6 * share:g} ppm"
