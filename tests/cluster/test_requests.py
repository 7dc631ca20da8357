"""What is asked of Slurm, and what happens when it says no."""

import json
import os
import shutil
import sys
from pathlib import Path
from unittest import mock

import dask.config
import pytest
from queues import queue, slurm_says
from toy import Toy, wait_until

from hpcrobust import InputError, Study
from hpcrobust.campaign.controller.verification import run_verification
from hpcrobust.cluster.request import controller_request, worker_request
from hpcrobust.cluster.scripts import format_walltime

SITE_FILE = Path(__file__).parents[2] / "slurm" / "site.toml"
NOTE_ENVIRONMENT = "(here / 'environment').write_text(json.dumps(dict(os.environ)))"


def dry_run(toy, *words):
    with mock.patch.dict(os.environ, PATH="/nonexistent"):
        return toy.command(*words, toy.study, "--dry-run").stdout


def test_a_dry_run_prints_what_the_user_wrote_and_needs_no_slurm(toy):
    slurm = {"memory": "24GB", "walltime": "36h", "nodes": 2, "tasks": 8, "cores": 4}
    slurm |= {"gpus": "a100:2", "account": "lab 7", "prologue": "module load solver"}
    toy.write(slurm={**slurm, "directives": ["#SBATCH --licenses=comsol:1"]})
    controller, worker = dry_run(toy, "submit").split("# Each worker's job:")
    options = ["mem=24G", "time=1-12:00:00", "nodes=2", "ntasks=8", "cpus-per-task=4", "no-requeue"]
    for option in (*options, "gres=gpu:a100:2", "licenses=comsol:1"):
        assert f"\n#SBATCH --{option}\n" in worker
    for option in ("requeue", "mem=2G", "cpus-per-task=1", "open-mode=append"):
        assert f"\n#SBATCH --{option}\n" in controller
    assert ("licenses" in controller, "#SBATCH -n" in controller) == (False, False)
    assert all('\n#SBATCH -A "lab 7"\n' in script for script in (controller, worker))
    assert worker.index("\nmodule load solver\n") < worker.index(f"\nexec {sys.executable}")
    assert dry_run(toy, "run", "--slurm").endswith(worker)
    assert not toy.folder.exists()


def test_the_users_settings_for_dask_jobqueue_have_no_say(toy):
    plain, theirs = dry_run(toy.write(), "submit"), toy.directory / "logs"
    with dask.config.set({"jobqueue.slurm": {"queue": "theirs", "log-directory": str(theirs)}}):
        assert (dry_run(toy, "submit"), theirs.exists()) == (plain, False)


@pytest.mark.parametrize("memory", [{}, {"memory_per_cpu": "1500M"}])
def test_sites_that_refuse_mem_never_see_it(toy, memory):
    scripts = dry_run(toy.write(slurm={"memory": None, **memory}), "submit")
    assert "--mem=" not in scripts
    assert ("--mem-per-cpu=1500M" in scripts) == bool(memory)


@pytest.mark.parametrize(
    ("seconds", "text"), [(1, "00:01:00"), (5400, "01:30:00"), (86400, "1-00:00:00")]
)
def test_walltimes_are_written_as_slurm_reads_them(seconds, text):
    assert format_walltime(seconds) == text


def test_a_study_is_laid_over_its_site_file(toy):
    shutil.copy(SITE_FILE, toy.directory)
    own = {"site": "site.toml", "prologue": "module load mine", "controller": {"qos": "long"}}
    worker = worker_request(Study.from_file(toy.write(slurm=own).study))
    assert (worker.partition, worker.interface) == ("compute", "lo")
    assert (worker.memory, worker.memory_per_cpu) == (500, None)
    assert worker.prologue == ("module purge", "module load mine")
    controller = controller_request(worker)
    assert (controller.partition, controller.qos, controller.walltime) == ("serial", "long", 86400)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (None, r"study\.toml: slurm\.site: .*cannot be read"),
        ("[slurm]\npartiton = 'a'", r"site\.toml: slurm\.partiton: .*Did you mean 'partition'"),
        ("[run]\nbudget = 3", r"site\.toml: a site file holds"),
    ],
)
def test_a_mistake_in_a_site_file_names_it(toy, text, words):
    if text:
        (toy.directory / "site.toml").write_text(text)
    with pytest.raises(InputError, match=words):
        worker_request(Study.from_file(toy.write(slurm={"site": "site.toml"}).study))


@pytest.mark.parametrize(
    "keys",
    [
        {"partition": "low\ntouch marker"},
        {"directives": ["--comment=a\ntouch marker"]},
        {"directives": ["licenses=a"]},
        {"directives": ["--array=1-4"]},
        {"memory_per_cpu": "1G"},
        {"runs_per_job": 2, "nodes": 2},
        {"poll": "0.1s"},
    ],
)
def test_what_cannot_stand_in_a_script_is_refused(toy, keys):
    with pytest.raises(InputError, match=f"slurm.{next(iter(keys))}: "):
        Study.from_file(toy.write(slurm=keys).study)


def test_odd_names_and_paths_stay_text(slurm, tmp_path):
    toy = Toy(tmp_path / 'it\'s "a" $(touch marker) `id` 100%j\\\n#SBATCH --hold\né')
    account = "a \"b\" \\ #c 'd'"
    toy.write(NOTE_ENVIRONMENT, slurm={"account": account}, run={"budget": 2, "workers": 1})
    toy.command("submit", toy.study)
    toy.wait_for_state("finished")
    toy.assert_complete(2)
    environment = json.loads((toy.directory / "environment").read_text())
    assert environment["SLURM_JOB_ACCOUNT"] == account
    assert "[2/2]" in next((toy.folder / "jobs").glob("controller-*.log")).read_text()
    assert (list(tmp_path.rglob("marker")), queue()) == ([], [])


def test_an_mpi_solver_gets_its_own_allocation_and_nothing_of_the_controllers(slurm, toy):
    ranks = (
        "subprocess.run('srun printenv SLURMD_NODENAME > ../../../ranks', shell=True, check=True)"
    )
    request = {"nodes": 2, "tasks": 2, "cores": 1, "memory": None, "memory_per_cpu": "300M"}
    request |= {"partition": "low", "prologue": "export MODULE=loaded"}
    request["controller"] = {"memory": "1G", "directives": "--ntasks=1"}
    toy.write(f"{NOTE_ENVIRONMENT}\n{ranks}", slurm=request, run={"budget": 2, "workers": 1})
    toy.command("submit", toy.study, env={**os.environ, "SBATCH_PARTITION": "absent"})
    toy.wait_for_state("finished")
    toy.assert_complete(2)
    assert len(set((toy.directory / "ranks").read_text().split())) == 2
    environment = json.loads((toy.directory / "environment").read_text())
    assert (environment["MODULE"], environment["SLURM_MEM_PER_CPU"]) == ("loaded", "300")
    assert "SLURM_MEM_PER_NODE" not in environment
    (row,) = run_verification(toy.folder, [("simulator", {"x": 0.3, "u": 0})])
    assert (row.outputs, row.worker[:4], toy.status().state) == ({"f": 0}, "job ", "finished")
    assert queue() == []


def test_a_refused_request_is_reported_in_slurms_words(slurm, toy):
    for keys, words in (
        ({"partition": "absent"}, "invalid partition specified: absent"),
        ({"memory": "1T"}, "Requested node configuration is not available"),
        ({"gpus": 1}, "Invalid generic resource"),
    ):
        for command in (["run", "--slurm"], ["submit"]):
            assert words in toy.write(slurm=keys).command(*command, toy.study, status=2).stderr
    toy.write(slurm={"controller": {"cores": 64}})
    assert "slurm.controller" in toy.command("check", "--slurm", toy.study, status=2).stderr
    assert not toy.folder.exists()
    toy.write().command("run", toy.study, "--slurm")
    toy.assert_complete()
    assert queue() == []


def test_a_final_refusal_in_mid_campaign_ends_it_with_nothing_lost(site, toy):
    toy.write("if run == 2: hold()", run={"workers": 1})
    controller = toy.start("run", toy.study, "--slurm")
    toy.wait_for_starts(3)
    site.on_submit("echo 'sbatch: error: Invalid account or account/partition' >&2; exit 1")
    slurm_says("scancel", *queue())
    assert controller.wait() == 1
    assert "Invalid account" in toy.output
    assert (toy.status().state, toy.status().done, queue()) == ("failed", 2, [])
    site.put("sbatch")
    toy.release()
    toy.command("resume", toy.folder)
    toy.assert_complete()


def test_submit_says_that_a_partition_is_down(slurm, toy, caplog):
    slurm_says("scontrol", "update", "PartitionName=low", "State=DOWN")
    try:
        toy.write().command("submit", toy.study)
        toy.command("stop", toy.folder)
    finally:
        slurm_says("scontrol", "update", "PartitionName=low", "State=UP")
    assert "Partition low is down" in caplog.text


@pytest.mark.full
def test_drained_nodes_are_waited_for(slurm, toy, caplog):
    slurm_says("scontrol", "update", "NodeName=n[1-4]", "State=DRAIN", "Reason=patching")
    try:
        for too_much in ({"cores": 3}, {"cores": 64}, {"nodes": 5}):
            toy.write(slurm=too_much).command("submit", toy.study, status=2)
        toy.write().command("submit", toy.study)
        assert (len(queue()), "drained" in caplog.text) == (1, True)
        toy.command("stop", toy.folder)
    finally:
        slurm_says("scontrol", "update", "NodeName=n[1-4]", "State=RESUME")
        wait_until(lambda: set(slurm_says("sinfo", "-h", "-o%t").split()) == {"idle"})


@pytest.mark.full
def test_no_job_is_left_to_pend_for_ever_over_the_limit_of_a_qos(site, toy):
    # The QOS allows less than 5 h. Shorter jobs are held, so that this test runs none.
    is_long = r"grep -qE -- '--time=([0-9]+-|0[5-9]:|[12][0-9]:)' <<<$script"
    choose = f"if {is_long}; then wait=--begin=now+1day; else wait=--hold; fi"
    site.on_submit(f'script=$(cat); {choose}; exec $real "$@" $wait <<<$script')
    site.put("squeue", '$real "$@" | sed s/BeginTime/QOSMaxWallDurationPerJobLimit/; exit')
    toy.write(slurm={"walltime": "6h", "controller": {"walltime": "6h"}})
    assert "QOSMaxWall" in toy.command("submit", toy.study, status=2).stderr
    assert "QOSMaxWall" in toy.command("run", toy.study, "--slurm", status=1).stderr
    toy.write().command("submit", toy.study)
    assert slurm_says("squeue", "--noheader", "--format=%l").split() == ["3:00:00"]


def test_a_laptop_needs_no_site_file_until_slurm_is_asked(toy):
    solver = {"command": ["echo", "f=1", "{input}"], "outputs": {"f": {"regex": "^f=(1)"}}}
    toy.write(simulator=solver, slurm={"site": "absent.toml"}).command("check", toy.study)
    assert "absent.toml" in toy.command("check", toy.study, "--slurm", status=2).stderr


def test_a_walltime_over_the_partitions_limit_is_refused(slurm, toy):
    slurm_says("scontrol", "update", "PartitionName=low", "MaxTime=10")
    try:
        refusal = toy.write().command("submit", toy.study, status=2).stderr
        scripts = toy.edit(slurm={"walltime": 5}).command("submit", toy.study, "--dry-run").stdout
    finally:
        slurm_says("scontrol", "update", "PartitionName=low", "MaxTime=UNLIMITED")
    assert "slurm.walltime: 00:20:00 is over the partition's MaxTime of 00:10:00" in refusal
    assert "--time=00:10:00" in scripts


def test_workers_that_never_connect_give_a_message_that_names_interface(slurm, toy):
    toy.write(slurm={"prologue": "echo 'no route to host'; exit 1"})
    message = toy.command("run", toy.study, "--slurm", status=1).stderr.rpartition("hpcrobust:")[2]
    assert "`interface`" in message
    assert "no route to host" in message
    toy.write(slurm={"interface": "absent0"}).command("submit", toy.study)
    toy.wait_for_state("failed")
    assert "slurm.interface" in toy.status().message
    assert queue() == []
