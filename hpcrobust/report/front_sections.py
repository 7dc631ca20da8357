"""The report's sections on a front, and on its knee."""

from collections.abc import Iterator

from hpcrobust.campaign.results.front_review import FrontReview
from hpcrobust.report.front_plots import draw_front
from hpcrobust.report.sections import (
    Section,
    design_sections,
    limit_sections,
    validation_section,
    verification_section,
)
from hpcrobust.summary.blocks import Paragraph


def front_sections(review: FrontReview) -> Iterator[Section]:
    yield Section("Answer", review.describe())
    if (findings := review.trade_offs) is None:
        return
    text = "On the front, no objective gains unless another loses. The designs above are numbered."
    if findings.nominal_front:
        text += (
            " The nominal front is what one would choose if nothing varied. It is sketched on the "
            "same surrogates, and so is how its designs fare as built."
        )
    if len(findings.each) > 2:
        text += " Each panel shows two objectives, so a design beaten in one may win in another."
    text += " The sections that follow are about the knee."
    yield Section("The front", [Paragraph(text)], draw_front(findings))
    yield verification_section(review)
    yield from limit_sections(review, findings.each[0])
    for each in findings.each:
        for section in design_sections(each):
            yield section._replace(title=f"{section.title}: {each.study.objective.formula.text}")
    yield validation_section(findings.each[0])
