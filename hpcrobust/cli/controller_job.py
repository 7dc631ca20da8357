"""What a submitted controller's job runs: ``python -m hpcrobust.cli.controller_job DIR``."""

import sys

from hpcrobust.campaign.controller.interruptions import Interrupted
from hpcrobust.campaign.controller.job.batch import run_as_job
from hpcrobust.campaign.controller.progress import show_progress
from hpcrobust.campaign.results.queued import search_and_verify
from hpcrobust.cli import run_guarded
from hpcrobust.result import Result


def _control(folder: str) -> int:
    try:
        with show_progress():
            campaign = run_as_job(folder, search_and_verify)
    except Interrupted as interruption:
        return 128 + interruption.number
    if campaign:
        print(Result(campaign))
    return 0


if __name__ == "__main__":
    raise SystemExit(run_guarded(lambda: _control(sys.argv[1])))
