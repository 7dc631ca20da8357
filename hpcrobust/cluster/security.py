"""Keeping other users out: TLS with keys of our own, and no HTTP at all."""

import os
import shutil
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from pathlib import Path
from typing import Any

import psutil
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from distributed import Scheduler, Security, Worker
from distributed.utils import get_ip

from hpcrobust.cluster.slurm import node_addresses
from hpcrobust.errors import InputError, suggest

LOOPBACK = "127.0.0.1"
# Before and after now. Dask's own temporary key fails on a node whose clock is a second behind.
_VALIDITY = timedelta(days=3650)
_NODES_TO_LOOK_UP = 3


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
    return _security(_new_key())


@contextmanager
def key_file(folder: Path) -> Iterator[Path]:
    """A fresh key that only this user can read, for as long as it is needed."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(mode=0o700)
    path = folder / f"{os.urandom(4).hex()}.pem"
    try:
        path.touch(mode=0o600)
        path.write_text(_new_key())
        yield path
    finally:
        if path.exists():  # or else a later controller owns the folder
            shutil.rmtree(folder, ignore_errors=True)


def security_from(path: Path) -> Security:
    """Dask's settings for the key in a file."""
    return _security(path.read_text())


def _new_key() -> str:
    """A private key and its self-signed certificate, as PEM."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name.from_rfc4514_string("CN=hpcrobust")
    certificate = x509.CertificateBuilder(
        name, name, key.public_key(), x509.random_serial_number(), now - _VALIDITY, now + _VALIDITY
    ).sign(key, hashes.SHA256())
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain)
    return (private + certificate.public_bytes(pem)).decode()


def _security(pem: str) -> Security:
    key, begin, certificate = pem.partition("-----BEGIN CERTIFICATE")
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
        address = socket.gethostbyname(host)
    except OSError:
        problem = f"is needed, since the name {host} has no address. {suggest('', known)}"
        raise InputError(f"slurm.interface: {problem}") from None
    # Debian and Ubuntu give a host's own name the address 127.0.1.1, which no node can reach.
    for node in node_addresses()[:_NODES_TO_LOOK_UP] if ip_address(address).is_loopback else ():
        with suppress(OSError):
            if not ip_address(theirs := socket.gethostbyname(node)).is_loopback:
                return str(get_ip(theirs))  # our end of the route there
    return address
