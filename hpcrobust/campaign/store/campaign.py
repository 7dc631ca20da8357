"""A campaign as it stands on disk, read without disturbing its controller."""

import copy
import os
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import hpcrobust
from hpcrobust.campaign.store.edits import Edit
from hpcrobust.campaign.store.layout import FORMAT_VERSION, Layout, campaign_and_file
from hpcrobust.campaign.store.manifest import Manifest
from hpcrobust.campaign.store.rows import Checkpoint, Row
from hpcrobust.campaign.store.store import read_checkpoint
from hpcrobust.campaign.store.trust import require_trust
from hpcrobust.study import Study

if TYPE_CHECKING:
    from hpcrobust.optimize.answer.assessment import Conclusion
    from hpcrobust.optimize.answer.recommendation import Recommendation
    from hpcrobust.optimize.optimizer import Optimizer
    from hpcrobust.optimize.problem.history import Trial


@dataclass(frozen=True, repr=False)
class Campaign:
    """The stored study and every row, in order of id, at one moment."""

    folder: Path
    study: Study
    rows: tuple[Row, ...]
    optimizer_state: dict[str, Any] | None
    is_edited: bool = False  # whether the study asks another question than the stored one

    @classmethod
    def read(cls, folder: str | os.PathLike[str]) -> "Campaign":
        """Read a campaign's folder. ``InputError`` if it is none."""
        layout = Layout(folder)
        study = Manifest.read(layout).stored_study(layout)
        return cls.at(read_checkpoint(layout, study), layout, study)

    @classmethod
    def open(cls, path: str | os.PathLike[str], *, trust: bool = False) -> "Campaign":
        """Read a campaign to answer from it, which may run its Python. A study file stands for
        its default campaign, and the answer is then for that file as it is now."""
        folder, file = campaign_and_file(path)
        campaign, layout = cls.read(folder), Layout(folder)
        if file:
            campaign = campaign.under(Manifest.read(layout).with_overrides(Study.from_file(file)))
        require_trust(layout, campaign.study, trust=trust)
        return campaign

    @staticmethod
    def sources(folder: Path) -> list[Path]:
        """The files whose absence, size or times may bear on an answer, though it opens none."""
        layout = Layout(folder)
        return [layout.solver_record, *Manifest.read(layout).watched(layout)]

    def under(self, study: Study) -> "Campaign":
        """The same runs for an edited study. ``InputError`` if they do not hold for it."""
        layout = Layout(self.folder)
        edit = Edit(layout, Manifest.read(layout), study, self.rows)
        if edit.solver:
            raise edit.refusal(
                f"For the answer as it was, name the folder {self.folder}. If the change does not "
                "alter the results, say so with `hpcrobust resume --same-solver`"
            )
        if not (edit.changes.search or edit.rejudged.rows):
            return replace(self, study=study)
        rows = (edit.rejudged.rows.get(row.id, row) for row in self.rows)
        kept = (r for r in rows if r.status != "pending" and not edit.changes.columns[r.component])
        return Campaign(self.folder, study, tuple(kept), None, is_edited=True)

    @classmethod
    def at(cls, checkpoint: Checkpoint, layout: Layout, study: Study) -> "Campaign":
        return cls(layout.root, study, tuple(checkpoint.rows.values()), checkpoint.state)

    def optimizer(self) -> "Optimizer":
        """A new optimizer that knows all of these rows, and goes on where the campaign is."""
        from hpcrobust.optimize.optimizer import Optimizer

        optimizer = Optimizer(self.study)
        for row in self.rows:
            trial = trial_of(row, self.study)
            optimizer.restore(trial)
            if row.status != "pending":
                optimizer.tell(trial, row.results, seconds=row.seconds)
        # Another release's state may mean something else, and the rows are enough to go on.
        if self.optimizer_state and self.optimizer_state.items() >= _author().items():
            optimizer.state = copy.deepcopy(self.optimizer_state["state"])
        return optimizer

    @cached_property
    def conclusion(self) -> "Conclusion | None":
        return self.optimizer().conclude()

    @property
    def recommendation(self) -> "Recommendation | None":
        """The best design so far; None if it is too early to say."""
        return self.conclusion.recommendation if self.conclusion else None


@dataclass(frozen=True, repr=False)
class AskAndTell(Campaign):
    """An optimizer of the user's, which can be reviewed like a campaign. It has no folder."""

    own: "Optimizer" = field(kw_only=True)

    @classmethod
    def of(cls, optimizer: "Optimizer") -> "AskAndTell":
        rows = []
        for trial, outputs in optimizer.told:
            fidelity = optimizer.study.components[trial.component].simulator.fidelity
            level = fidelity.level_in(trial.inputs) if fidelity else None
            row = Row(trial.id, trial.component, trial.inputs, status="failed", level=level)
            rows.append(row.with_results(outputs) if outputs else row)
        return cls(Path(os.devnull), optimizer.study, tuple(rows), None, own=optimizer)

    def optimizer(self) -> "Optimizer":
        return self.own


def state_of(optimizer: "Optimizer") -> dict[str, Any]:
    """An optimizer's state as it is stored."""
    return {**_author(), "state": optimizer.state}


@cache
def _author() -> dict[str, Any]:
    return {"release": str(hpcrobust.__version__), "format": FORMAT_VERSION}


def trial_of(row: Row, study: Study) -> "Trial":
    """A row as the optimizer and the solver know it: with the constants and axes as inputs."""
    from hpcrobust.optimize.problem.history import Trial

    return Trial(row.id, row.component, row.solver_inputs(study) | study.solver_constants)
