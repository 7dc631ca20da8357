"""The ways to set a campaign going in this process."""

import math
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import takewhile
from typing import Any

from hpcrobust.campaign.controller.health import forgive_failures
from hpcrobust.campaign.controller.reporter import Watcher
from hpcrobust.campaign.controller.session import Session
from hpcrobust.campaign.controller.workers import needs_client
from hpcrobust.campaign.status import Status, controller_job
from hpcrobust.campaign.store.campaign import Campaign
from hpcrobust.campaign.store.editing import OpenCampaign, edit_campaign
from hpcrobust.campaign.store.layout import Layout
from hpcrobust.campaign.store.manifest import Keep, Manifest, Mode
from hpcrobust.campaign.store.rows import Row
from hpcrobust.cluster.preflight import check_request
from hpcrobust.cluster.request import worker_request
from hpcrobust.errors import InputError
from hpcrobust.optimize.optimizer import Optimizer
from hpcrobust.simulators import check_runnable
from hpcrobust.study import Study


def run_campaign(
    study: Study,
    folder: str | os.PathLike[str],
    mode: Mode,
    *,
    keep: Keep | None = None,
    client: Any = None,
    watcher: Watcher | None = None,
) -> Campaign:
    """Start or continue a campaign, and return it when it has finished."""
    with prepare(study, folder, mode, keep) as campaign:
        return Session(campaign, client, watcher).search()


def run_verification(
    folder: str | os.PathLike[str],
    runs: Iterable[tuple[str, Mapping[str, Any]]],
    *,
    client: Any = None,
    watcher: Watcher | None = None,
) -> list[Row]:
    """Run each (component, inputs) on the campaign's kind of workers, and return their rows.

    They are stored outside the budget, and the search learns from them when it is resumed. A
    campaign that was submitted gets Slurm workers, with this process as their controller.
    """
    layout = Layout(folder)
    manifest = Manifest.read(layout)
    if manifest.mode == "client" and client is None:
        raise needs_client(layout)
    _check_study(manifest.stored_study(layout), "slurm" if manifest.uses_slurm else "local")
    _refuse_if_queued(layout)
    with edit_campaign(folder) as campaign:
        store, rows = campaign.store, []
        # A verification that was cut short is taken up again rather than paid for twice.
        begun = _unfinished_verification(list(store.rows.values()))
        for component, inputs in runs:
            row = store.new_row(store.next_id, component, inputs, "verification")
            if same := [r for r in begun if _is_same_run(r, row)]:
                begun.remove(row := same[0])
            else:
                store.commit([row])
            rows.append(row)
        Session(campaign, client, watcher).evaluate([r for r in rows if r.status == "pending"])
        return [store.rows[row.id] for row in rows]


def _unfinished_verification(rows: list[Row]) -> list[Row]:
    """The pending verification runs, with those that gave a result since the search last ran."""
    latest = list(takewhile(lambda row: row.origin == "verification", reversed(rows)))
    pending = [row for row in rows if (row.origin, row.status) == ("verification", "pending")]
    was_cut_short = any(row.status == "pending" for row in latest)
    return pending + [row for row in latest if was_cut_short and row.status == "done"]


def _is_same_run(one: Row, other: Row) -> bool:
    # A plan made again from more results differs by rounding even where it is the same.
    return one.component == other.component and all(
        math.isclose(value, other.inputs[name], rel_tol=1e-9) for name, value in one.inputs.items()
    )


@contextmanager
def prepare(
    study: Study, folder: str | os.PathLike[str], mode: Mode, keep: Keep | None
) -> Iterator[OpenCampaign]:
    """Open a campaign for a user's new start. Mistakes are found before anything is written."""
    _check_study(study, mode)
    Optimizer(study)
    _refuse_if_queued(Layout(folder))
    with edit_campaign(folder, study, mode=mode, keep=keep) as campaign:
        # After a kill, nobody has had a reason to mend anything.
        if not Status.stored(campaign.layout).is_active:
            forgive_failures(campaign)
        yield campaign


def _check_study(study: Study, mode: Mode) -> None:
    if mode in ("slurm", "submit"):
        # The prologue may come from the site file, and may be what provides the solver.
        check_runnable(study.updated("slurm", prologue=worker_request(study).prologue))
        check_request(study, controller=mode == "submit")
    else:
        check_runnable(study)


def _refuse_if_queued(layout: Layout) -> None:
    if layout.manifest.exists() and Manifest.read(layout).mode == "submit":
        status = Status.stored(layout)
        job = controller_job(layout, status)
        if job and not job.has_ended and status.state in ("queued", "running", "interrupted"):
            raise InputError(
                f"{layout.root} is in use: its controller is already {job.state.lower()} as Slurm "
                f"job {job.id}. Wait for it, or end it with `hpcrobust stop`."
            )
