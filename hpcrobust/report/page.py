"""The report as one HTML page, with no scripts and nothing to fetch."""

import time
from collections import Counter
from importlib.resources import files

import jinja2
import matplotlib.style

import hpcrobust
from hpcrobust.campaign.results.front_review import FrontReview
from hpcrobust.campaign.results.review import Review
from hpcrobust.campaign.status import read_status
from hpcrobust.report.front_sections import front_sections
from hpcrobust.report.run_sections import run_sections
from hpcrobust.report.sections import Section, result_sections
from hpcrobust.summary.blocks import Paragraph, as_html, one_line
from hpcrobust.summary.comparison import gain_over
from hpcrobust.summary.verdict import recall_verification

_KINDS = {
    "done": "done",
    "failed": "failed",
    "pending": "unfinished",
    "imported": "imported",
    "verification": "for verification",
}


def render_page(review: Review) -> str:
    campaign = review.campaign
    status, counts = read_status(campaign.folder), Counter(row.kind for row in campaign.rows)
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters.update(as_html=as_html, one_line=one_line)
    template = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))
    # A user's own settings, such as LaTeX or a dark background, would not suit the page.
    with matplotlib.style.context("default"):
        answer, *evidence = (
            front_sections(review) if isinstance(review, FrontReview) else result_sections(review)
        )
        return template.render(
            name=f"{campaign.folder.parent.name}/{campaign.folder.name}",
            status=status,
            has_levels=any(c.simulator.fidelity for c in campaign.study.components.values()),
            runs=", ".join(f"{counts[k]:,} {words}" for k, words in _KINDS.items() if counts[k]),
            sections=[
                _leading(review, answer),
                *evidence,
                *run_sections(campaign, status.core_hours),
            ],
            version=hpcrobust.__version__,
            written=time.strftime("%Y-%m-%d %H:%M %Z"),
        )


def _leading(review: Review, answer: Section) -> Section:
    """The answer with what a reviewer looks for first under its headline: the verdict and gain."""
    if not (findings := review.findings):
        return answer
    verdict = [Paragraph("Not verified: this is a prediction, which the solver has not checked.")]
    if review.verification:
        verdict = recall_verification(review.study, findings, review.verification)
    gain = "" if isinstance(review, FrontReview) else gain_over(findings)
    headline, *rest = (
        block._replace(text=block.text.replace(gain, "")) if isinstance(block, Paragraph) else block
        for block in answer.blocks
        if block not in verdict
    )
    return answer._replace(blocks=[headline, *verdict, *[Paragraph(gain)] * bool(gain), *rest])
