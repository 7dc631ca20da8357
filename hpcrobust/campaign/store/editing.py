"""Opening a campaign to change it."""

import logging
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

from hpcrobust.campaign.store.attempt import Attempt
from hpcrobust.campaign.store.campaign import Campaign
from hpcrobust.campaign.store.changes import check_changes
from hpcrobust.campaign.store.files import FULL_DISK
from hpcrobust.campaign.store.journal import rewrite_journal
from hpcrobust.campaign.store.layout import Layout
from hpcrobust.campaign.store.lock import hold_lock
from hpcrobust.campaign.store.manifest import Keep, Manifest, Mode
from hpcrobust.campaign.store.rows import Checkpoint
from hpcrobust.campaign.store.samples import remove_samples
from hpcrobust.campaign.store.store import Store, read_checkpoint
from hpcrobust.errors import CampaignError
from hpcrobust.study import Study

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class OpenCampaign:
    """A campaign whose lock this process holds."""

    layout: Layout
    study: Study
    manifest: Manifest
    store: Store

    def snapshot(self) -> Campaign:
        return Campaign.at(self.store.checkpoint, self.layout, self.study)


@contextmanager
def edit_campaign(
    folder: str | os.PathLike[str],
    study: Study | None = None,
    *,
    mode: Mode | None = None,
    keep: Keep | None = None,
    patience: float = 0,
) -> Iterator[OpenCampaign]:
    """Lock a campaign and open its store, waiting ``patience`` seconds for the lock.

    Given a ``study``, this creates the campaign or checks the study against it. Without a
    ``mode``, the campaign keeps its budget, its workers and its way of running.
    """
    layout = Layout(folder)
    if study:
        layout.create()
    else:
        Manifest.read(layout)
    try:
        with hold_lock(layout, patience) as check_lock:
            study, manifest, checkpoint = _settle_study(layout, study, mode, keep)
            store = Store(layout, study, checkpoint, check_lock)
            try:
                yield OpenCampaign(layout, study, manifest, store)
            except BaseException:
                with suppress(OSError, CampaignError):
                    store.flush()
                raise
            store.flush()
    except OSError as error:
        if error.errno in FULL_DISK:
            raise full_disk(layout, error.strerror or "") from None
        raise


def full_disk(layout: Layout, detail: str) -> CampaignError:
    """The error for a disk, or a quota, with no room left."""
    return CampaignError(
        f"the disk that holds {layout.root} is full ({detail}). Nothing is lost: free some space, "
        "then `hpcrobust resume`. With --keep failed it deletes the folders of good runs"
    )


def _settle_study(
    layout: Layout, study: Study | None, mode: Mode | None, keep: Keep | None
) -> tuple[Study, Manifest, Checkpoint]:
    if study and not layout.manifest.exists():
        manifest = Manifest.describe(layout, study, mode or "local", keep or "all")
        manifest.write(layout)
        return study, manifest, Checkpoint()
    before = Manifest.read(layout)
    stored = before.stored_study(layout)
    checkpoint = read_checkpoint(layout, stored)
    if study is None:
        return stored, before, checkpoint
    study = study if mode else before.with_overrides(study)
    in_flight = {attempt.evaluation_id for attempt in Attempt.find(layout.attempts, "claim")}
    paid = [r for r in checkpoint.rows.values() if r.status == "done" or r.id in in_flight]
    if check_changes(stored, study, paid):
        checkpoint = _restart(layout, checkpoint, {row.component for row in paid})
    manifest = Manifest.describe(layout, study, mode or before.mode, keep or before.keep)
    if not manifest.follows_its_file:
        manifest = replace(manifest, written=before.written)  # the edits are still to be faced
    edited = [k for k, v in manifest.checksums.items() if before.checksums.get(k, v) != v]
    if edited and paid:
        # It may be only a comment that changed, so this cannot be refused.
        log.warning(
            "%s changed since the stored runs were made. If the solver now gives other numbers, "
            "start another campaign with --dir.",
            ", ".join(edited),
        )
    if manifest != before:
        manifest.write(layout)
    return study, manifest, checkpoint


def _restart(layout: Layout, old: Checkpoint, components_with_results: set[str]) -> Checkpoint:
    """Drop the rows of a search that has no result yet, and keep what was imported."""
    rows = {
        row.id: row
        for row in old.rows.values()
        if row.origin == "imported" and row.component in components_with_results
    }
    checkpoint = Checkpoint(rows, None, old.commits + 1)
    rewrite_journal(layout.journal, checkpoint)
    remove_samples(layout.samples)
    for folder in (layout.attempts, layout.evaluations):
        shutil.rmtree(folder, ignore_errors=True)
    return checkpoint
