"""A campaign with the analyses of its best design: what results and reports are made from."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

from hpcrobust.analysis.bands import Band, StoredRun, trace_bands
from hpcrobust.analysis.basis import Basis
from hpcrobust.analysis.convergence import Recalled, Stage, trace_convergence
from hpcrobust.analysis.findings import Findings
from hpcrobust.analysis.verification import Verification
from hpcrobust.campaign.results.levels import LevelUse, describe_levels, list_levels
from hpcrobust.campaign.results.verifying import last_verification
from hpcrobust.campaign.store.campaign import Campaign, trial_of
from hpcrobust.campaign.store.edits import list_keys
from hpcrobust.campaign.store.layout import Layout
from hpcrobust.campaign.store.manifest import Manifest
from hpcrobust.campaign.store.rows import Ledger
from hpcrobust.errors import CampaignError
from hpcrobust.files import read_json
from hpcrobust.optimize.answer.assessment import Conclusion
from hpcrobust.optimize.answer.recommendation import Recommendation
from hpcrobust.summary.answer import answer_data, describe_answer
from hpcrobust.summary.blocks import Block, Paragraph
from hpcrobust.summary.verdict import distance_moved, recall_verification

_TOO_EARLY = "too few runs have given a result, or the objective's formula is undefined for them"


class Review:
    """The analyses of the recommended design, or of the user's design ``at``.

    ``findings`` is None while it is too early.
    """

    def __init__(self, campaign: Campaign, at: Mapping[str, Any] | None = None) -> None:
        self.campaign, self.study, self.at = campaign, campaign.study, at
        self.findings = self._find()

    def _find(self) -> Findings | None:
        conclusion = self._conclude(self.at)
        return Findings(conclusion, self._conclude, self.at is not None) if conclusion else None

    @property
    def best(self) -> Recommendation | None:
        return self.findings.recommendation if self.findings else None

    def claims(self) -> Basis | Mapping[str, Basis]:
        """What a verification must test: one claim, or several by name."""
        return self.require_findings()

    def _conclude(self, at: Mapping[str, Any] | None) -> Conclusion | None:
        return self._recommended if at is None else self.campaign.optimizer().conclude(at)

    @cached_property
    def _recommended(self) -> Conclusion | None:
        """A design that the solver has confirmed stays, unless a move is worth having."""
        best, check = self.campaign.conclusion, last_verification(self.campaign)
        if not (best and check and check.confirmed and distance_moved(basis := Basis(best), check)):
            return best
        held = self.campaign.optimizer().conclude(check.design)
        if not (held and held.recommendation.feasible):
            return best
        if basis.sign * (held.recommendation.value - best.recommendation.value) > basis.threshold:
            return best
        warnings = replace(held.recommendation, warnings=best.recommendation.warnings)
        return held._replace(recommendation=warnings)

    def require_findings(self) -> Findings:
        if self.findings is None:
            raise CampaignError(_TOO_EARLY)
        return self.findings

    @cached_property
    def verification(self) -> Verification | None:
        return last_verification(self.campaign, is_users=self.at is not None)

    @cached_property
    def convergence(self) -> list[Stage]:
        results = [
            (trial_of(row, self.study), row.results)
            for row in self.campaign.rows
            if row.status != "pending"
        ]
        findings = self.require_findings()
        history = {} if self.campaign.is_edited else read_json(Layout(self.campaign.folder).history)
        recalled = [Recalled(*stage) for stage in history.get("stages", ())]
        return trace_convergence(findings.recommended or findings, results, recalled)

    @cached_property
    def levels(self) -> list[LevelUse]:
        return list_levels(self.campaign, self.require_findings())

    @cached_property
    def caveats(self) -> list[str]:
        """Warnings that concern the campaign's files, and not its surrogates."""
        layout = Layout(self.campaign.folder)
        if edits := Manifest.read(layout).edits(layout, self.study):
            names = list_keys(dict.fromkeys(edits, ""))
            return [
                f"{names} changed after the campaign last ran. This answer is without that edit."
            ]
        return []

    def bands(self) -> list[Band]:
        """Each array at the recommended design, with what the last verification measured."""
        rows = self.campaign.rows
        if self.verification and not self.verification.runs <= {row.id for row in rows}:
            rows = Campaign.read(self.campaign.folder).rows  # it was verified after it was read
        runs = {row.id: StoredRun(row.component, row.inputs, row.outputs) for row in rows}
        return trace_bands(self.require_findings(), self.verification, runs)

    def describe(self) -> list[Block]:
        """The result in words and tables."""
        ledger = Ledger(self.study, self.campaign.rows)
        spent = ledger.total(with_pending=False)
        goes_on = ledger.affords_run(self.study.run.budget - spent)
        progress = f"The campaign has used {spent:g} of its budget of {self.study.run.budget}."
        if self.findings is None:
            advice = progress if goes_on else "Raise the budget with --budget."
            return [Paragraph(f"No result yet: {_TOO_EARLY}. {advice}")]
        blocks = self._answer(progress if goes_on else "")
        blocks[1:1] = [Paragraph(text, "warning") for text in self.caveats]
        blocks += describe_levels(self.study, self.levels)
        if self.verification:
            blocks += recall_verification(self.study, self.findings, self.verification)
        return blocks

    def data(self) -> dict[str, Any]:
        """The result as plain data."""
        verification = self.verification and self.verification.to_dict()
        levels = self.findings and [use.to_dict() for use in self.levels]
        data = {**self._answer_data(), "levels": levels, "verification": verification}
        return data | {"warnings": [*self.caveats, *data["warnings"]]} if self.findings else data

    def _answer(self, progress: str) -> list[Block]:
        return describe_answer(self.require_findings(), progress)

    def _answer_data(self) -> dict[str, Any]:
        return answer_data(self.findings)
