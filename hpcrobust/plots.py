"""The report's plots, as matplotlib figures.

Each takes what ``run`` or ``load`` returned, or an ``Optimizer``. A plot of one panel may be drawn
on your own ``ax``.

A figure shows itself in a notebook, and ``figure.savefig("name.png")`` saves it. A plot that a
study does not have raises ``InputError``; one that it is too early for, ``CampaignError``.
"""

from collections.abc import Callable
from typing import Protocol

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcrobust.analysis.findings import Findings
from hpcrobust.analysis.margins import has_margins, trace_margins
from hpcrobust.analysis.profiles import profiled
from hpcrobust.campaign.results.front_review import FrontReview, review_of
from hpcrobust.campaign.results.review import Review
from hpcrobust.campaign.store.campaign import AskAndTell
from hpcrobust.errors import CampaignError, InputError
from hpcrobust.optimize.optimizer import Optimizer
from hpcrobust.report import (
    array_plots,
    canvas,
    design_plots,
    front_plots,
    margin_plots,
    run_plots,
    uncertainty_plots,
)
from hpcrobust.report.usage import list_attempts
from hpcrobust.result import Result

__all__ = [
    "arrays",
    "convergence",
    "front",
    "importance",
    "margins",
    "profiles",
    "response",
    "timeline",
    "validation",
    "yield_curve",
]


class _Drawing(Protocol):
    def __call__(self, result: Result | Optimizer, *, ax: Axes | None = None) -> Figure: ...


def _plot(draw: Callable[[Review], Figure]) -> _Drawing:
    def plot(result: Result | Optimizer, *, ax: Axes | None = None) -> Figure:
        if not isinstance(result, Result | Optimizer):
            raise InputError(
                f"a plot needs an Optimizer or what hpcrobust.load gives, not {result!r}"
            )
        review = result._review if isinstance(result, Result) else review_of(AskAndTell.of(result))
        token = canvas.users_axes.set(ax)
        try:
            return draw(review)
        finally:
            canvas.users_axes.reset(token)

    plot.__name__, plot.__qualname__, plot.__doc__ = draw.__name__, draw.__name__, draw.__doc__
    return plot


@_plot
def arrays(review: Review) -> Figure:
    """Each array output at the recommended design: nominal, over all builds, and its limits."""
    if bands := review.bands():
        return array_plots.draw_arrays(review.study, bands)
    raise InputError("the formulas of this study use no array")


@_plot
def convergence(review: Review) -> Figure:
    """The recommended design's value as the runs came in."""
    if isinstance(review, FrontReview):
        raise InputError("a study with several objectives has no one value to follow")
    return design_plots.draw_convergence(review.require_findings(), review.convergence)


@_plot
def front(review: Review) -> Figure:
    """The trade-off between each pair of objectives, beside the nominal one."""
    if isinstance(review, FrontReview):
        return front_plots.draw_front(review.require_trade_offs())
    raise InputError("this study has one objective, so it has no front")


@_plot
def profiles(review: Review) -> Figure:
    """The robust and the nominal value along each design variable."""
    if not profiled(review.study):
        raise InputError("every design variable of this study is fixed, or a vector: see `arrays`")
    return design_plots.draw_profiles(review.require_findings())


@_plot
def response(review: Review) -> Figure:
    """The objective over the two sources of error that move it most."""
    return uncertainty_plots.draw_response(_varying(review))


@_plot
def importance(review: Review) -> Figure:
    """How far each source of error moves the objective and each constraint."""
    return uncertainty_plots.draw_importance(_varying(review))


@_plot
def yield_curve(review: Review) -> Figure:
    """The share of builds that meet the constraints and a limit on the objective."""
    return uncertainty_plots.draw_yield(_varying(review))


@_plot
def margins(review: Review) -> Figure:
    """Each constraint's distribution over the parts, against its limit."""
    if has_margins(findings := _varying(review)):
        return margin_plots.draw_margins(trace_margins(findings))
    raise InputError("this plot needs constraints, and a measure other than the worst case")


@_plot
def validation(review: Review) -> Figure:
    """Each run as predicted from all the others."""
    return run_plots.draw_validation(review.require_findings().validations)


@_plot
def timeline(review: Review) -> Figure:
    """What each worker ran and when, with the attempts that were lost."""
    if attempts := list_attempts(review.campaign.rows):
        return run_plots.draw_timeline(attempts)
    raise CampaignError("no solver run has ended in this campaign, so it has no timeline")


def _varying(review: Review) -> Findings:
    findings = review.require_findings()
    if not findings.space.sources:
        raise InputError('nothing varies in this study: it has no errors, or measure = "nominal"')
    return findings
