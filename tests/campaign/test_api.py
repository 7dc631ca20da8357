import asyncio
import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from distributed import Client, LocalCluster

import hpcrobust
from hpcrobust import CampaignError, InputError, Study

# Dask's defaults would listen on every interface.
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
LOOPBACK["worker_dashboard_address"] = "127.0.0.1:0"


def test_run_finds_the_robust_design_and_load_gives_the_same(toy):
    result = hpcrobust.run(Study.from_file(toy.write().study), toy.folder, budget=16)
    assert result.design["x"] == pytest.approx(0.25, abs=0.02)
    assert result.value == pytest.approx(0.03, abs=0.002)
    assert (result.worst_case["u"], result.feasible) == (pytest.approx(1), True)
    loaded = hpcrobust.load(toy.folder)
    assert (loaded.design, loaded.value) == (result.design, result.value)


def test_a_script_needs_no_main_guard_and_its_folder_shadows_nothing(toy):
    toy.write()
    (toy.directory / "select.py").write_text("raise SystemExit('the wrong select')")
    script = toy.directory / "scripts" / "optimise.py"
    script.parent.mkdir()
    script.write_text("import hpcrobust\nprint('once')\nhpcrobust.run('study.toml')\n")
    done = subprocess.run(
        [sys.executable, script], cwd=toy.directory, capture_output=True, text=True, env={}
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, "once\n", "")
    toy.assert_complete()


def test_it_runs_inside_an_event_loop_as_in_a_notebook_and_in_a_thread(toy):
    async def cell():
        hpcrobust.run(toy.study, budget=4)

    toy.write()
    handler = signal.getsignal(signal.SIGINT)
    asyncio.run(cell())
    assert signal.getsignal(signal.SIGINT) is handler
    with ThreadPoolExecutor() as threads:
        threads.submit(hpcrobust.run, toy.study).result()
    toy.assert_complete()


def test_a_campaign_loads_after_a_move_and_resumes_beside_its_study(toy, tmp_path):
    result = hpcrobust.run(toy.write().study)
    alone = shutil.copytree(toy.folder, tmp_path / "elsewhere" / "alone")
    moved = type(toy)(toy.directory.rename(tmp_path / "moved"))
    assert hpcrobust.load(alone).design == result.design
    moved.command("resume", moved.folder, "--budget", 10)
    moved.assert_complete(10)


@pytest.mark.parametrize("kind", ["client", "cluster"])
def test_it_runs_on_the_users_own_cluster(toy, kind):
    toy.write(run={"workers": None}, constants={"layers": ["x", ["mesh"]]})
    options = {"n_workers": 1, "threads_per_worker": 3, **LOOPBACK}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        hpcrobust.run(toy.study, client=client if kind == "client" else cluster)
        assert client.submit(abs, -1).result() == 1
    toy.assert_complete()
    assert {row.worker for row in toy.rows()} == {"worker 1", "worker 2", "worker 3"}
    assert "client" in toy.command("resume", toy.folder, status=2).stderr


def test_a_run_outlives_a_worker_of_the_users_cluster(toy):
    toy.write("if run == 2: hold()", run={"workers": 1})
    options = {"n_workers": 1, "threads_per_worker": 1, **LOOPBACK}
    with LocalCluster(**options) as cluster, ThreadPoolExecutor() as threads:
        running = threads.submit(hpcrobust.run, toy.study, client=cluster)
        toy.wait_for_starts(3)
        os.kill(cluster.workers[0].pid, signal.SIGKILL)
        toy.release()
        running.result()
    toy.assert_complete()
    assert set(toy.starts().values()) == {1}


def test_a_solver_that_holds_the_gil_does_not_silence_its_worker(toy):
    holder = "def solve(inputs):\n    ctypes.PyDLL(None).sleep(8)\n    return {'f': 1}\n"
    (toy.directory / "busy.py").write_text("import ctypes\n" + holder)
    toy.write(simulator={"command": None, "python": "busy.py:solve"})
    with LocalCluster(n_workers=1, **LOOPBACK) as cluster, ThreadPoolExecutor() as threads:
        (worker,) = cluster.scheduler.workers.values()
        running, heartbeats = (
            threads.submit(hpcrobust.run, toy.study, client=cluster, budget=1),
            set(),
        )
        while not running.done():
            heartbeats.add(worker.last_seen)
            time.sleep(0.1)
        running.result()
    (row,) = toy.rows()
    assert (row.status, row.lost) == ("done", ())
    assert any(row.ended - 7 < moment < row.ended - 1 for moment in heartbeats)


def test_closing_the_users_client_ends_the_campaign_with_a_message(toy):
    toy.write("hold()")
    with LocalCluster(n_workers=1, **LOOPBACK) as cluster, ThreadPoolExecutor() as threads:
        with Client(cluster) as client:
            running = threads.submit(hpcrobust.run, toy.study, client=client)
            toy.wait_for_starts(1)
        with pytest.raises(CampaignError, match="client has closed"):
            running.result()
        toy.release()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"budget": 0}, "run.budget"),
        ({"workers": "many"}, "run.workers"),
        ({"keep": "fail"}, "Did you mean 'failed'"),
        ({"client": "somewhere"}, "Dask client or cluster"),
        ({"client": object(), "slurm": True}, "not both"),
        ({"folder": "/dev/null/campaign"}, "cannot be a campaign"),
    ],
)
def test_bad_arguments_are_named(toy, options, words):
    with pytest.raises(InputError, match=words):
        hpcrobust.run(toy.write().study, **options)
    assert not toy.folder.exists()
