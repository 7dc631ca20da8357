"""Keeping other users out: TLS with keys of our own, and no HTTP at all."""

import os
import shutil
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import psutil
from distributed import Scheduler, Security, Worker

from hpcrobust.errors import InputError, suggest

LOOPBACK = "127.0.0.1"


class PrivateScheduler(Scheduler):
    """A scheduler with no HTTP port. Dask's has one even without a dashboard, and it has no key."""

    def start_http_server(self, *args: Any, **kwargs: Any) -> None:
        pass


class PrivateWorker(Worker):
    """A worker with no HTTP port, which runs one task at a time unless told otherwise."""

    def __init__(self, scheduler: str, nthreads: int = 1, **options: Any) -> None:
        # The solver is a process apart, so the worker's own memory needs no watching.
        super().__init__(scheduler, nthreads=nthreads, memory_limit=0, protocol="tls", **options)

    def start_http_server(self, *args: Any, **kwargs: Any) -> None:
        pass


def scheduler_options(host: str, security: Security) -> dict[str, Any]:
    """For a scheduler that listens on one address, and only to holders of the key."""
    closed = {"dashboard": False, "dashboard_address": None}
    return {"host": host, "port": 0, "protocol": "tls", "security": security, **closed}


def new_security() -> Security:
    """A fresh key, held in memory."""
    security: Security = Security.temporary()
    return security


@contextmanager
def key_file(folder: Path) -> Iterator[Path]:
    """A fresh key that only this user can read, for as long as it is needed."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(mode=0o700)
    path = folder / f"{os.urandom(4).hex()}.pem"
    key = new_security().get_tls_config_for_role("worker")
    try:
        path.touch(mode=0o600)
        path.write_text(key["key"] + key["cert"])
        yield path
    finally:
        if path.exists():  # or else a later controller owns the folder
            shutil.rmtree(folder, ignore_errors=True)


def security_from(path: Path) -> Security:
    """Dask's settings for the key in a file."""
    key, begin, certificate = path.read_text().partition("-----BEGIN CERTIFICATE")
    parts = {"key": key, "cert": begin + certificate}
    roles = ("client", "scheduler", "worker")
    options = {f"tls_{role}_{part}": text for role in roles for part, text in parts.items()}
    return Security(require_encryption=True, tls_ca_file=parts["cert"], **options)


def address_of(interface: str | None) -> str:
    """This host's address on a network interface, or else the one that its name resolves to."""
    known = {
        name: address.address
        for name, addresses in psutil.net_if_addrs().items()
        for address in reversed(addresses)
        if address.family == socket.AF_INET
    }
    host = socket.gethostname()
    if interface in known:
        return str(known[interface])
    if interface:
        problem = f"{host} has no network interface '{interface}'. {suggest(interface, known)}"
        raise InputError(f"slurm.interface: {problem}")
    try:
        return socket.gethostbyname(host)
    except OSError:
        problem = f"is needed, since the name {host} has no address. {suggest('', known)}"
        raise InputError(f"slurm.interface: {problem}") from None
