"""``hpcrobust.run``, ``submit``, ``status`` and ``load``."""

import os
import signal
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, get_args

from hpcrobust.campaign.controller.progress import in_notebook, show_progress
from hpcrobust.campaign.controller.status import Status
from hpcrobust.campaign.status import read_status
from hpcrobust.campaign.store.campaign import Campaign
from hpcrobust.campaign.store.layout import campaign_and_file
from hpcrobust.campaign.store.manifest import Keep, Mode
from hpcrobust.campaign.store.rows import Row
from hpcrobust.errors import CampaignError, InputError, refuse_windows, suggest
from hpcrobust.result import Result
from hpcrobust.study import Study

StudyOrFile = Study | str | os.PathLike[str]


def run(
    study: StudyOrFile,
    folder: str | os.PathLike[str] | None = None,
    *,
    budget: int | None = None,
    workers: int | None = None,
    slurm: bool = False,
    allocation: bool = False,
    client: Any = None,
    keep: Keep | None = None,
    same_solver: bool = False,
    progress: bool | None = None,
    callback: Callable[[Row], object] | None = None,
) -> Result:
    """Run a study, or continue it, in ``folder``, and return the best design.

    The workers are local, or Slurm jobs with ``slurm``, or on the nodes of the Slurm job that this
    runs in with ``allocation``, or those of ``client``: a Dask client or cluster of your own, whose
    workers must have hpcrobust and see ``folder``. ``keep`` says which evaluations keep their
    files: "all", "failed" or "none". ``same_solver`` says that a change of the solver does not
    alter its results. ``progress`` shows a bar, which by default only a notebook gets, and
    ``callback`` gets each finished run. The logger "hpcrobust" tells of them at level INFO.
    """
    refuse_windows()
    from hpcrobust.campaign.controller.interruptions import Interrupted
    from hpcrobust.campaign.starting import run_campaign

    kinds: dict[Mode, bool] = {"slurm": slurm, "allocation": allocation}
    kinds["client"] = client is not None
    chosen = [kind for kind, is_on in kinds.items() if is_on]
    if len(chosen) > 1:
        raise InputError(f"give either {chosen[0]} or {chosen[1]}, not both")
    if not (callback is None or callable(callback)):
        raise InputError(f"callback should be a function of one run, not {callback!r}")
    mode: Mode = chosen[0] if chosen else "local"
    if mode == "client":
        _check_client(client)
    study, folder = _prepared(study, folder, mode, keep, same_solver, budget, workers)
    is_shown = in_notebook() if progress is None else progress
    try:
        with show_progress() if is_shown else nullcontext() as watcher:
            campaign = run_campaign(
                study, folder, mode, keep=keep, client=client, watcher=watcher, callback=callback
            )
    except Interrupted as interruption:
        if interruption.by_request:
            raise CampaignError(f"{folder} was stopped by `hpcrobust stop`") from None
        if interruption.number == signal.SIGINT:
            raise KeyboardInterrupt from None
        raise SystemExit(128 + interruption.number) from None
    return Result(campaign)


def submit(
    study: StudyOrFile,
    folder: str | os.PathLike[str] | None = None,
    *,
    budget: int | None = None,
    workers: int | None = None,
    keep: Keep | None = None,
    same_solver: bool = False,
    verify: bool = False,
) -> str | None:
    """Queue the campaign on Slurm, so that this process may end, and ``verify`` it afterwards.

    Returns the id of the controller's job, or None if there is nothing left to do.
    """
    refuse_windows()
    from hpcrobust.campaign.controller.job.submission import VERIFY_AFTERWARDS, submit_campaign

    study, folder = _prepared(study, folder, "submit", keep, same_solver, budget, workers)
    return submit_campaign(study, folder, keep, VERIFY_AFTERWARDS if verify else None)


def status(folder: str | os.PathLike[str]) -> Status:
    """How a campaign is doing, with the keys of ``hpcrobust status --json`` as attributes."""
    return read_status(campaign_and_file(folder)[0])


def load(folder: str | os.PathLike[str], *, trust: bool = False) -> Result:
    """The result of a campaign so far. It may be running, and may have been moved or copied.

    ``trust`` lets it run the Python of a campaign that someone else started.
    """
    return Result(Campaign.open(folder, trust=trust))


def _prepared(
    study: StudyOrFile,
    folder: str | os.PathLike[str] | None,
    mode: Mode,
    keep: Keep | None,
    same_solver: bool,
    budget: int | None,
    workers: int | None,
) -> tuple[Study, str | os.PathLike[str]]:
    from hpcrobust.campaign.starting import vouch_for_solver

    if not isinstance(study, Study | str | os.PathLike):
        raise InputError("study should be a Study or the path of a study file; see Study.from_dict")
    study = study if isinstance(study, Study) else Study.from_file(study)
    folder = folder or (study.source and study.source.with_suffix(".campaign"))
    if not folder:
        raise InputError("a study that has no file needs a folder: run(study, 'name.campaign')")
    if keep not in (None, *get_args(Keep)):
        raise InputError(f"keep: {keep!r} is not a choice. {suggest(str(keep), get_args(Keep))}")
    study = study.updated("run", budget=budget, workers=workers)
    if same_solver:
        vouch_for_solver(study, folder, mode)
    return study, folder


def _check_client(cluster: Any) -> None:
    from distributed import Client

    is_dask = isinstance(cluster, Client) or hasattr(cluster, "scheduler_address")
    if not is_dask or cluster.asynchronous:
        raise InputError(f"client should be a synchronous Dask client or cluster, not {cluster!r}")
