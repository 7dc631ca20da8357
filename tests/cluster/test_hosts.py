"""A controller and workers on hosts of their own, with a real Slurm on a network between them."""

import psutil
import pytest
from network import BRIDGE, FILE_SERVER, private_network
from queues import running_cluster
from toy import HPCROBUST, wait_until

NODES = ("n1", "n2", "n3", "n4")
NOTE_HOST = "import socket; assert socket.gethostname() == node\n"


@pytest.fixture(scope="module")
def hosts():
    with private_network() as network:
        for node in NODES:
            network.add_host(node)
        with running_cluster(*network.on("hub")) as conf:
            yield network, conf


@pytest.fixture
def network(hosts, monkeypatch):
    monkeypatch.setenv("SLURM_CONF", hosts[1])
    # Dask gives a silent connection up after 30 s, and takes no less than this.
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP", "11s")
    return hosts[0]


def start(toy, network, behaviour, **run):
    request = {"interface": BRIDGE, "cores": 2, "prologue": network.prologue(), "poll": "3s"}
    toy.write(NOTE_HOST + behaviour, slurm=request, run=run)
    return toy.start("run", toy.study, "--slurm", prefix=network.on("login"))


def use_file_server(toy, monkeypatch, lead=0, delay=0):
    (toy.directory / "client").mkdir()
    code = FILE_SERVER.format(lead=-400, delay=delay, folder=str(toy.folder))
    (toy.directory / "client" / "sitecustomize.py").write_text(code)
    monkeypatch.setenv("PYTHONPATH", str(toy.directory / "client"))


def node_of(network, job):
    return network.run("hub", f"squeue --noheader --format=%N --jobs={job}").strip()


def connections(network):
    return network.run("hub", "ss --no-header --tcp state established src 10.0.0.1")


def test_a_worker_behind_a_partition_finishes_its_run_and_comes_back(toy, network):
    controller = start(toy, network, "if run == 1: hold()", workers=1, budget=4)
    toy.wait_for_starts(2)
    job = toy.calls("start")[0][2]
    address = network.run(node := node_of(network, job), "hostname -I").split()[0]
    network.cut_off(node)
    try:
        wait_until(lambda: address not in connections(network), "the connection to break")
        toy.release()
        toy.wait_for_runs(2)  # through the folder alone
    finally:
        network.heal(node)
    assert controller.wait() == 0, toy.output
    toy.assert_complete(4)
    assert ({row.worker for row in toy.rows()}, toy.causes()) == ({f"job {job}"}, [])


def test_the_run_of_a_host_that_vanishes_is_repeated_elsewhere(toy, network):
    controller = start(toy, network, "if run == 1 and tries == 1: hold()", workers=1, budget=3)
    toy.wait_for_starts(2)
    _, pid, job = toy.calls("start")[-1]
    network.cut_off(node := node_of(network, job))
    family = [psutil.Process(pid), *psutil.Process(pid).parents()[:3]]
    try:
        for process in family:
            process.suspend()
        for process in family[:-1]:  # Slurm would notice the end of the last, the job's script
            process.kill()
        # What slurmctld does by itself once the node has been silent for SlurmdTimeout.
        network.run("hub", f"scontrol update NodeName={node} State=DOWN Reason=vanished")
    finally:
        network.heal(node)  # it has been booted, and knows nothing of its old connections
    assert controller.wait() == 0, toy.output
    toy.assert_complete(3)
    assert toy.causes() == ["node failed"]


def test_a_file_servers_wrong_clock_lets_no_second_controller_in(toy, network, monkeypatch):
    use_file_server(toy, monkeypatch, lead=-400)
    controller = start(toy, network, "if run == 1: hold()", workers=1, budget=3)
    toy.wait_for_starts(2)
    second = toy.start("run", toy.study, prefix=network.on("n4"))
    assert (second.wait(), "already running" in toy.output) == (2, True)
    # The next controller, which has only the run's heartbeat to go by, must not give it up.
    controller.kill()
    controller.wait()
    status = network.run("login", f"{HPCROBUST} status {toy.folder}")
    assert "1 running" in status
    controller = toy.start("resume", toy.folder, prefix=network.on("login"))
    wait_until(lambda: "an earlier controller began" in toy.output)
    toy.release()
    assert controller.wait() == 0, toy.output
    toy.assert_complete(3)
    assert (set(toy.starts().values()), len({row.worker for row in toy.rows()})) == ({1}, 1)


def test_files_that_show_late_lose_no_run_and_repeat_none(toy, network, monkeypatch):
    use_file_server(toy, monkeypatch, delay=2)
    assert start(toy, network, "", budget=4).wait() == 0, toy.output
    toy.assert_complete(4)
    assert (set(toy.starts().values()), toy.causes()) == ({1}, [])
