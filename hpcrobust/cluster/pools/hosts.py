"""Workers on compute nodes. One process, the host, has a slot for each run that it can hold."""

import math
import time
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from distributed import Client

from hpcrobust.cluster.contact import Contact, Greeting, host_name
from hpcrobust.cluster.pools.pool import Pool, private_cluster
from hpcrobust.cluster.security import address_of, key_file, security_from
from hpcrobust.cluster.shares import RunShare, describe_share
from hpcrobust.study.slurm import SlurmSettings

# A host that stays connected for so long has started well, even if its run is then cut short.
_SECONDS_TO_PROVE = 60


@dataclass
class Host:
    """A Dask worker that has been asked for. Its slots are what the controller calls workers."""

    name: str
    kind: str
    slots: int
    is_shared: bool  # whether a run must be kept to its part of what the host has
    nodes: str = ""  # Slurm's names
    address: str = ""  # empty unless it is connected
    visit: int = -1  # see Greeting; negative until it has connected
    since: float = field(default_factory=time.monotonic)  # its last change of state
    has_worked: bool = False
    deadline: float = math.inf  # its job's time limit, by the monotonic clock

    def workers(self) -> Iterator[str]:
        for number in range(1, self.slots + 1):
            yield f"{self.name}/{number}" if self.is_shared else self.name


class HostPool(Pool):
    """Follows hosts as they connect, drop out and come back."""

    sends_at_once = True

    def __init__(self, client: Client, requests: Mapping[str, SlurmSettings]) -> None:
        super().__init__(client)
        self._cluster: Any = client.cluster
        self._requests = requests
        self._hosts: dict[str, Host] = {}
        self._greeted: set[str] = set()
        self._avoided: set[str] = set()

    def maintain(self, wanted: Mapping[str, int], busy: Collection[str]) -> None:
        super().maintain(wanted, busy)
        connected, now = dict(self._cluster.scheduler_info["workers"]), time.monotonic()
        self._greeted &= connected.keys()
        for host in self._hosts.values():
            if host.address and host.address not in connected:
                host.address, host.since = "", now
                self._on_change()
            elif host.address and not host.has_worked and now > host.since + _SECONDS_TO_PROVE:
                self.note_work(host.name)
        for address in connected.keys() - self._greeted:
            greeting = Greeting.decode(connected[address]["name"])
            if newcomer := self._host_of(greeting):
                self._greeted.add(address)
                # After a network partition, Dask may still list the connection before this one.
                if greeting.visit >= newcomer.visit:
                    newcomer.address, newcomer.visit = address, greeting.visit
                    newcomer.since = now
                    self._welcome(newcomer, greeting)

    def idle(self, busy: Collection[str], kind: str = "") -> list[str]:
        hosts = [h for h in self._hosts.values() if h.kind == kind and self._is_ready(h)]
        return [worker for host in hosts for worker in host.workers() if worker not in busy]

    def address_of(self, worker: str) -> str | None:
        host = self._hosts.get(host_name(worker))
        return host.address if host else ""

    def nodes_of(self, worker: str) -> str:
        return self._hosts[host_name(worker)].nodes

    def share_of(self, worker: str) -> RunShare | None:
        host = self._hosts[host_name(worker)]
        if not host.is_shared:
            return None
        return describe_share(self._requests[host.kind], slot_of(worker), host.slots, host.nodes)

    def seconds_left(self, worker: str) -> float:
        host = self._hosts.get(host_name(worker))
        return host.deadline - time.monotonic() if host else math.inf

    def note_work(self, worker: str) -> None:
        if host := self._hosts.get(host_name(worker)):
            host.has_worked = True

    def avoid(self, suspect: set[str], bad: set[str]) -> None:
        self._avoided = suspect | bad

    def choose(self, idle: list[str], seconds: float) -> str | None:
        # The lowest slot first, which spreads the runs over the hosts.
        idle.remove(worker := min(idle, key=slot_of))
        return worker

    def _is_ready(self, host: Host) -> bool:
        return bool(host.address) and host.nodes not in self._avoided

    def _host_of(self, greeting: Greeting) -> Host | None:
        raise NotImplementedError

    def _welcome(self, host: Host, greeting: Greeting) -> None:
        raise NotImplementedError

    def _on_change(self) -> None:
        """A host has dropped out."""


@contextmanager
def reachable_cluster(requests: Mapping[str, SlurmSettings], keys: Path) -> Iterator[Client]:
    """A client of a scheduler whose address and key lie in the folder ``keys``."""
    host = address_of(next(iter(requests.values())).interface)
    with key_file(keys) as key, private_cluster(host, security_from(key)) as client:
        assert client.cluster
        Contact(client.cluster.scheduler_address, str(key)).publish()
        yield client


def slot_of(worker: str) -> int:
    return int(worker.partition("/")[2] or 1) - 1
