"""Submitted campaigns on the test Slurm, under a seeded stream of faults.

Each must end with exactly its budget, no finished step repeated, the right values and an empty
queue. The seed fixes the kinds of fault and the pauses between them; what they hit
depends on timing.
"""

import argparse
import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil

from hpcrobust.campaign.controller.status import Status
from hpcrobust.campaign.store.attempt import Attempt
from hpcrobust.campaign.store.campaign import Campaign
from hpcrobust.campaign.store.layout import Layout

TEST_CLUSTER = Path(__file__).parents[1] / "slurm" / "test-cluster"
# Its second step counts to 6 in a file, from which it goes on after an interruption.
SOLVER = """\
echo "start ${PWD##*/}-$4" >>"$3/calls"
if [ "$4" = mesh ]; then
    sleep 0.5 || exit
    awk "BEGIN { print ($1 - 0.3)^2 + 0.1 * $2 * $1 }" >mesh
else
    while count=$(cat count 2>/dev/null || echo 0); [ "$count" -lt 6 ]; do
        sleep 0.25 || exit
        echo $((count + 1)) >new && mv new count || exit
    done
    awk "{ print \\$1 * $count / 6 }" mesh >f
fi
echo "end ${PWD##*/}-$4" >>"$3/calls"
"""
STUDY = """\
design = {{ x = [0, 1] }}
uncertain = {{ u = [-1, 1] }}
objective = {{ minimize = "f" }}
run = {{ budget = {budget}, workers = {workers} }}
slurm = {{ interface = "lo", walltime = "30m", runs_per_job = {runs_per_job} }}

[simulator]
outputs = {{ f = {{ file = "f", regex = '(\\S+)' }} }}

[[simulator.steps]]
name = "mesh"
command = "sh solver.sh {{x}} {{u}} {{study_dir}} mesh"

[[simulator.steps]]
name = "solve"
command = "sh solver.sh {{x}} {{u}} {{study_dir}} solve"
restart = true
"""
SECONDS_TO_FINISH = 1800


def slurm(*words, check=True):
    return subprocess.run(words, capture_output=True, text=True, check=check).stdout.split()


def solving_jobs(layout):
    attempts = [attempt for attempt in Attempt.find(layout.attempts) if attempt.seems_running()]
    return {runner.job for attempt in attempts if (runner := attempt.runner())}


class Saboteur:
    """Each public method is one kind of fault. It returns false if there was nothing to hit."""

    def __init__(self, layout, cluster, rng):
        self._layout, self._cluster, self._rng = layout, cluster, rng

    def preempt_a_node(self):
        return self._preempt(self._busy_node())

    def preempt_everything(self):
        return self._busy_node() and self._preempt("n[1-4]")

    def preempt_and_cancel(self):
        slurm("scontrol", "update", "PartitionName=low", "PreemptMode=CANCEL")
        try:
            return self.preempt_everything()
        finally:
            slurm("scontrol", "update", "PartitionName=low", "PreemptMode=REQUEUE")

    def cancel_a_worker(self):
        job = self._job(self._layout.worker_job_name)
        return job and not slurm("scancel", "--quiet", job, check=False)

    def kill_a_worker(self):
        return self._kill(self._job(self._layout.worker_job_name))

    def kill_the_controller(self):
        return self._kill(self._working_controller())

    def end_the_controllers_time(self):
        job = self._working_controller()
        return job and not slurm("scancel", "--batch", "--signal=USR1", job, check=False)

    def fail_a_node(self):
        if node := self._busy_node():
            slurm("scontrol", "update", f"NodeName={node}", "State=DOWN", "Reason=chaos")
            time.sleep(3)
            slurm(
                "scontrol", "update", f"NodeName={node}", "State=RESUME", check=False
            )  # if need be
        return node

    def stop_slurmctld(self):
        """It is down for 12 s, in which a worker dies too."""
        victims = self._processes(self._job(self._layout.worker_job_name))
        daemon = psutil.Process(int((self._cluster / "run" / "slurmctld.pid").read_text()))
        daemon.terminate()
        self._kill_all(victims)
        time.sleep(12)
        program = shutil.which("slurmctld", path="/usr/sbin") or "slurmctld"
        slurm(program, "-f", os.environ["SLURM_CONF"])  # by which test-cluster knows its own
        while "UP" not in slurm("scontrol", "ping", check=False):
            time.sleep(0.5)
        return True

    def _job(self, name):
        jobs = {*slurm("squeue", "-h", "-o%i", "--states=running", f"--name={name}")}
        jobs = jobs & solving_jobs(self._layout) or jobs
        return self._rng.choice(sorted(jobs)) if jobs else None

    def _working_controller(self):
        is_working = (self._layout.keys / "contact.json").exists()
        return is_working and self._job(self._layout.controller_job_name)

    def _busy_node(self):
        nodes = slurm("squeue", "-h", "-o%N", "--states=running", "--partition=low")
        return self._rng.choice(sorted(nodes)) if nodes else None

    def _preempt(self, nodes):
        options = ["--partition=high", "--exclusive", f"--nodelist={nodes}", "--output=/dev/null"]
        return nodes and slurm("sbatch", "--wait", *options, "--wrap=true")

    def _processes(self, job):
        """The process that a job's script became, which this cluster's slurmstepd started."""
        found = []
        for process in psutil.process_iter() if job else ():
            with suppress(psutil.Error):
                if str(self._layout.root) in process.cmdline():
                    names = process.environ()
                    is_first = names.get("SLURM_TASK_PID") == str(process.pid)
                    found += [process] * (names.get("SLURM_JOB_ID") == job and is_first)
        return found

    def _kill(self, job):
        return self._kill_all(self._processes(job))

    def _kill_all(self, processes):
        for process in processes:
            with suppress(psutil.Error):
                process.send_signal(signal.SIGKILL)
        return processes


def campaign_under_faults(folder, cluster, rng, faults, budget, runs_per_job):
    """Returns the faults that hit, and what is wrong with the campaign at its end."""
    folder.mkdir()
    (folder / "solver.sh").write_text(SOLVER)
    sizes = {"budget": budget, "workers": 3 + runs_per_job // 2, "runs_per_job": runs_per_job}
    (folder / "study.toml").write_text(STUDY.format(**sizes))
    layout = Layout(folder / "study.campaign")
    command = [sys.executable, "-m", "hpcrobust", "submit", folder / "study.toml"]
    subprocess.run(command, check=True, capture_output=True)
    saboteur, hits = Saboteur(layout, cluster, random.Random(rng.random())), Counter()
    kinds = [name for name in vars(Saboteur) if not name.startswith("_")]
    plan = [kinds[number % len(kinds)] for number in range(faults)]
    rng.shuffle(plan)
    deadline = time.monotonic() + SECONDS_TO_FINISH

    def goes_on():
        is_alive = Status.stored(layout).is_active and slurm("squeue", "-h", "-o%i")
        return bool(is_alive) and time.monotonic() < deadline

    for kind, pause, luck in [(kind, rng.uniform(1, 6), rng.random()) for kind in plan]:
        time.sleep(pause)
        # Most faults wait for a running solver. The others fall into the recovery from the last.
        while luck < 0.7 and goes_on() and not solving_jobs(layout):
            time.sleep(0.5)
        while goes_on() and not getattr(saboteur, kind)():
            time.sleep(1)
        hits[kind] += goes_on()
    while goes_on():
        time.sleep(1)
    for _ in range(30):
        time.sleep(1)
        if not (left := slurm("squeue", "-h", "-o%i")):
            break
    return hits, _inspect(layout, folder / "calls", budget, left)


def _is_wrong(row):
    x, u = row.inputs["x"], row.inputs["u"]
    return abs(row.outputs["f"] - (x - 0.3) ** 2 - 0.1 * u * x) > 1e-5


def _inspect(layout, calls, budget, left):
    rows, status = Campaign.read(layout.root).rows, Status.stored(layout)
    ended, repeated = set(), 0
    for event, run in map(str.split, calls.read_text().splitlines()):
        repeated += event == "start" and run in ended
        ended |= {run} if event == "end" else set()
    lost = Counter(attempt.cause for row in rows for attempt in row.lost)
    print(f"  {status.state}: {status.done} of {budget} done; lost attempts: {dict(lost)}")
    checks = {
        f"it is {status.state}: {status.message}": status.state != "finished",
        "its rows are not its budget": [row.status for row in rows] != ["done"] * budget,
        "a value is wrong": any(_is_wrong(row) for row in rows if row.status == "done"),
        f"{repeated} finished steps were repeated": repeated,
        f"jobs {left} are left in the queue": left,
    }
    return [problem for problem, holds in checks.items() if holds]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--campaigns", type=int, default=4)
    parser.add_argument("--faults", type=int, default=27, help="in each campaign")
    parser.add_argument("--budget", type=int, default=140)
    arguments = parser.parse_args()
    root = Path(tempfile.mkdtemp(prefix="chaos-", dir="/tmp"))
    cluster, rng = root / "slurm", random.Random(arguments.seed)
    os.environ |= {"TEST_CLUSTER_GRACE": "0", "SLURM_CONF": str(cluster / "slurm.conf")}
    subprocess.run([TEST_CLUSTER, "up", cluster], check=True, capture_output=True)
    hits, problems = Counter(), []
    try:
        for number in range(arguments.campaigns):
            sizes = arguments.faults, arguments.budget, 1 + (arguments.seed + number) % 2
            hit, wrong = campaign_under_faults(root / str(number), cluster, rng, *sizes)
            print(f"campaign {number}: {hit.total()} faults; {'; '.join(wrong) or 'sound'}")
            hits, problems = hits + hit, problems + wrong
    finally:
        subprocess.run([TEST_CLUSTER, "down", cluster], capture_output=True)
    print(f"{hits.total()} faults: {dict(hits)}")
    if problems:
        sys.exit(f"{len(problems)} problems. The campaigns are in {root}")
    shutil.rmtree(root)


if __name__ == "__main__":
    main()
