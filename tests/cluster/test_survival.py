"""On the real test Slurm: exactly the budget, no finished run repeated, and an empty queue."""

import json
import os
import re
import signal
import subprocess
import sys
import time
from dataclasses import replace

import pytest
from queues import occupy_all_nodes, queue, slurm_says, unrelated_job
from toy import is_alive, kill_group, wait_until

from hpcrobust.campaign.store import presence
from hpcrobust.campaign.store.layout import Layout
from hpcrobust.campaign.store.lock import lock_holder
from hpcrobust.campaign.store.presence import Presence

pytestmark = pytest.mark.usefixtures("slurm")


def submit(toy, *words):
    return re.search(r"job (\d+)", toy.command("submit", toy.study, *words).stdout)[1]


def name_of(toy):
    return Layout(toy.folder).controller_job_name


def restarts(job):
    return int(re.search(r"Restarts=(\d+)", slurm_says("scontrol", "show", "job", job))[1])


def test_workers_and_controller_are_preempted_together_twice(toy):
    controller = submit(toy.write("if run in (2, 3, 6, 7) and tries == 1: hold()"))
    for starts in (4, 10):
        toy.wait_for_starts(starts)
        intruder = occupy_all_nodes("true")
        wait_until(lambda job=intruder: job not in queue(), "the preemption")
        assert toy.status().is_active
    toy.wait_for_state("finished")
    toy.assert_complete()
    assert (restarts(controller), toy.causes(), queue()) == (2, ["preempted"] * 4, [])


def test_a_solver_under_srun_that_is_preempted_has_not_failed(toy):
    toy.write("if run == 1 and tries == 1: hold()", run={"workers": 1, "budget": 3})
    toy.edit(simulator={"command": ["srun", *toy.tables["simulator"]["command"]]})
    controller = toy.start("run", toy.study, "--slurm")
    toy.wait_for_starts(2)
    occupy_all_nodes("true")
    assert controller.wait() == 0
    toy.assert_complete(3)
    assert (toy.causes(), queue()) == (["preempted"], [])


def test_a_worker_is_cancelled_four_times_under_one_evaluation(toy):
    toy.write("if run == 1 and tries <= 4: hold()", run={"workers": 1, "budget": 3})
    controller = toy.start("run", toy.study, "--slurm")
    for cancellation, options in enumerate(([], ["--signal=KILL", "--full"], [], [])):
        toy.wait_for_starts(2 + cancellation)
        slurm_says("scancel", *options, toy.calls("start")[-1][2])
    assert controller.wait() == 0
    toy.assert_complete(3)
    assert (len(toy.rows()[1].lost), queue()) == (4, [])
    assert toy.causes().count("cancelled") >= 3
    assert not any(is_alive(pid) for _, pid, _ in toy.calls("start"))


def test_the_controller_requeues_itself_before_its_time_limit(toy):
    toy.write("if run == 2: hold()", slurm={"controller": {"walltime": "1m"}})
    controller = submit(toy)
    toy.wait_for_starts(3)
    log = toy.folder / "jobs" / f"controller-{controller}.log"
    wait_until(lambda: "an earlier controller began" in log.read_text(), "a second life")
    toy.release()
    toy.wait_for_state("finished")
    toy.assert_complete()
    assert restarts(controller) >= 1
    assert "TIME LIMIT" not in log.read_text()
    assert (set(toy.starts().values()), queue()) == ({1}, [])


def test_a_controller_that_keeps_dying_is_succeeded_only_so_often(toy):
    controller = submit(toy.write(slurm={"directives": ["--begin=now+1day"]}))
    wait_until(lambda: len(queue()) == 4, "two workers and a successor")
    lives = toy.folder / "jobs" / "lives.json"
    lives.write_text(json.dumps({"spent": 0, "idle": 9, "lives": 9}))
    for counted in (9, 10):
        # A controller takes the lock a moment before it counts its life.
        wait_until(lambda n=counted: json.loads(lives.read_text())["lives"] == n, "its count")
        wait_until(lambda: queue("--states=pending", f"--name={name_of(toy)}"), "a successor")
        os.kill((holder := wait_until(lambda: lock_holder(Layout(toy.folder)))).pid, signal.SIGKILL)
        wait_until(lambda job=holder.job: job not in queue())
        wait_until(lambda: lock_holder(Layout(toy.folder)) or not toy.status().is_active)
    toy.wait_for_state("failed")
    assert "10 lives" in toy.status().message
    assert (holder.job != controller, queue()) == (True, [])


def test_a_run_of_70_seconds_outlives_a_killed_controller_and_is_harvested(toy):
    toy.write("if run == 1: time.sleep(70)", run={"budget": 4})
    controller = toy.start("run", toy.study, "--slurm")
    toy.wait_for_starts(2)
    kill_group(controller)
    wait_until(lambda: not queue(), "the workers to leave by themselves")
    assert 1 in [run for run, _, _ in toy.calls("end")]
    toy.command("resume", toy.folder)
    toy.assert_complete(4)
    assert toy.rows()[1].seconds >= 70
    assert (set(toy.starts().values()), queue()) == ({1}, [])


def test_only_the_campaigns_own_idle_leftovers_are_cancelled(toy):
    bystander = slurm_says(
        "sbatch", "--parsable", "--hold", "-J", "hpcrobust", "--wrap=true"
    ).strip()
    # One worker to a node, and more than there are nodes, leaves some pending.
    toy.write("if run < 4: hold()", run={"workers": 6}, slurm={"cores": 2})
    controller = toy.start("run", toy.study, "--slurm")
    toy.wait_for_starts(4)
    kill_group(controller)
    busy = [job for _, _, job in toy.calls("start")]
    assert len(queue()) == 7
    controller = toy.start("resume", toy.folder, "--workers", 4)
    wait_until(lambda: sorted(queue()) == sorted([bystander, *busy]), "the leftovers to go")
    toy.release()
    assert controller.wait() == 0
    toy.assert_complete()
    assert (set(toy.starts().values()), queue()) == ({1}, [bystander])


def test_stop_empties_the_queue_and_resume_submits_again(toy):
    submit(toy.write("if run in (3, 4): hold()"))
    toy.wait_for_starts(5)
    toy.command("stop", toy.folder)
    assert (toy.status().state, toy.status().done, queue()) == ("stopped", 3, [])
    assert not any(is_alive(pid) for _, pid, _ in toy.calls("start"))
    toy.release()
    assert "Submitted" in toy.command("resume", toy.folder).stdout
    assert "finished" in toy.command("status", toy.folder, "--watch").stdout
    toy.assert_complete()
    assert "budget is spent" in toy.command("submit", toy.study).stdout
    assert queue() == []


def test_ctrl_c_ends_the_solvers_and_empties_the_queue(toy):
    controller = toy.write("if run in (3, 4): hold()").start("run", toy.study, "--slurm")
    toy.wait_for_starts(5)
    os.killpg(controller.pid, signal.SIGINT)
    assert controller.wait() == 130
    assert (toy.status().state, toy.status().done, queue()) == ("interrupted", 3, [])
    assert not any(is_alive(pid) for _, pid, _ in toy.calls("start"))


def test_python_may_run_on_slurm_from_any_thread(toy):
    run = "hpcrobust.run, args=['study.toml'], kwargs={'slurm': True}"
    script = f"""import hpcrobust, threading
thread = threading.Thread(target={run})
thread.start()
thread.join()"""
    subprocess.run([sys.executable, "-c", script], cwd=toy.write().directory, check=True)
    toy.assert_complete()
    assert queue() == []


def test_status_says_why_jobs_wait_and_a_queued_campaign_takes_no_second_controller(toy):
    submit(toy.write(slurm={"controller": {"directives": "--hold"}}))
    status = json.loads(toy.command("status", toy.folder, "--json").stdout)
    assert (status["state"], status["jobs"][0]["reason"]) == ("queued", "JobHeldUser")
    for command in ("run", "submit"):
        assert "already pending" in toy.command(command, toy.study, status=2).stderr
    toy.command("stop", toy.folder)
    toy.edit(slurm={"directives": "--begin=now+1day"}).start("run", toy.study, "--slurm")
    wait_until(lambda: "2 pending (BeginTime)" in toy.command("status", toy.folder).stdout)
    toy.command("stop", toy.folder)
    assert queue() == []


def test_workers_that_die_before_they_connect_are_replaced(toy):
    die_thrice = "for n in 1 2 3; do mkdir died-$n 2>/dev/null && exit 1; done"
    toy.write(slurm={"prologue": die_thrice}).command("run", toy.study, "--slurm")
    toy.assert_complete()
    assert (len(list(toy.directory.glob("died-*"))), queue()) == (3, [])


def test_a_worker_with_too_little_time_left_takes_no_new_run(toy):
    toy.write("time.sleep(26)", run={"workers": 1, "budget": 2}, slurm={"walltime": "1m"})
    toy.command("run", toy.study, "--slurm")
    toy.assert_complete(2)
    assert (len({row.worker for row in toy.rows()}), toy.causes(), queue()) == (2, [], [])


def test_a_run_longer_than_the_walltime_is_reported_as_such(toy):
    toy.write("if run == 1: hold()", run={"workers": 1, "budget": 3})
    controller = toy.start("run", toy.study, "--slurm")
    for attempt in range(3):
        toy.wait_for_starts(2 + attempt)
        time.sleep(1)
        slurm_says("scontrol", "update", f"JobId={toy.calls('start')[-1][2]}", "EndTime=now+1")
    assert controller.wait() == 0
    assert [row.status for row in toy.rows()] == ["done", "failed", "done"]
    assert "longer slurm.walltime" in toy.rows()[1].reason
    assert (toy.causes(), queue()) == (["out of time"] * 3, [])


def test_a_silent_process_on_another_node_lives_as_long_as_its_own_job(tmp_path, monkeypatch):
    monkeypatch.setattr(presence, "_SECONDS_TO_CONFIRM", 0.1)
    monkeypatch.setattr(presence, "_SECONDS_BETWEEN_QUESTIONS", 0.1)
    job = unrelated_job("--job-name=ours")
    wait_until(lambda: queue("--states=running"))
    silent = Presence(path=str(tmp_path / "1"), job=job, job_name="ours", heard=time.time() - 30)
    wait_until(lambda: silent.liveness(lapse=1e6) == "alive")
    slurm_says("scancel", job)
    wait_until(lambda: not silent.is_alive(lapse=1e6))
    # The same id on another cluster is another job, whose end says nothing about this process.
    assert replace(silent, job_name="elsewhere").is_alive(lapse=1e6)
