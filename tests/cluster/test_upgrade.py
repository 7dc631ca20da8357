"""The package is upgraded while jobs that release d7a7716 queued are still in the queue."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from queues import queue, slurm_says
from toy import wait_until

from hpcrobust.campaign.store.layout import Layout
from hpcrobust.campaign.store.lock import lock_holder

ROOT = Path(__file__).parents[2]


def test_a_campaign_whose_jobs_an_earlier_release_queued_goes_on_with_every_row(slurm, toy):
    old, installed = toy.directory / "old", toy.directory / "installed"
    old.mkdir()
    unpack = f"git archive d7a7716 hpcrobust | tar -x -C {old}"
    if subprocess.run(unpack, shell=True, cwd=ROOT, capture_output=True).returncode:
        pytest.skip("this copy of the project lacks its history")
    installed.symlink_to(old)
    # A worker's job starts only when this test lets it.
    toy.write("if run >= 3: hold()", run={"workers": 3}, slurm={"directives": "--begin=now+1day"})
    toy.command("submit", toy.study, env=os.environ | {"PYTHONPATH": str(installed)})
    *early, late = wait_until(lambda: len(jobs := queue("--states=pending")) == 3 and jobs)
    for job in early:
        slurm_says("scontrol", "update", f"JobId={job}", "StartTime=now")
    toy.wait_for_starts(5)
    before, controller = toy.rows()[:3], lock_holder(Layout(toy.folder))
    assert json.loads((toy.folder / "campaign.json").read_text())["format_version"] == 1
    os.kill(controller.pid, signal.SIGKILL)  # so that it leaves its jobs as they are
    wait_until(lambda: controller.job not in queue())
    slurm_says("scontrol", "requeuehold", controller.job)
    wait_until(lambda: controller.job in queue("--states=pending"))

    installed.unlink()
    installed.symlink_to(ROOT)
    slurm_says("scontrol", "release", controller.job)
    slurm_says("scontrol", "update", f"JobId={late}", "StartTime=now")
    toy.wait_for_starts(6)
    toy.release()
    toy.wait_for_state("finished")
    toy.assert_complete()
    assert toy.rows()[:3] == before
    assert {row.worker for row in toy.rows()[5:]} == {f"job {late}"}
    assert (set(toy.starts().values()), queue()) == ({1}, [])


def test_the_runner_starts_by_its_former_name(tmp_path):
    command = [sys.executable, "-P", "-m", "hpcrobust.campaign.runner", tmp_path]
    assert subprocess.run(command, stdin=subprocess.DEVNULL).returncode == 0
