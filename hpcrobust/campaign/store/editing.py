"""Opening a campaign to change it."""

import logging
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from hpcrobust.campaign.store.attempt import Attempt
from hpcrobust.campaign.store.campaign import Campaign
from hpcrobust.campaign.store.changes import check_changes
from hpcrobust.campaign.store.journal import rewrite_journal
from hpcrobust.campaign.store.layout import FORMAT_VERSION, Layout
from hpcrobust.campaign.store.lock import hold_lock
from hpcrobust.campaign.store.manifest import Keep, Manifest, Mode
from hpcrobust.campaign.store.revising import revise
from hpcrobust.campaign.store.rows import Checkpoint
from hpcrobust.campaign.store.samples import remove_samples
from hpcrobust.campaign.store.solver_files import compare_files
from hpcrobust.campaign.store.store import Store, read_checkpoint
from hpcrobust.errors import CampaignError, InputError
from hpcrobust.files import FULL_DISK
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


def point_to_study(folder: str | os.PathLike[str], place: str | os.PathLike[str]) -> None:
    """Record, on the user's word, that the campaign's study is now this file or in this folder."""
    layout, path = Layout(folder), Path(place).absolute()
    Manifest.read(layout)
    with hold_lock(layout):
        before = Manifest.read(layout)
        if not path.is_file() and not (path / (before.source or "")).exists():
            what = f"it holds no {before.source}" if path.exists() else "no such file or folder"
            raise InputError(f"{place} is not the study of {layout.root}: {what}")
        directory, source = (path, before.source) if path.is_dir() else (path.parent, path.name)
        _warn_of_edits(before, directory)
        _save(layout, before.moved_to(layout, directory, source), before)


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
    claimed = {attempt.evaluation_id for attempt in Attempt.find(layout.attempts, ".claim")}
    paid = [r for r in checkpoint.rows.values() if r.status == "done" or r.id in claimed]
    if study is None:
        if paid:
            _warn_of_edits(before, stored.directory)
        return stored, _save(layout, before, before), checkpoint
    study = study if mode else before.with_overrides(study)
    changes = check_changes(stored, study, paid)
    if changes and any(row.origin != "imported" for row in paid):
        checkpoint = revise(layout, study, checkpoint, changes)
    elif changes:
        checkpoint = _restart(layout, checkpoint, {row.component for row in paid})
    manifest = Manifest.describe(layout, study, mode or before.mode, keep or before.keep)
    if not manifest.follows_its_file:
        # The file has edits that this start does not use. The next must still see them as new.
        manifest = replace(manifest, written=before.written)
    if paid:
        _warn_of_edits(before, study.directory)
    return study, _save(layout, manifest, before), checkpoint


def _save(layout: Layout, manifest: Manifest, before: Manifest) -> Manifest:
    """Write the manifest if it has changed, which also migrates a campaign of an older format.

    A format only adds to the last, so this one rename is the whole migration. It comes before any
    new row, so that an earlier release refuses the campaign rather than misreads it.
    """
    manifest = replace(manifest, format_version=FORMAT_VERSION)
    if manifest != before:
        manifest.write(layout)
    return manifest


def _warn_of_edits(before: Manifest, directory: Path) -> None:
    # It may be only a comment that changed, so this cannot be refused.
    if edited := compare_files(before.checksums, directory)[0]:
        log.warning(
            "%s changed since the stored runs were made. If the solver now gives other numbers, "
            "start another campaign with --dir.",
            ", ".join(edited),
        )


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
