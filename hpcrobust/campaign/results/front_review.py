"""The review of a campaign with several objectives."""

from collections.abc import Mapping
from typing import Any

from hpcrobust.analysis.basis import Basis
from hpcrobust.analysis.findings import Findings
from hpcrobust.analysis.trade_offs import TradeOffFindings
from hpcrobust.campaign.results.review import Review
from hpcrobust.campaign.store.campaign import Campaign
from hpcrobust.optimize.answer.recommendation import Recommendation
from hpcrobust.summary.blocks import Block
from hpcrobust.summary.front import describe_front, front_data


class FrontReview(Review):
    """``findings`` are of the knee, or of the design ``at``, under the first objective."""

    trade_offs: TradeOffFindings | None

    def _find(self) -> Findings | None:
        front = self.campaign.optimizer().find_front(self.at)
        self.trade_offs = TradeOffFindings(front, self.at) if front else None
        return self.trade_offs.each[0] if self.trade_offs else None

    def require_trade_offs(self) -> TradeOffFindings:
        self.require_findings()
        assert self.trade_offs is not None
        return self.trade_offs

    @property
    def best(self) -> Recommendation | None:
        return self.trade_offs.outcome if self.trade_offs else None

    def claims(self) -> Basis | Mapping[str, Basis]:
        return self.require_trade_offs().claims()

    def _answer(self, progress: str) -> list[Block]:
        return describe_front(self.require_trade_offs(), progress)

    def _answer_data(self) -> dict[str, Any]:
        return front_data(self.trade_offs)


def review_of(campaign: Campaign, at: Mapping[str, Any] | None = None) -> Review:
    """The kind of review that the campaign's study needs."""
    return (FrontReview if campaign.study.objective.has_front else Review)(campaign, at)
