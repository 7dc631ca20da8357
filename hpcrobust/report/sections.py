"""The report's sections on the result."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from hpcrobust.analysis.findings import Findings
from hpcrobust.analysis.variation import DEVIATIONS, list_sources
from hpcrobust.analysis.yields import Yield
from hpcrobust.campaign.results.review import Review
from hpcrobust.report import design_plots, run_plots, uncertainty_plots
from hpcrobust.report.canvas import Plot
from hpcrobust.summary.answer import measure_name, with_unit
from hpcrobust.summary.blocks import Block, Paragraph, TextTable
from hpcrobust.summary.numbers import percent, rounded
from hpcrobust.summary.verdict import describe_verification

_YIELDS = (0.5, 0.9, 0.99)
_POOR_FIT = 0.5


class Section(NamedTuple):
    title: str
    blocks: Sequence[Block]
    plot: Plot | None = None


def result_sections(review: Review) -> Iterator[Section]:
    """The answer, and then the evidence for it."""
    yield Section("Answer", review.describe())
    study, findings = review.study, review.findings
    if findings is None:
        return
    if review.verification:
        yield Section("Verification", describe_verification(study, review.verification))
    else:
        text = "The solver has not checked this result. To do that, run: hpcrobust verify"
        yield Section("Verification", [Paragraph(text)])
    text = (
        f"The {measure_name(study)} of the design that the runs up to each point would have "
        "recommended. Where the line is level, further runs found nothing better."
    )
    plot = design_plots.draw_convergence(study, review.convergence)
    yield Section("Convergence", [Paragraph(text)], plot)
    text = (
        "One variable changes, and the others stay as recommended. The surrogates are surest near "
        "the recommended design."
    )
    plot = design_plots.draw_profiles(findings)
    yield Section("Along each design variable", [Paragraph(text)], plot)
    if findings.space.sources:
        yield from (_response(findings), _importance(findings), _yield(findings))
    yield _validation(findings)


def _response(findings: Findings) -> Section:
    text, sources = "The objective at the recommended design", findings.space.sources
    if sources > 2:
        where = "its worst case" if 0 in findings.worst else "their centres"
        text += f", over the two sources of error that move it most. The others stay at {where}"
    text += ". Darker is worse." if sources > 1 else "."
    plot = uncertainty_plots.draw_response(findings)
    return Section("Response to the uncertainty", [Paragraph(text)], plot)


def _importance(findings: Findings) -> Section:
    swings = findings.swings[0]
    name, swing = list_sources(findings)[swings.argmax()].name, rounded(swings.max(), 2)
    normal = f" (± {DEVIATIONS:g} standard deviations if it is normal)"
    text = (
        f"The objective moves most with {name}: by {with_unit(findings.study, swing)}. "
        * bool(swings.max() > 0)
        + "A swing is the change as one source of error crosses its range"
        f"{normal * bool(findings.space.is_normal.any())}, averaged over settings of the others."
    )
    plot = uncertainty_plots.draw_importance(findings)
    return Section("Which uncertainty matters most", [Paragraph(text)], plot)


def _yield(findings: Findings) -> Section:
    study = findings.study
    constraints, bound = study.objective.constraints, "at most" if findings.sign > 0 else "at least"

    def column(heading: str, found: Yield) -> list[str]:
        shares = [*found.by_constraint, *[found.overall] * (len(constraints) > 1)]
        levels = [
            "out of reach" if level is None else f"{bound} {with_unit(study, rounded(level))}"
            for level in map(found.level_at, _YIELDS)
        ]
        return [heading, *map(percent, shares), *levels]

    labels = [f"builds that meet {constraint.require}" for constraint in constraints]
    labels += ["builds that meet every constraint"] * (len(constraints) > 1)
    labels += [f"objective for a yield of {share:.0%}" for share in _YIELDS]
    ours, rival = findings.yields
    columns = [["Yield", *labels], column("Recommended", ours), column("Nominal optimum", rival)]
    text = (
        f"The share of builds that meet {'every constraint and ' * bool(constraints)}a limit on "
        f"the objective, from {ours.builds:,} builds simulated on the surrogates."
        + " It takes every bounded error to be uniform."
        * (not findings.space.is_normal.all())
    )
    blocks: list[Block] = [Paragraph(text), TextTable(list(zip(*columns, strict=True)))]
    return Section("Estimated yield", blocks, uncertainty_plots.draw_yield(findings))


def _validation(findings: Findings) -> Section:
    headings = ["Output", "Runs", "RMS error", "Of its spread", "Within two errors", "Noise (sd)"]
    rows = [
        [
            found.name,
            f"{len(found.measured):,}",
            rounded(found.rms_error, 2),
            f"{rounded(100 * found.relative_error, 2)}%",
            percent(found.covered.mean()),
            "" if found.noise is None else rounded(found.noise, 2),
        ]
        for found in findings.validations
    ]
    text = (
        "Each run is left out and predicted from the others. If the error estimates are sound, "
        "about 95% lie within two standard errors. Lone runs far from the best design are the "
        "hardest to predict, and matter least."
    )
    blocks: list[Block] = [Paragraph(text), TextTable([headings, *rows])]
    if poor := [found.name for found in findings.validations if found.relative_error > _POOR_FIT]:
        text = f"The surrogates predict {', '.join(poor)} poorly. Verify the design before use."
        blocks.append(Paragraph(text, "warning"))
    plot = run_plots.draw_validation(findings.validations)
    return Section("Validation of the surrogates", blocks, plot)
