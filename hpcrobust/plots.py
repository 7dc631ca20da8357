"""The report's plots, as matplotlib figures. Each takes what ``run`` or ``load`` returned.

A figure shows itself in a notebook, and ``figure.savefig("name.png")`` saves it. A plot that a
study does not have raises ``InputError``; one that it is too early for, ``CampaignError``.
"""

from matplotlib.figure import Figure

from hpcrobust.analysis.findings import Findings
from hpcrobust.analysis.margins import has_margins, trace_margins
from hpcrobust.campaign.results.front_review import FrontReview
from hpcrobust.campaign.results.result import Result
from hpcrobust.campaign.results.review import Review
from hpcrobust.errors import CampaignError, InputError
from hpcrobust.report import (
    array_plots,
    design_plots,
    front_plots,
    margin_plots,
    run_plots,
    uncertainty_plots,
)
from hpcrobust.report.usage import list_attempts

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


def arrays(result: Result) -> Figure:
    """Each array output at the recommended design: nominal, over all builds, and its limits."""
    review = _review(result)
    if bands := review.bands():
        return array_plots.draw_arrays(review.study, bands)
    raise InputError("the formulas of this study use no array output")


def convergence(result: Result) -> Figure:
    """The recommended design's value as the runs came in."""
    if isinstance(review := _review(result), FrontReview):
        raise InputError("a study with several objectives has no one value to follow")
    return design_plots.draw_convergence(review.require_findings(), review.convergence)


def front(result: Result) -> Figure:
    """The trade-off between each pair of objectives, beside the nominal one."""
    if isinstance(review := _review(result), FrontReview):
        return front_plots.draw_front(review.require_trade_offs())
    raise InputError("this study has one objective, so it has no front")


def profiles(result: Result) -> Figure:
    """The robust and the nominal value along each design variable."""
    if (review := _review(result)).study.is_tolerance_analysis:
        raise InputError("every design variable of this study is fixed, so it has no profiles")
    return design_plots.draw_profiles(review.require_findings())


def response(result: Result) -> Figure:
    """The objective over the two sources of error that move it most."""
    return uncertainty_plots.draw_response(_varying(result))


def importance(result: Result) -> Figure:
    """How far each source of error moves the objective and each constraint."""
    return uncertainty_plots.draw_importance(_varying(result))


def yield_curve(result: Result) -> Figure:
    """The share of builds that meet the constraints and a limit on the objective."""
    return uncertainty_plots.draw_yield(_varying(result))


def margins(result: Result) -> Figure:
    """Each constraint's distribution over the parts, against its limit."""
    if has_margins(findings := _varying(result)):
        return margin_plots.draw_margins(trace_margins(findings))
    raise InputError("this plot needs constraints, and a measure other than the worst case")


def validation(result: Result) -> Figure:
    """Each run as predicted from all the others."""
    return run_plots.draw_validation(_review(result).require_findings().validations)


def timeline(result: Result) -> Figure:
    """What each worker ran and when, with the attempts that were lost."""
    if attempts := list_attempts(_review(result).campaign.rows):
        return run_plots.draw_timeline(attempts)
    raise CampaignError("no solver run has ended in this campaign, so it has no timeline")


def _review(result: Result) -> Review:
    if not isinstance(result, Result):
        raise InputError(f"a plot needs what hpcrobust.run or hpcrobust.load gives, not {result!r}")
    return result._review


def _varying(result: Result) -> Findings:
    findings = _review(result).require_findings()
    if not findings.space.sources:
        raise InputError('nothing varies in this study: it has no errors, or measure = "nominal"')
    return findings
