"""Opening a campaign to change it."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from hpcrobust.campaign.store.campaign import Campaign
from hpcrobust.campaign.store.edits import Edit, prologue_of
from hpcrobust.campaign.store.layout import FORMAT_VERSION, Layout
from hpcrobust.campaign.store.lock import hold_lock
from hpcrobust.campaign.store.manifest import Keep, Manifest, Mode
from hpcrobust.campaign.store.privacy import close_folder, closed_bits
from hpcrobust.campaign.store.revising import revise
from hpcrobust.campaign.store.rows import Checkpoint
from hpcrobust.campaign.store.solver.finding import locate
from hpcrobust.campaign.store.solver.record import SolverRecord
from hpcrobust.campaign.store.solver.watch import SolverWatch, drop_suspects, suspect_runs
from hpcrobust.campaign.store.store import Store, read_checkpoint
from hpcrobust.campaign.store.trust import remember_trust
from hpcrobust.errors import CampaignError, InputError
from hpcrobust.files import FULL_DISK
from hpcrobust.study import Study


@dataclass(frozen=True)
class OpenCampaign:
    """A campaign whose lock this process holds."""

    layout: Layout
    study: Study
    manifest: Manifest
    store: Store
    solver: SolverWatch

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
    same_solver: bool = False,
) -> Iterator[OpenCampaign]:
    """Lock a campaign and open its store, waiting ``patience`` seconds for the lock.

    Given a ``study``, this creates the campaign or checks the study against it. Without a
    ``mode``, the campaign keeps its budget, its workers and its way of running.
    ``same_solver`` is the user's word that a change of the solver does not alter its results.
    """
    layout = Layout(folder)
    if study:
        layout.create()
    else:
        Manifest.read(layout)
    try:
        with hold_lock(layout, patience) as check_lock:
            if study:
                study, manifest, checkpoint = _settle(layout, study, mode, keep, same_solver)
            else:
                manifest = _save(layout, before := Manifest.read(layout), before)
                study = manifest.stored_study(layout)
                checkpoint = read_checkpoint(layout, study)
                drop_suspects(layout, are_cleared=False)
            watch = SolverWatch(layout, study.directory, SolverRecord.read(layout))
            store = Store(layout, study, checkpoint, check_lock)
            try:
                yield OpenCampaign(layout, study, manifest, store, watch)
            except BaseException:
                with suppress(OSError, CampaignError):
                    store.flush()
                raise
            store.flush()
    except OSError as error:
        if error.errno in FULL_DISK:
            raise full_disk(layout, error.strerror or "") from None
        raise


def reopen(
    campaign: OpenCampaign, study: Study, keep: Keep | None, *, same_solver: bool
) -> OpenCampaign:
    """An open campaign with an edited study, under the same lock. Its caller flushes the store."""
    layout, mode = campaign.layout, campaign.manifest.mode
    campaign.store.flush()
    study, manifest, checkpoint = _settle(layout, study, mode, keep, same_solver)
    watch = SolverWatch(layout, study.directory, SolverRecord.read(layout))
    store = Store(layout, study, checkpoint, campaign.store.check_lock)
    return OpenCampaign(layout, study, manifest, store, watch)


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
        _save(layout, before.moved_to(layout, directory, source), before)


def full_disk(layout: Layout, detail: str) -> CampaignError:
    """The error for a disk, or a quota, with no room left."""
    return CampaignError(
        f"the disk that holds {layout.root} is full ({detail}). Nothing is lost: free some space, "
        "then `hpcrobust resume`. With --keep failed it deletes the folders of good runs"
    )


def _settle(
    layout: Layout, study: Study, mode: Mode | None, keep: Keep | None, same_solver: bool
) -> tuple[Study, Manifest, Checkpoint]:
    """Make this study and its files the campaign's own, or refuse them."""
    if not layout.manifest.exists():
        manifest = Manifest.describe(layout, study, mode or "local", keep or "all")
        record = SolverRecord().surveyed(study, prologue_of(study, manifest.mode))
        manifest = _claim(layout, study, manifest, record)
        manifest.write(layout)
        _keep(layout, study, record)
        return study, manifest, Checkpoint()
    before = Manifest.read(layout)
    checkpoint = read_checkpoint(layout, before.stored_study(layout))
    study = study if mode else before.with_overrides(study)
    edit = Edit(layout, before, study, checkpoint.rows.values(), mode)
    record = (
        _excuse(layout, edit, len(checkpoint.rows), same_solver) if edit.solver else edit.record
    )
    manifest = Manifest.describe(layout, study, mode or before.mode, keep or before.keep)
    manifest = replace(manifest, token=before.token, closed=before.closed, versions=before.versions)
    if not manifest.follows_its_file:
        # The file has edits that this start does not use. The next must still see them as new.
        manifest = replace(manifest, written=before.written)
    manifest = _claim(layout, study, manifest, record)
    drop_suspects(layout, are_cleared=same_solver)
    checkpoint = revise(layout, edit, checkpoint)
    _keep(layout, study, record)
    return study, _save(layout, manifest, before), checkpoint


def _excuse(layout: Layout, edit: Edit, runs: int, same_solver: bool) -> SolverRecord:
    """Record the user's word that a changed solver gives the same results, or refuse it."""
    if not same_solver:
        files = edit.record.entries()
        live = [name for name, file in files if name in edit.solver and file.role != "template"]
        suspect_runs(layout, edit.study.directory, live)
        raise edit.refusal(
            f"Start another campaign with --dir, or undo the change: {layout.solver} has the small "
            "files as they were. If it does not alter the results, add --same-solver"
        )
    return edit.record.excusing(edit.solver, runs)


def _claim(layout: Layout, study: Study, manifest: Manifest, record: SolverRecord) -> Manifest:
    """Hide the campaign from those who cannot read its sources, and trust it from now on."""
    names = [name for name, _ in record.entries()] + [study.slurm.site] * bool(study.slurm.site)
    sources = [locate(name or "", study.directory) for name in names]
    closed = closed_bits([*sources, *filter(None, [study.source])], layout.root)
    close_folder(layout.root, closed & ~manifest.closed)  # its owner may have opened it since
    token = manifest.token or secrets.token_hex(16)
    token = token if remember_trust(layout, token, study) else manifest.token
    return replace(manifest, token=token, closed=closed).with_versions()


def _keep(layout: Layout, study: Study, record: SolverRecord) -> None:
    record.keep_copies(layout, study.directory)
    if record != SolverRecord.read(layout):
        record.write(layout)


def _save(layout: Layout, manifest: Manifest, before: Manifest) -> Manifest:
    """Write the manifest if it has changed, which also migrates a campaign of an older format.

    A format only adds to the last, so this one rename is the whole migration. It comes before any
    new row, so that an earlier release refuses the campaign rather than misreads it.
    """
    manifest = replace(manifest, format_version=FORMAT_VERSION)
    if manifest != before:
        manifest.write(layout)
    return manifest
