"""Faults with 64 runs in flight: no run is lost or paid twice, and no worker waits on another."""

import pytest
from queues import queue, slurm_says
from toy import kill_group, wait_until

import hpcrobust
from hpcrobust.campaign.store.journal import read_journal
from hpcrobust.cluster.slurm import find_job

pytestmark = pytest.mark.full
# Where only the plumbing is at stake, the runs are not worth choosing well.
WIDE = {"workers": 64, "budget": 128, "method": "lhs"}


def test_a_killed_controller_loses_no_run_of_a_batch(toy):
    controller = toy.write("if run >= 64: hold()", run=WIDE).start("run", toy.study)
    toy.wait_for_starts(80)
    kill_group(controller)
    toy.release()
    toy.command("resume", toy.folder)
    toy.assert_complete(128)
    assert set(toy.starts().values()) == {1}


def test_one_slow_run_holds_up_no_other_and_trials_are_stored_together(toy):
    controller = toy.write("if run == 3: hold()", run=WIDE).start("run", toy.study)
    toy.wait_for_runs(127)
    journal = toy.folder / "journal"
    assert max(line.count('"pending"') for line in journal.read_text().splitlines()) >= 63
    assert [row.id for row in read_journal(journal).rows.values() if row.status != "done"] == [3]
    toy.release()
    assert controller.wait() == 0
    toy.assert_complete(128)


def test_three_runs_in_ten_fail(toy):
    toy.write("if run % 10 in (1, 4, 8): sys.exit(1)", run=WIDE | {"method": "auto"})
    result = hpcrobust.run(toy.study)
    assert (toy.status().done, toy.status().failed, set(toy.starts().values())) == (90, 38, {1})
    assert result.design["x"] == pytest.approx(0.27, abs=0.04)


def test_two_hundred_constraints(toy):
    toy.write(run=WIDE | {"method": "auto"})
    limits = [f"f + {number + 1} * (0.5 - x) <= 0.2" for number in range(200)]
    result = hpcrobust.run(toy.edit(objective={"constraints": limits}).study)
    toy.assert_complete(128)
    assert result.design["x"] == pytest.approx(0.55, abs=0.01)


def test_half_of_the_workers_are_preempted_at_once(slurm, toy):
    request = {"runs_per_job": 32, "memory": None, "directives": ["--overcommit", "--exclusive"]}
    toy.write("if run < 64 and tries == 1: hold()", run=WIDE, slurm=request)
    controller = toy.start("run", toy.study, "--slurm")
    toy.wait_for_starts(64)
    node = slurm_says("squeue", "--noheader", "--format=%N").split()[0]
    slurm_says("sbatch", "-phigh", f"-w{node}", "--exclusive", "-o/dev/null", "--wrap=true")
    wait_until(lambda: toy.status().done == 96, "all runs but the 32 that are held")
    toy.release()
    assert controller.wait() == 0
    toy.assert_complete(128)
    assert (toy.causes(), queue()) == (["preempted"] * 32, [])


def test_workers_in_a_job_array_are_followed_one_by_one(site, toy):
    toy.write("if tries == 1: hold()", run=WIDE | {"workers": 16, "budget": 16})
    toy.edit(slurm={"directives": "--nodelist=n1"})
    controller = toy.start("run", toy.study, "--slurm")
    toy.wait_for_starts(2)
    task = find_job(toy.calls("start")[0][2])  # by the SLURM_JOB_ID that its worker has
    assert (task.state, task.id[-2:] in ("_0", "_1")) == ("RUNNING", True)
    slurm_says("scancel", task.id)
    toy.wait_for_starts(3)
    toy.release()
    assert controller.wait() == 0
    toy.assert_complete(16)
    assert (toy.causes(), len(site.calls("sbatch")), queue()) == (["cancelled"], 2, [])
