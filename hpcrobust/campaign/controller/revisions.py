"""Handing an edited study to the controller of a running campaign.

The user's process leaves a request in the campaign's folder. The controller renames it, opens the
campaign again as any start would, and deletes it, or leaves its refusal there.
"""

import json
import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hpcrobust.campaign.controller.limits import set_deadline
from hpcrobust.campaign.controller.opening import check_study
from hpcrobust.campaign.controller.status import Status, controller_job
from hpcrobust.campaign.store.attempt import SECONDS_FOR_FILES_TO_SHOW
from hpcrobust.campaign.store.editing import OpenCampaign, edit_campaign, reopen
from hpcrobust.campaign.store.layout import Layout
from hpcrobust.campaign.store.lock import lock_holder
from hpcrobust.campaign.store.manifest import Keep, Manifest
from hpcrobust.campaign.store.presence import touch_folder
from hpcrobust.errors import InputError
from hpcrobust.files import create_file, read_json, replace_file
from hpcrobust.optimize.optimizer import Optimizer
from hpcrobust.study import Study

log = logging.getLogger(__name__)
_SECONDS_BETWEEN_LOOKS = 0.2


class Revised(BaseException):
    """A request has come. Runs in flight go on, and the next life of the loop adopts them."""


class _Files:
    def __init__(self, layout: Layout) -> None:
        self.open, self.request, self.taken, self.refusal = (
            layout.lock / f"edit.{name}" for name in ("open", "request", "taken", "refusal")
        )


def hand_over(study: Study, folder: Path, keep: Keep | None, *, same_solver: bool) -> bool:
    """Give a changed study to a controller that is running or queued. False if none takes it."""
    layout, files = Layout(folder), _Files(Layout(folder))
    manifest, status = Manifest.read(layout), Status.stored(layout)
    if not (same_solver or study.to_dict() != manifest.study or keep not in (None, manifest.keep)):
        return False
    is_running = files.open.exists() and lock_holder(layout)
    is_queued = manifest.mode == "submit" and status.is_active and controller_job(layout, status)
    if not (is_running or is_queued):
        return False
    # This process is not in the controller's allocation.
    check_study(study, "local" if manifest.mode == "allocation" else manifest.mode)
    Optimizer(study)  # raises if the method does not fit the study
    if not is_running:
        mode = manifest.mode
        with edit_campaign(
            folder, study, mode=mode, keep=keep, same_solver=same_solver
        ) as campaign:
            set_deadline(campaign)
        return True
    files.refusal.unlink(missing_ok=True)
    request = {"study": study.to_dict(), "keep": keep, "same_solver": same_solver}
    if not create_file(files.request, json.dumps(request).encode()):
        raise InputError(f"another change of {layout.root} is waiting for its controller")
    if not _is_answered(layout, files):
        return False
    if refusal := read_json(files.refusal).get("refusal"):
        raise InputError(refusal)
    return True


def _is_answered(layout: Layout, files: _Files) -> bool:
    deadline = time.monotonic() + 2 * SECONDS_FOR_FILES_TO_SHOW
    try:
        while files.request.exists() or files.taken.exists():
            if not lock_holder(layout) or (files.request.exists() and time.monotonic() > deadline):
                return False
            time.sleep(_SECONDS_BETWEEN_LOOKS)
            touch_folder(layout.lock)
    finally:
        files.request.unlink(missing_ok=True)
    return True


@contextmanager
def open_to_edits(layout: Layout) -> Iterator[None]:
    """Tells a controller from the other holders of the lock, which take no requests."""
    files = _Files(layout)
    files.taken.unlink(missing_ok=True)
    files.open.touch()
    try:
        yield
    finally:
        with suppress(OSError):
            files.open.unlink()


def check_for_edit(layout: Layout) -> None:
    if (files := _Files(layout)).request.exists():
        with suppress(FileNotFoundError):  # its sender has given up
            files.request.rename(files.taken)
            raise Revised


def take_edit(campaign: OpenCampaign) -> OpenCampaign:
    """The campaign with the requested study, or as it was if that is refused."""
    files, before = _Files(campaign.layout), campaign.study
    request = read_json(files.taken)
    try:
        study = Study(request["study"], before.directory, before.source)
        campaign = reopen(campaign, study, request["keep"], same_solver=request["same_solver"])
        set_deadline(campaign)
        log.info("Going on with the changed study.")
    except InputError as error:
        replace_file(files.refusal, json.dumps({"refusal": str(error)}).encode())
    files.taken.unlink()
    return campaign
