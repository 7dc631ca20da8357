"""Several runs in one job: ``runs_per_job`` and ``--allocation``."""

import json
import os

import pytest
from queues import allocate, queue, slurm_says, wait_for_end
from toy import wait_until

from hpcrobust.campaign.controller.verification import run_verification
from hpcrobust.cluster import allocation
from hpcrobust.cluster import shares as sharing
from hpcrobust.study.slurm import SlurmSettings

NOTE = """share = [node, os.environ.get("CUDA_VISIBLE_DEVICES"), sorted(os.sched_getaffinity(0))]
(here / f"share-{run}").write_text(json.dumps(share))
hold()"""
# The test cluster has no GPUs, so this says what Slurm would.
FOUR_GPUS = "export CUDA_VISIBLE_DEVICES=4,5,6,7"


def shares(toy, count):
    paths = [toy.directory / f"share-{run}" for run in range(count)]
    wait_until(lambda: all(path.exists() and path.read_text() for path in paths))
    return sorted(json.loads(path.read_text()) for path in paths)


def assert_apart(one, other):
    assert (one[0], one[1], other[1]) == (other[0], "4,5", "6,7")
    assert len(os.sched_getaffinity(0)) < 2 or not {*one[2]} & {*other[2]}


def test_a_job_asks_for_all_of_its_runs(toy):
    request = {"runs_per_job": 8, "cores": 4, "tasks": 2, "memory": "3G", "gpus": "a100:2"}
    script = toy.write(slurm=request).command("run", toy.study, "--slurm", "--dry-run").stdout
    for option in ("nodes=1", "ntasks=16", "cpus-per-task=4", "mem=24G", "gres=gpu:a100:16"):
        assert f"\n#SBATCH --{option}\n" in script


def test_runs_in_one_job_have_their_own_cores_and_gpus_and_are_lost_together(slurm, toy):
    toy.write(NOTE, run={"workers": 4}, slurm={"runs_per_job": 2, "prologue": FOUR_GPUS})
    controller = toy.start("run", toy.study, "--slurm")
    seen = shares(toy, 4)
    assert_apart(*seen[:2])
    assert_apart(*seen[2:])
    first, _ = queue()
    slurm_says("scancel", first)
    toy.wait_for_starts(6)
    toy.release()
    assert controller.wait() == 0
    toy.assert_complete()
    assert (len({job for _, _, job in toy.calls("start")}), len(toy.causes())) == (3, 2)
    assert queue() == []


def test_each_runs_srun_takes_only_its_share_of_the_job(slurm, toy):
    toy.write("hold()", slurm={"runs_per_job": 2})
    toy.edit(simulator={"command": ["srun", *toy.tables["simulator"]["command"]]})
    controller = toy.start("run", toy.study, "--slurm")
    wait_until(lambda: len(toy.starts()) == 2, "two steps at once")
    toy.release()
    assert controller.wait() == 0
    toy.assert_complete()


def test_an_allocation_is_filled_and_nothing_is_submitted(site, toy):
    toy.write(NOTE, run={"workers": None}, slurm={"prologue": FOUR_GPUS, "gpus": 2})
    job = allocate(toy, "--nodes=2", "--ntasks=4")
    seen = shares(toy, 4)
    assert_apart(*seen[:2])
    assert_apart(*seen[2:])
    toy.release()
    wait_for_end(job)
    toy.assert_complete()
    assert (len(site.calls("sbatch")), seen[0][0] != seen[2][0]) == (1, True)
    assert "inside `sbatch`" in toy.command("resume", toy.folder, status=2).stderr


def test_a_campaign_goes_on_in_the_next_allocation_and_avoids_a_bad_node(slurm, toy):
    later = "sys.exit('no mount') if node == 'n1' else time.sleep(1)"
    toy.write(f"run in (2, 3) and hold() if node == 'n3' else {later}", run={"budget": 12})
    job = allocate(toy, "--nodelist=n3", "--ntasks=2")
    toy.wait_for_starts(4)
    slurm_says("scancel", job)
    wait_for_end(job)
    wait_for_end(allocate(toy, "--nodelist=n1,n2", "--ntasks=4", words=("resume", "study.toml")))
    toy.assert_complete(12)
    assert "bad node" in toy.causes()
    # Outside of an allocation, a verification gets a job of its own.
    (row,) = run_verification(toy.folder, [("simulator", {"x": 0.3, "u": 0})])
    assert (row.status, queue()) == ("done", [])


@pytest.mark.full
def test_a_solvers_srun_keeps_its_node_and_its_mpi_type_and_the_prologue_stays_private(
    slurm, toy, monkeypatch
):
    monkeypatch.setenv("SLURM_MPI_TYPE", "pmi2")
    ranks = (
        "subprocess.check_output(['srun', 'printenv', 'SLURMD_NODENAME', 'PMI_SIZE'], text=True)"
    )
    wait = "time.sleep(2 * (node == 'n1'))"  # which leaves the first node free for another's step
    toy.write(f"hold(); {wait}; assert {ranks}.split() == [node, '2'] * 2", run={"budget": 2})
    job = allocate(toy.edit(slurm={"tasks": 2, "prologue": "KEY=hush"}), "-N2", "--exclusive")
    toy.wait_for_starts(2)
    files = [path for path in toy.folder.rglob("*.sh") if "hush" in path.read_text()]
    toy.release()
    assert [path.stat().st_mode & 0o777 for path in files] == [0o600]
    wait_for_end(job)
    toy.assert_complete(2)


@pytest.mark.full
def test_every_part_of_a_heterogeneous_job_is_used(slurm, toy):
    toy.write(NOTE, run={"budget": 2})
    job = allocate(toy, "--nodelist=n1", "--output=/dev/null", ":", "--nodelist=n2")
    assert [node for node, *_ in shares(toy, 2)] == ["n1", "n2"]
    toy.release()
    toy.wait_for_state("finished")
    wait_for_end(job)


def test_the_gpus_and_memory_of_each_node_come_from_slurm(monkeypatch):
    details = """JobId=7
     Nodes=a,b CPU_IDs=0-7 Mem=900 GRES=gpu:a100:2(IDX:0-1),gpu:v100:1(IDX:3),nvme:9(IDX:0)
     Nodes=c CPU_IDs=0-3 Mem=0 GRES=gpu(CNT:1)"""
    monkeypatch.setattr(
        allocation,
        "call",
        lambda *words: details if "job" in words else words[-1].replace(",", " "),
    )
    job = {"JOB_ID": "7", "JOB_NODELIST": "a,b,c", "JOB_CPUS_PER_NODE": "8(x2),4"}
    monkeypatch.setattr(os, "environ", {f"SLURM_{name}": value for name, value in job.items()})
    assert allocation._nodes() == [("a", 8, 900, 3, 0), ("b", 8, 900, 3, 0), ("c", 4, 0, 1, 0)]


def test_a_runs_srun_is_given_one_way_of_asking_for_memory(monkeypatch):
    monkeypatch.setattr(os, "environ", {"SLURM_MEM_PER_GPU": "9000"})
    sharing.confine_to(sharing.describe_share(SlurmSettings(memory="1G"), 0, 1, "n1"))
    assert {k: v for k, v in os.environ.items() if "MEM" in k} == {"SLURM_MEM_PER_NODE": "1024"}


def test_runs_of_several_nodes_share_an_allocation(slurm, toy):
    ranks = "subprocess.run(f'srun printenv SLURMD_NODENAME > {here}/ranks-{run}', shell=True)"
    toy.write(ranks, run={"budget": 2}, slurm={"nodes": 2, "tasks": 2})
    wait_for_end(allocate(toy, "--nodes=4"))
    toy.assert_complete(2)
    for run in range(2):
        assert len(set((toy.directory / f"ranks-{run}").read_text().split())) == 2


@pytest.mark.parametrize(
    ("request_", "words"), [({"cores": 3}, "do not fit"), ({"gpus": 1}, "0 GPUs")]
)
def test_a_run_that_does_not_fit_in_the_allocation_is_refused(slurm, toy, request_, words):
    toy.write(slurm=request_)
    wait_for_end(allocate(toy, "--ntasks=2"))
    assert (words in toy.output, toy.calls("start")) == (True, [])
