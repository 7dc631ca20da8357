"""The pools by themselves: job arrays, and several kinds of worker."""

import time
from unittest import mock

import pytest
from queues import queue
from toy import wait_until

from hpcrobust.cluster.allocation import AllocatedNode, Place
from hpcrobust.cluster.pools import allocation_pool, slurm_pool
from hpcrobust.cluster.scripts import JobPlan
from hpcrobust.study.slurm import SlurmSettings

WAITING = {"interface": "lo", "directives": "--begin=now+1day"}
KINDS = {"": SlurmSettings(**WAITING), "solve": SlurmSettings(partition="high", **WAITING)}


def open_pool(folder):
    plan = JobPlan("hpcrobust-pool", folder / "jobs" / "worker", folder, ["true"])
    return slurm_pool.slurm_pool(KINDS, plan, folder / "keys")


def settle(pool, wanted, low, high):
    def is_settled():
        pool.maintain(wanted, ())
        counts = [len(queue("--array", f"--partition={name}")) for name in ("low", "high")]
        return counts == [low, high] and len(pool.jobs()) == low + high

    wait_until(is_settled, patience=60)


@pytest.mark.full
@pytest.mark.parametrize(("largest", "calls"), [(1000, 1), (30, 6), (0, 103)])
def test_many_workers_are_asked_for_in_few_calls(site, tmp_path, largest, calls):
    refuse = "echo 'Invalid job array specification' >&2; exit 1"
    is_too_large = f"[[ $* =~ --array=0-([0-9]+) ]] && ((BASH_REMATCH[1] >= {largest}))"
    site.on_submit(f"{is_too_large} && {{ {refuse}; }}")
    with open_pool(tmp_path) as pool:
        settle(pool, {"": 100}, 100, 0)
    assert len(site.calls("sbatch")) == calls


@pytest.mark.full
def test_jobs_keep_their_kind_over_a_hand_over_and_spare_ones_linger(site, tmp_path, monkeypatch):
    monkeypatch.setattr(slurm_pool, "_SECONDS_TO_LINGER", 1)
    with open_pool(tmp_path) as pool:
        settle(pool, {"": 2, "solve": 20}, 2, 20)
    with open_pool(tmp_path) as pool:
        began = time.monotonic()
        settle(pool, {"": 2, "solve": 3}, 2, 3)
        assert time.monotonic() - began > 1
    assert len(site.calls("sbatch")) == 3


def test_kinds_of_worker_share_an_allocations_nodes_without_overlap(tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    monkeypatch.setattr(allocation_pool, "find_job", lambda _: mock.Mock(seconds_left=600))
    monkeypatch.setattr(allocation_pool.subprocess, "Popen", mock.Mock())
    node = (AllocatedNode("n1", 4, 0, 0, 0),)
    places = [Place(node, 4, ""), Place(node, 2, "solve")]
    client = mock.Mock(status="running", cluster=mock.Mock(scheduler_info={"workers": {}}))
    plan = JobPlan("x", tmp_path / "worker", tmp_path, ["true"])
    pool = allocation_pool.AllocationPool(client, KINDS, plan, places, tmp_path)
    pool.maintain({"": 1, "solve": 1}, ())
    monkeypatch.setattr(pool, "_is_ready", lambda _: True)
    assert pool.idle({"job 7 on n1/2"}, "solve") == ["job 7 on n1 for solve/2"]
    assert pool.idle({"job 7 on n1 for solve/2", "job 7 on n1/1"}) == ["job 7 on n1/2"]
    assert (pool.capacity, 590 < pool.seconds_left("job 7 on n1/1") <= 600) == (2, True)
