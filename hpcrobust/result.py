"""What ``hpcrobust.run`` and ``hpcrobust.load`` return."""

import json
import os
from collections.abc import Mapping
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcrobust.analysis.verification import Verification
from hpcrobust.campaign.controller.progress import in_notebook, show_progress
from hpcrobust.campaign.controller.verification import run_verification
from hpcrobust.campaign.results.dataset import runs_as_dataset
from hpcrobust.campaign.results.front_review import review_of
from hpcrobust.campaign.results.verifying import verify_design
from hpcrobust.campaign.store.campaign import Campaign
from hpcrobust.optimize.answer.recommendation import TradeOff
from hpcrobust.saving import save_report
from hpcrobust.summary.blocks import as_html, as_text
from hpcrobust.summary.numbers import to_json
from hpcrobust.summary.verdict import shown_with
from hpcrobust.vectors import published

if TYPE_CHECKING:
    from xarray import Dataset


class Result:
    """A campaign's best design, as its surrogates predict it. All are None while it is too early.

    ``error`` is the standard error of ``value``. ``worst_case`` holds the values as built, and the
    uncertain values, where the objective is worst. ``feasible`` tells whether every constraint
    holds, and ``constraints`` how each fares. ``warnings`` lists the reasons to doubt the answer.
    With several objectives the design is the knee of ``front``, and has ``values`` and ``errors``.
    Printing it gives the text of ``hpcrobust result``.
    """

    def __init__(self, campaign: Campaign, at: Mapping[str, Any] | None = None) -> None:
        self._review = review_of(campaign, at)
        best = published(self._review.best)
        self.values = best.values if isinstance(best, TradeOff) else None
        self.errors = best.errors if isinstance(best, TradeOff) else None
        self.front = best.front if isinstance(best, TradeOff) else None
        self.design = best.design if best else None
        self.value = best.value if best else None
        self.error = best.error if best else None
        self.worst_case = best.worst_case if best else None
        self.feasible = best.feasible if best else None
        self.constraints = best.constraints if best else None
        self.warnings = [*self._review.caveats, *best.warnings] if best else None

    def assess(self, design: Mapping[str, Any]) -> "Result":
        """The same for a design of your own, as ``hpcrobust result --at`` gives it. Variables that
        it leaves out keep their recommended values."""
        return Result(self._review.campaign, design)

    def to_dict(self) -> dict[str, Any]:
        """All that ``hpcrobust result --json`` gives."""
        data: dict[str, Any] = json.loads(to_json(self._review.data()))
        return data

    def verify(self, *, scenarios: int | None = None, client: Any = None) -> Verification:
        """Run the solver at this design, as ``hpcrobust verify`` does.

        A campaign that ran on a Dask cluster of your own needs its ``client`` again.
        """
        review = self._review
        with show_progress() if in_notebook() else nullcontext() as watcher:
            review.verification = verify_design(
                review.campaign,
                review.claims(),
                scenarios,
                is_users=review.at is not None,
                run=partial(
                    run_verification, review.campaign.folder, client=client, watcher=watcher
                ),
            )
        return shown_with(review.study, review.verification)

    def runs(self, component: str | None = None) -> "Dataset":
        """Every run, or a component's, as an ``xarray.Dataset`` with the axes as coordinates."""
        return runs_as_dataset(self._review.campaign, component)

    def report(self, path: str | os.PathLike[str] | None = None, *, force: bool = False) -> Path:
        """Write the page of ``hpcrobust report``, by default into the campaign's folder."""
        from hpcrobust.report.page import render_page

        page, folder = render_page(self._review), self._review.campaign.folder
        return save_report(page, Path(path) if path else None, folder, force=force)

    def __str__(self) -> str:
        return as_text(self._review.describe())

    def __repr__(self) -> str:
        return f"<Result: design {self.design}, value {self.value}>"

    def _repr_html_(self) -> str:
        return as_html(self._review.describe())
