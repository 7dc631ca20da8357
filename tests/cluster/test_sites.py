"""Sites that are busy, restricted or broken. Stand-ins for Slurm's commands play their rules."""

import os
import re
import subprocess
import time
from pathlib import Path

import pytest
from queues import (
    CLIENTS,
    occupy_all_nodes,
    queue,
    running_cluster,
    slurm_says,
    unrelated_job,
)
from toy import wait_until

from hpcrobust.campaign.controller.verification import run_verification
from hpcrobust.campaign.store.layout import Layout

pytestmark = pytest.mark.usefixtures("slurm")
MEDDLE = 'id=$($real --hold "$@") && {} $id && echo $id; exit'
# Sends a command to the other cluster if an option or a directive asks for that.
ROUTE = """script=$(cat) suffix=
[[ $1 == --clusters=far ]] && shift && export SLURM_CONF={far}
[[ $script == *--clusters=far* ]] && export SLURM_CONF={far} && suffix=';far'
$real "$@" <<<"${{script/--clusters=far/--comment=far}}" | sed "s/$/$suffix/"
exit ${{PIPESTATUS[0]}}"""


def submit(toy):
    return re.search(r"job (\d+)", toy.command("submit", toy.study).stdout)[1]


@pytest.mark.parametrize(("action", "word"), [("scancel", "cancelled"), ("scontrol hold", "held")])
def test_jobs_that_never_work_are_submitted_only_so_often(site, toy, action, word):
    site.on_submit(MEDDLE.format(action))
    message = toy.write(run={"workers": 4}).command("run", toy.study, "--slurm", status=1).stderr
    assert word in message.rpartition("hpcrobust:")[2]
    assert (len(site.calls("sbatch")) <= 20, queue()) == (True, [])


def test_a_failed_prologue_is_shown_and_no_solver_runs(toy):
    toy.write(slurm={"prologue": ["no-such-module", "true"]})
    message = toy.command("run", toy.study, "--slurm", status=1).stderr.rpartition("jobs keep")[2]
    assert "the prologue failed with status 127: no-such-module" in message
    submit(toy)
    toy.wait_for_state("interrupted")
    assert "no-such-module" in toy.status().message
    assert (toy.calls("start"), queue()) == ([], [])


def test_a_garbled_answer_leaves_no_job_unknown_and_the_users_settings_arrive(site, toy):
    garble = "$real \"$@\" >/dev/null; echo 'Unexpected message received' >&2; exit 1"
    site.on_submit(f"mkdir $here/garbled-${{SLURM_JOB_ID:+worker}} 2>/dev/null && {{ {garble}; }}")
    (toy.directory / "numpy.py").write_text("raise ImportError('built for another Python')")
    names = ("SLURM_MPI_TYPE", "PYTHONPATH", "SLURM_JOB_PARTITION")
    note = f"(here / 'seen').write_text(' '.join(os.environ[name] for name in {names}))"
    request = {"prologue": f"export PYTHONPATH={toy.directory}", "directives": "-p low"}
    toy.write(note, run={"workers": 1}, slurm=request)
    users = {"SLURM_MPI_TYPE": "pmi2", "SBATCH_PARTITION": "high"}
    toy.command("submit", toy.study, env=os.environ | users)
    toy.wait_for_state("finished")
    toy.assert_complete()
    assert (toy.directory / "seen").read_text() == f"pmi2 {toy.directory} low"
    # The controller, its successor and one worker.
    assert (len(site.calls("sbatch")), queue()) == (3, [])


def test_under_a_limit_of_two_jobs_the_successor_makes_way_for_a_worker(site, toy):
    refuse = "echo 'sbatch: error: QOSMaxSubmitJobPerUserLimit' >&2; exit 1"
    site.put("sbatch", f"(($(squeue -h | wc -l) >= 2)) && {{ {refuse}; }}")
    submit(toy.write(run={"workers": 3}))
    toy.wait_for_state("finished")
    toy.assert_complete()
    assert (len({row.worker for row in toy.rows()}), queue()) == (1, [])


def test_workers_on_another_cluster_are_followed_and_namesakes_at_home_are_spared(site, toy):
    with running_cluster() as far:
        there = os.environ | {"SLURM_CONF": far}
        at_home = [unrelated_job("--hold") for _ in range(3)]
        with Path(far).open("a") as conf:
            print(f"FirstJobId={at_home[0]}", file=conf)
        subprocess.run(["scontrol", "reconfigure"], env=there, check=True)
        for name in CLIENTS:
            site.put(name, ROUTE.format(far=far))
        toy.write(slurm={"directives": "--clusters=far"}).command("run", toy.study, "--slurm")
        assert not subprocess.check_output(["squeue", "-h"], env=there, stdin=subprocess.DEVNULL)
    toy.assert_complete()
    assert {row.worker for row in toy.rows()} <= {f"job {job} on far" for job in at_home}
    for name in CLIENTS:
        site.put(name)
    assert sorted(queue()) == sorted(at_home)


def test_a_node_on_which_the_solver_fails_is_excluded_and_costs_no_budget(toy):
    broken = "if node == 'n1' and run > 0: sys.exit('libsolve.so: no such file')"
    toy.write(broken, run={"workers": 1}).command("run", toy.study, "--slurm")
    toy.assert_complete()
    assert (toy.causes(), queue()) == (["bad node"] * 3, [])


def test_a_solver_that_fails_everywhere_is_not_excused_where_no_other_node_exists(toy):
    toy.write("if run in (1, 2, 3): sys.exit(1)", run={"workers": 1})
    toy.edit(slurm={"directives": "--exclude=n[2-4]"}).command("run", toy.study, "--slurm")
    assert (toy.status().done, toy.status().failed, queue()) == (5, 3, [])


def test_a_node_on_which_jobs_cannot_start_is_excluded(toy):
    toy.write(slurm={"prologue": "[[ $SLURMD_NODENAME != n1 ]]"}, run={"workers": 1})
    assert "node n1" in toy.command("run", toy.study, "--slurm").stderr
    toy.assert_complete()


def test_workers_keep_their_jobs_over_a_hand_over_during_an_outage(site, toy):
    toy.write("hold()", run={"workers": 3}, slurm={"directives": "--begin=now+1day"})
    controller = submit(toy)
    workers = wait_until(lambda: len(jobs := toy.status().jobs) == 3 and [j["id"] for j in jobs])
    for job in workers[:2]:
        slurm_says("scontrol", "update", f"JobId={job}", "StartTime=now")
    toy.wait_for_starts(2)
    outage = "echo 'Unable to contact slurm controller' >&2; exit 1"
    site.put("scontrol", f"(($(grep -c requeue $here/calls) < 3)) && {{ {outage}; }}")
    slurm_says("scancel", "--batch", "--signal=USR1", controller)
    log = toy.folder / "jobs" / f"controller-{controller}.log"
    wait_until(lambda: "an earlier controller began" in log.read_text(), "a second life")
    slurm_says("scontrol", "update", f"JobId={workers[2]}", "StartTime=now")
    toy.wait_for_starts(3)
    toy.release()
    toy.wait_for_state("finished")
    toy.assert_complete()
    assert {row.worker for row in toy.rows()} == {f"job {job}" for job in workers}
    assert (len(site.calls("sbatch")), toy.causes(), queue()) == (6, [], [])


def test_a_successor_follows_preemption_that_cancels_but_not_the_users_scancel(toy):
    slurm_says("scontrol", "update", "PartitionName=low", "PreemptMode=CANCEL", "GraceTime=0")
    try:
        first = submit(toy.write("if run == 2: hold()", run={"workers": 1}))
        toy.wait_for_starts(3)
        occupy_all_nodes("true")
        toy.wait_for_starts(4)
    finally:
        slurm_says("scontrol", "update", "PartitionName=low", "PreemptMode=REQUEUE", "GraceTime=5")
    (second,) = set(queue("--states=running")) - {toy.calls("start")[-1][2]}
    slurm_says("scancel", second)
    toy.wait_for_state("interrupted")
    toy.release()
    wait_until(lambda: not queue(), "the worker to leave by itself")
    assert (second != first, toy.causes()) == (True, ["preempted"])


@pytest.mark.full
def test_a_requeued_controller_leaves_no_successor_that_could_outlast_a_scancel(toy):
    controller = submit(toy.write(slurm={"directives": "--begin=now+1day"}, run={"workers": 1}))
    wait_until(lambda: len(queue()) == 3, "a worker and a successor")
    slurm_says("scontrol", "requeuehold", controller)
    wait_until(lambda: controller in queue("--states=pending"), "the requeue")
    assert queue(f"--name={Layout(toy.folder).controller_job_name}") == [controller]


def test_a_controller_that_is_killed_before_python_starts_has_a_successor_too(toy):
    prologue = "for n in 1 2; do mkdir killed-$n 2>/dev/null && kill -KILL $$; done"
    submit(toy.write(slurm={"controller": {"prologue": prologue}}, run={"budget": 2}))
    toy.wait_for_state("finished")
    assert (len(list(toy.directory.glob("killed-*"))), queue()) == (2, [])


def test_slurm_is_asked_once_in_each_poll_while_nothing_changes(site, toy):
    toy.write("hold()", run={"workers": 3}, slurm={"poll": "5s"}).start("run", toy.study, "--slurm")
    toy.wait_for_starts(3)
    time.sleep(8)  # the looks that follow a change
    began, before = time.monotonic(), len(site.calls())
    time.sleep(10)
    assert len(site.calls()) - before <= (time.monotonic() - began) / 5 + 1
    toy.command("stop", toy.folder)


def test_the_rounds_of_a_verification_share_their_workers(site, toy):
    toy.write(run={"budget": 1}).command("run", toy.study, "--slurm")
    before, sizes = len(site.calls("sbatch")), iter([1, 2, 0])

    def points(count):
        return [("simulator", {"x": 0.3, "u": 0})] * count

    rows = run_verification(toy.folder, points(2), next_round=lambda _: points(next(sizes)))
    assert [row.status for row in rows] == ["done"] * 5
    assert (len(site.calls("sbatch")) - before, queue()) == (2, [])


def test_jobs_that_were_queued_for_another_request_are_replaced(toy):
    controller = toy.write(slurm={"directives": "--begin=now+1day"}).start(
        "run", toy.study, "--slurm"
    )
    wait_until(lambda: len(queue()) == 2)
    controller.kill()
    controller.wait()
    toy.edit(slurm={"directives": None}).command("resume", toy.folder)
    toy.assert_complete()
    assert queue() == []
