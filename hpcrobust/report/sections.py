"""The report's sections on the result."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from hpcrobust.analysis.bands import TAIL, Band
from hpcrobust.analysis.findings import Findings
from hpcrobust.analysis.margins import MOST_LIMITS, has_margins, trace_margins
from hpcrobust.analysis.profiles import profiled
from hpcrobust.analysis.variation import DEVIATIONS, list_sources
from hpcrobust.analysis.yields import Yield
from hpcrobust.campaign.results.review import Review
from hpcrobust.report import array_plots, design_plots, margin_plots, run_plots, uncertainty_plots
from hpcrobust.report.canvas import Plot
from hpcrobust.summary.blocks import Block, Paragraph, TextTable
from hpcrobust.summary.comparison import heading, subject
from hpcrobust.summary.constraints import note_on_constraints, shown_constraints
from hpcrobust.summary.names import measure_name, with_unit
from hpcrobust.summary.numbers import estimate, percent, percent_range, rounded
from hpcrobust.summary.reliability import loss_tables
from hpcrobust.summary.verdict import describe_verification, distance_moved

_YIELDS = (0.5, 0.9, 0.99)
# Of more outputs than this, the table of validations shows those that are predicted worst.
_MOST_OUTPUTS = 12
# A relative error below this needs no digits.
_EXACT = 1e-5


class Section(NamedTuple):
    title: str
    blocks: Sequence[Block]
    plot: Plot | None = None


def result_sections(review: Review) -> Iterator[Section]:
    """The answer, and then the evidence for it."""
    yield Section("Answer", review.describe())
    if (findings := review.findings) is None:
        return
    yield verification_section(review)
    yield from limit_sections(review, findings)
    yield _convergence(review)
    yield from design_sections(findings)
    if findings.space.sources and not findings.objective.is_yield:
        yield _yield(findings)
    yield validation_section(findings)


def verification_section(review: Review) -> Section:
    if review.verification:
        return Section("Verification", describe_verification(review.study, review.verification))
    text = "The solver has not checked this result. To do that, run: hpcrobust verify"
    return Section("Verification", [Paragraph(text)])


def limit_sections(review: Review, findings: Findings) -> Iterator[Section]:
    """The constraints and the arrays, against their limits."""
    if has_margins(findings):
        yield _margins(findings)
    if bands := review.bands():
        yield _arrays(review, findings, bands)


def design_sections(findings: Findings) -> Iterator[Section]:
    """What moves the objective, around the design."""
    if profiled(findings.study):
        yield _profiles(findings)
    if findings.space.sources:
        yield from (_response(findings), _importance(findings))


def _convergence(review: Review) -> Section:
    study = review.study
    text = (
        f"The {measure_name(study)} of the design that the runs up to each point would have "
        "recommended. Where the line is level, further runs found nothing better."
    )
    if study.is_tolerance_analysis:
        text = f"The {measure_name(study)}, as the runs up to each point would have stated it."
    elif any(math.isnan(stage.hindsight) for stage in review.convergence):
        text += (
            " Designs outside the region that the surrogates now know have only their old value."
        )
    plot = design_plots.draw_convergence(review.require_findings(), review.convergence)
    return Section("Convergence", [Paragraph(text)], plot)


def _profiles(findings: Findings) -> Section:
    text = f"One variable changes, and the others stay as at {subject(findings)}."
    text += _note_on_tuning(findings)
    if findings.objective.row in findings.quantities.tails:
        text += (
            " The builds are sampled for that design. Far from it, the curve is less exact than "
            "its band shows."
        )
    text += " Each curve covers as much of its range as the surrogates know."
    if rules := findings.space.rules:
        tied = ", so variables that an equality ties move together" * bool(rules.is_tied.any())
        text += f" Only designs that keep the solver's rules are shown{tied}."
    plot = design_plots.draw_profiles(findings)
    return Section("Along each design variable", [Paragraph(text)], plot)


def _margins(findings: Findings) -> Section:
    rules, found = findings.study.objective.constraints, findings.recommendation.reliability
    count = len({text for rule in rules for text in rule.comparisons})
    text = (
        f"The margin that each limit leaves, over the parts built to {subject(findings)}. Where "
        "the curve meets the limit, it gives the share of parts that fail. "
        + "An array counts by its worst element. "
        * any(q.formula.size for q in findings.quantities)
        + f"Of the {count:,} limits, the {MOST_LIMITS} tightest are shown." * (count > MOST_LIMITS)
    )
    blocks: list[Block] = [Paragraph(text), *(loss_tables(findings.study, found) if found else [])]
    plot = margin_plots.draw_margins(trace_margins(findings))
    return Section("Constraints against their limits", blocks, plot)


def _arrays(review: Review, findings: Findings, bands: list[Band]) -> Section:
    text = f"Each array at {subject(findings)}, as the surrogates predict it."
    if findings.space.is_normal.any():
        text += f" At each element, the band holds the middle {1 - 2 * TAIL:.0%} of builds."
    elif findings.space.sources:
        text += " The band spans all builds, each element between its own extremes."
    text += " It leaves out the error of the surrogates." * bool(findings.space.sources)
    text += _note_on_tuning(findings)
    if review.verification and (moved := distance_moved(findings, review.verification)):
        text += f" The verified design lies up to {rounded(100 * moved, 2)}% of a range away."
    if len(bands) > array_plots.MOST_ARRAYS:
        text += f" The first {array_plots.MOST_ARRAYS} of {len(bands):,} arrays are shown."
    return Section("Arrays", [Paragraph(text)], array_plots.draw_arrays(review.study, bands))


def _response(findings: Findings) -> Section:
    what = "least margin" if findings.objective.is_yield else "objective"
    text, sources = f"The {what} at {subject(findings)}", findings.space.sources
    if sources > 2:
        where = "its worst case" if findings.recommendation.worst_case else "their centres"
        text += f", over the two sources of error that move it most. The others stay at {where}"
    text += ". Darker is worse." if sources > 1 else "."
    text += _note_on_tuning(findings)
    plot = uncertainty_plots.draw_response(findings)
    return Section("Response to the uncertainty", [Paragraph(text)], plot)


def _importance(findings: Findings) -> Section:
    swings, space = findings.quantities.cost(findings.swings), findings.space
    name, swing = list_sources(findings)[swings.argmax()].name, rounded(swings.max(), 2)
    text = f"The objective moves most with {name}: by {with_unit(findings.study, swing)}. "
    if not swings.any():
        text = "No source of error is predicted to move the objective. "
    text *= not findings.objective.is_yield
    text += "A swing is the change as one source of error crosses its range"
    if space.is_normal.any():
        text += f" (± {DEVIATIONS:g} standard deviations if it has no bounds)"
    text += ", averaged over settings of the others." if space.sources > 1 else "."
    plot = uncertainty_plots.draw_importance(findings)
    return Section("Which uncertainty matters most", [Paragraph(text)], plot)


def _yield(findings: Findings) -> Section:
    constraints, shown = findings.study.objective.constraints, shown_constraints(findings)

    def column(title: str, found: Yield) -> list[str]:
        shares = [percent_range(*found.by_constraint[q], constraints[q].probability) for q in shown]
        shares += [percent_range(*found.overall)] * (len(constraints) > 1)
        return [title, *shares, *(_level_text(findings, found, share) for share in _YIELDS)]

    labels = [f"builds that meet {constraints[q].require}" for q in shown]
    labels += ["builds that meet every constraint"] * (len(constraints) > 1)
    labels += [f"objective for a yield of {share:.0%}" for share in _YIELDS]
    ours, optimum = findings.yields
    columns = [["Yield", *labels], column(heading(findings), ours)]
    columns += [column("Nominal optimum", optimum)] if optimum else []
    text = (
        f"The share of builds that meet {'every constraint and ' * bool(constraints)}a limit on "
        f"the objective, from {ours.builds:,} builds simulated on the surrogates. Ranges allow "
        "for two standard errors of the surrogates and of the sampling. "
        + "A tolerance or a range with no sd is taken to be uniform. "
        * (not (findings.space.is_normal | findings.space.is_choice).all())
        + note_on_constraints(findings)
    )
    blocks: list[Block] = [Paragraph(text), TextTable(list(zip(*columns, strict=True)))]
    return Section("Estimated yield", blocks, uncertainty_plots.draw_yield(findings))


def _level_text(findings: Findings, found: Yield, share: float) -> str:
    """The limit on the objective that this share of builds meets."""
    study, best = findings.study, found.at_best.level_at(share)
    if level := found.sure_level_at(share):
        bound = "at most" if findings.sign > 0 else "at least"
        return f"{bound} {with_unit(study, estimate(*level))}"
    if best is not None:
        return f"may be out of reach; {with_unit(study, rounded(best, 3))} at best"
    return "out of reach" if found.overall.high < share else "may be out of reach"


def _note_on_tuning(findings: Findings) -> str:
    return " Each part is tuned." * bool(findings.study.tuned)


def validation_section(findings: Findings) -> Section:
    headings = ["Output", "Runs", "RMS error", "Of its spread", "Within two errors", "Noise (sd)"]
    rows = [
        [
            found.name,
            f"{len(found.measured):,}",
            rounded(found.rms_error, 2),
            f"{rounded(100 * found.relative_error, 2)}%"
            if found.relative_error > _EXACT
            else f"under {_EXACT:.3%}",
            percent(found.covered.mean()),
            "" if found.noise is None else rounded(found.noise, 2),
        ]
        for found in run_plots.worst_fits(findings.validations, _MOST_OUTPUTS)
    ]
    text = (
        "Each run is left out and predicted from the others. If the error estimates are sound, "
        "about 95% lie within two standard errors. Lone runs far from the best design are the "
        "hardest to predict, and matter least."
    )
    if len(rows) < (count := len(findings.validations)):
        text += f" Of the {count:,} outputs, those that are predicted worst are shown."
    blocks: list[Block] = [Paragraph(text), TextTable([headings, *rows])]
    plot = run_plots.draw_validation(findings.validations)
    return Section("Validation of the surrogates", blocks, plot)
