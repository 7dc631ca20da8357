"""What was spent at each level of fidelity, and how far the levels differ."""

from typing import Any, NamedTuple

from hpcrobust.analysis.findings import Findings
from hpcrobust.analysis.levels import LevelDifference, level_difference
from hpcrobust.campaign.controller.wording import format_duration
from hpcrobust.campaign.store.campaign import Campaign
from hpcrobust.campaign.store.rows import Ledger
from hpcrobust.study import Study
from hpcrobust.study.fidelity import Level
from hpcrobust.summary.blocks import Block, Paragraph, TextTable
from hpcrobust.summary.numbers import rounded

_MOST_OUTPUTS_NAMED = 4


class LevelUse(NamedTuple):
    component: str
    level: Level
    is_last: bool
    runs: int  # that have ended, outside the budget too
    failed: int
    seconds: float
    cost: float  # of one run, in runs of the last level
    dropped: bool
    difference: LevelDifference | None

    def to_dict(self) -> dict[str, Any]:
        keys = ("component", "level", "runs", "failed", "seconds", "cost", "dropped")
        value, feasible, outputs = self.difference or (None, None, None)
        predicted = {"value": value, "feasible": feasible, "differences": outputs}
        return {key: getattr(self, key) for key in keys} | predicted


def list_levels(campaign: Campaign, findings: Findings) -> list[LevelUse]:
    """Each level of each solver that has several."""
    study, uses = campaign.study, []
    ledger, best = Ledger(study, campaign.rows), findings.recommendation
    at_last = LevelDifference(best.value, best.feasible, {})
    for name, component in study.components.items():
        levels = fidelity.levels if (fidelity := component.simulator.fidelity) else ()
        ended = [row for row in campaign.rows if row.component == name and row.status != "pending"]
        gone = findings.response.surrogates[name].dropped_levels
        for position, level in enumerate(levels):
            rows = [row for row in ended if ledger.position(row) == position]
            is_last = level == levels[-1]
            difference = at_last if is_last else level_difference(findings, name, position)
            failed = sum(row.status == "failed" for row in rows)
            seconds, cost = sum(row.seconds for row in rows), ledger.costs(name)[position]
            dropped = position in gone
            uses.append(
                LevelUse(
                    name, level, is_last, len(rows), failed, seconds, cost, dropped, difference
                )
            )
    return uses


def describe_levels(study: Study, uses: list[LevelUse]) -> list[Block]:
    if not uses:
        return []
    headings = ["Component", "Level", "Runs", "Failed", "Solver time", "Cost of a run"]
    rows = [[*headings, "Value", "Outputs differ by"]]
    rows += [
        [
            use.component * study.is_system,
            str(use.level),
            f"{use.runs:,}",
            f"{use.failed:,}" * bool(use.failed),
            format_duration(use.seconds) * bool(use.seconds),
            rounded(use.cost, 2),
            *_difference_cells(use),
        ]
        for use in uses
    ]
    sentences = ["The answer and its errors are about the last level."]
    if any(use.difference and not use.is_last for use in uses):
        sentences.append(
            "The table has this design's predicted value at each level, and how far its outputs, "
            "without errors, lie from those of the last."
        )
    sentences += [
        f"The level {use.level!r}{f' of {use.component}' * study.is_system} was dropped: "
        + (
            "its runs failed."
            if 2 * use.failed > use.runs
            else "it did not help to predict the last."
        )
        for use in uses
        if use.dropped
    ]
    return [TextTable(rows), Paragraph(" ".join(sentences))]


def _difference_cells(use: LevelUse) -> list[str]:
    if not use.difference:
        return ["dropped" * use.dropped, ""]
    value, feasible, outputs = use.difference
    named = [f"{label} {change:+.2g}" for label, change in outputs.items()]
    listed = ", ".join(named[:_MOST_OUTPUTS_NAMED]) + ", ..." * (len(named) > _MOST_OUTPUTS_NAMED)
    return [rounded(value) + " (breaks a constraint)" * (not feasible), listed]
