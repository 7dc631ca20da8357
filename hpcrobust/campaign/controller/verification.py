"""Running given points on a campaign's workers, outside its budget."""

import math
import os
from collections.abc import Callable, Iterable, Mapping
from itertools import takewhile
from typing import Any

from hpcrobust.campaign.controller.opening import check_study, refuse_if_queued
from hpcrobust.campaign.controller.reporter import Watcher
from hpcrobust.campaign.controller.session import Session
from hpcrobust.campaign.controller.workers import has_jobs, needs_client
from hpcrobust.campaign.store.editing import OpenCampaign, edit_campaign
from hpcrobust.campaign.store.layout import Layout
from hpcrobust.campaign.store.manifest import Manifest
from hpcrobust.campaign.store.rows import Row

Round = Iterable[tuple[str, Mapping[str, Any]]]  # the component and the inputs of each run


def run_verification(
    folder: str | os.PathLike[str],
    runs: Round,
    *,
    next_round: Callable[[list[Row]], Round] = lambda rows: (),
    client: Any = None,
    watcher: Watcher | None = None,
) -> list[Row]:
    """Run each (component, inputs) on the campaign's kind of workers, and return all their rows.

    ``next_round`` gets each round's finished rows, in the order of its runs, and returns the runs
    of the next round, or none to end. All rounds share one set of workers.

    The rows are stored outside the budget, and the search learns from them when it is resumed. A
    campaign that was submitted gets Slurm workers, with this process as their controller.
    """
    layout = Layout(folder)
    manifest = Manifest.read(layout)
    if manifest.mode == "client" and client is None:
        raise needs_client(layout)
    mode = "slurm" if has_jobs(manifest) else manifest.mode
    check_study(study := manifest.runnable_study(layout), mode)
    refuse_if_queued(layout)
    with edit_campaign(folder, study) as campaign:
        begun = unfinished_verification(list(campaign.store.rows.values()))
        with Session(campaign, client, watcher).evaluating() as evaluate:
            return run_rounds(campaign, evaluate, begun, runs, next_round=next_round)


def run_rounds(
    campaign: OpenCampaign,
    evaluate: Callable[[list[Row]], None],
    begun: list[Row],
    runs: Round,
    *,
    next_round: Callable[[list[Row]], Round],
) -> list[Row]:
    """The same in a session. ``begun`` are the rows of a verification that was cut short, which
    are taken up again rather than paid for twice."""
    store, finished = campaign.store, []

    def row_for(component: str, inputs: Mapping[str, Any]) -> Row:
        row = store.new_row(store.next_id, component, inputs, "verification")
        if same := [r for r in begun if _is_same_run(r, row)]:
            begun.remove(row := same[0])
        else:
            store.commit([row])
        return row

    while rows := [row_for(*run) for run in runs]:
        evaluate([row for row in rows if store.rows[row.id].status == "pending"])
        finished += (rows := [store.rows[row.id] for row in rows])
        runs = next_round(rows)
    if left := [row for row in begun if row.status == "pending"]:
        evaluate(left)  # of a plan for another design
    return finished


def unfinished_verification(rows: list[Row]) -> list[Row]:
    """The pending verification runs, with those that gave a result since the search last ran."""
    latest = list(takewhile(lambda row: row.origin == "verification", reversed(rows)))
    pending = [row for row in rows if (row.origin, row.status) == ("verification", "pending")]
    was_cut_short = any(row.status == "pending" for row in latest)
    return pending + [row for row in latest if was_cut_short and row.status == "done"]


def _is_same_run(one: Row, other: Row) -> bool:
    # A plan made again from more results differs by rounding even where it is the same.
    return one.component == other.component and all(
        value == theirs if isinstance(value, str) else math.isclose(value, theirs, rel_tol=1e-9)
        for value, theirs in ((value, other.inputs[name]) for name, value in one.inputs.items())
    )
