"""The ports of a campaign that this test starts are on loopback, and need the campaign's key."""

import asyncio
import socket
import ssl
import stat
import subprocess
import sys
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import psutil
import pytest
from cryptography import x509
from distributed import Security, rpc
from toy import listening_addresses

from hpcrobust.cluster import security as ours
from hpcrobust.cluster.security import key_file, security_from


def identify(address, security):
    """What a Dask client learns from a server, or None if it is kept out."""

    async def ask():
        arguments = security.get_connection_args("client")
        async with rpc(address, connection_args=arguments, timeout=2) as server:
            return (await server.identity())["type"]

    with suppress(OSError, ssl.SSLError):
        return asyncio.run(ask())
    return None


def http_answer(host, port):
    with (
        socket.create_connection((host, port), timeout=60) as connection,
        suppress(ConnectionError),
    ):
        connection.sendall(b"GET /health HTTP/1.0\r\n\r\n")
        return connection.recv(100)
    return b""


def assert_closed_to_others(addresses):
    assert len(addresses) == 2  # the scheduler and a worker
    for host, port in addresses:
        assert host == "127.0.0.1"
        assert identify(f"tcp://{host}:{port}", Security()) is None
        assert identify(f"tls://{host}:{port}", Security.temporary()) is None
        assert not http_answer(host, port).startswith(b"HTTP")


def test_a_key_is_valid_on_a_node_whose_clock_is_behind(tmp_path):
    with key_file(tmp_path / "keys") as key:
        certificate = x509.load_pem_x509_certificate(key.read_bytes())
    assert certificate.not_valid_before_utc < datetime.now(UTC) - timedelta(days=1)


@pytest.mark.parametrize(("node", "address"), [("192.0.2.7", "ours"), ("127.0.0.1", "127.0.1.1")])
def test_a_host_whose_name_is_loopback_listens_where_nodes_reach_it(monkeypatch, node, address):
    monkeypatch.setattr(socket, "gethostbyname", lambda name: node if name == "n1" else "127.0.1.1")
    monkeypatch.setattr(ours, "node_addresses", lambda: ["head", "n1"])
    monkeypatch.setattr(ours, "get_ip", {"192.0.2.7": "ours"}.get)
    assert ours.address_of(None) == address


def test_local_workers(toy):
    controller = toy.write("hold()").start("run", toy.study)
    toy.wait_for_starts(2)
    family = [controller, *psutil.Process(controller.pid).children(recursive=True)]
    assert_closed_to_others(listening_addresses(process.pid for process in family))
    toy.release()
    assert controller.wait() == 0


@pytest.mark.parametrize("interface", ["lo", None])
def test_slurm_workers(slurm, toy, interface):
    toy.write("hold()", run={"workers": 1}, slurm={"interface": interface})
    controller = toy.start("run", toy.study, "--slurm")
    toy.wait_for_starts(1)
    job = psutil.Process(toy.calls("start")[0][1]).parents()[:3]
    addresses = listening_addresses(process.pid for process in (controller, *job))
    assert_closed_to_others(addresses)
    (key,) = (toy.folder / "keys").glob("*.pem")
    assert [stat.S_IMODE(path.stat().st_mode) for path in (key.parent, key)] == [0o700, 0o600]
    with_key = {identify(f"tls://{host}:{port}", security_from(key)) for host, port in addresses}
    assert with_key == {"PrivateScheduler", "JobWorker"}
    toy.release()
    assert controller.wait() == 0
    assert not key.parent.exists()


def test_a_local_campaign_connects_to_nothing_but_loopback(toy):
    # The hook refuses any other connection, such as Dask's way of finding its outside address.
    script = """import os, sys, hpcrobust
def hook(event, arguments):
    if event in ("socket.connect", "socket.bind") and arguments[1][0] != "127.0.0.1":
        print(event, arguments[1], flush=True)
        os._exit(3)
sys.addaudithook(hook)
hpcrobust.run("study.toml", budget=2)"""
    subprocess.run([sys.executable, "-c", script], cwd=toy.write().directory, check=True)
