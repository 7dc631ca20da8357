"""Workers inside the user's own allocation: one step of srun on each node, and no sbatch."""

import logging
import math
import os
import shlex
import subprocess
import time
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import quote

from distributed import Client

from hpcrobust.cluster.allocation import AllocatedNode, Place
from hpcrobust.cluster.commands import Backoff
from hpcrobust.cluster.contact import STEP_NAME, Greeting, host_name
from hpcrobust.cluster.pools.hosts import Host, HostPool, reachable_cluster, slot_of
from hpcrobust.cluster.scripts import JobPlan, log_ending, shell_lines
from hpcrobust.cluster.shares import TASK_SHAPE
from hpcrobust.cluster.slurm import find_job
from hpcrobust.errors import CampaignError
from hpcrobust.study.slurm import SlurmSettings

log = logging.getLogger(__name__)
_STARTS_WITHOUT_WORK = 4  # on one node, before it is given up
_LONGEST_PAUSE = 16
_SECONDS_TO_LEAVE = 15
# With --overlap the step holds no core for itself, so the solvers' own steps can have them all.
# Unless told not to, Slurm may bind its one task, and with it all of the node's runs, to one core.
_SRUN = "srun --nodes=1 --ntasks=1 --overlap --cpu-bind=none --mpi=none --export=ALL"


class AllocationPool(HostPool):
    """Starts a host on each place, and starts it again if it ends.

    Hosts of different kinds share the nodes: slot i of n stands for the i-th n-th of each.
    """

    def __init__(
        self,
        client: Client,
        requests: Mapping[str, SlurmSettings],
        plan: JobPlan,
        places: list[Place],
        keys: Path,
    ) -> None:
        super().__init__(client, requests)
        self._plan, self._job = plan, os.environ["SLURM_JOB_ID"]
        self._scripts = {
            kind: _write_script(request, plan, keys / f"step-{number}.sh")
            for number, (kind, request) in enumerate(requests.items())
        }
        self._places = {self._name(place): place for place in places}
        self.capacity = min(sum(p.slots for p in places if p.kind == kind) for kind in requests)
        job = find_job(self._job)
        self._deadline = time.monotonic() + job.seconds_left if job else math.inf
        self.steps: dict[str, subprocess.Popen[bytes]] = {}
        self._futile: Counter[str] = Counter()
        self._pauses = {name: Backoff(_LONGEST_PAUSE) for name in self._places}

    def maintain(self, wanted: Mapping[str, int], busy: Collection[str]) -> None:
        super().maintain(wanted, busy)
        for name in [name for name, step in self.steps.items() if step.poll() is not None]:
            self._note_end(name)
        for kind in filter(wanted.get, wanted):
            places = self._places.items()
            usable = [n for n, p in places if p.kind == kind and p.names not in self._avoided]
            if not usable:
                self.has_no_other_nodes = True
            # Only as many nodes as the runs need, since each costs a step and a prologue.
            for name in usable[: self.wanted]:
                if name not in self.steps and self._pauses[name].is_over:
                    self._start(name, self._places[name])

    def idle(self, busy: Collection[str], kind: str = "") -> list[str]:
        taken = defaultdict(list)
        for worker in busy:
            if (place := self._places.get(host_name(worker))) and place.kind != kind:
                for node in place.nodes:
                    taken[node].append(self._span(worker))

        def is_free(worker: str) -> bool:
            start, end = self._span(worker)
            nodes = self._places[host_name(worker)].nodes
            return not any(a < end and start < b for node in nodes for a, b in taken[node])

        return list(filter(is_free, super().idle(busy, kind)))

    def _span(self, worker: str) -> tuple[float, float]:
        """The fractions of its nodes between which a worker's share lies."""
        slots = (self._hosts.get(name := host_name(worker)) or self._places[name]).slots
        return slot_of(worker) / slots, (slot_of(worker) + 1) / slots

    def _start(self, name: str, place: Place) -> None:
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(TASK_SHAPE)}
        with self._log(place).open("ab") as output:
            try:
                self.steps[name] = subprocess.Popen(
                    [*_srun_on(place.nodes[0]), "bash", str(self._scripts[place.kind])],
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=output,
                    env=inherited | {STEP_NAME: name},
                    start_new_session=True,  # out of reach of Ctrl-C
                )
            except FileNotFoundError:
                raise CampaignError("srun is not on PATH, and --allocation needs it") from None
        host = Host(name, place.kind, place.slots, True, place.names, deadline=self._deadline)
        self._hosts[name] = host

    def _note_end(self, name: str) -> None:
        del self.steps[name]
        host = self._hosts.pop(name)
        self._futile[name] = 0 if host.has_worked else self._futile[name] + 1
        if host.has_worked:
            self._pauses[name].reset()
        self._pauses[name].hold()
        if self._futile[name] >= _STARTS_WITHOUT_WORK and (place := self._places.get(name)):
            self._give_up(name, f"its workers keep ending. {log_ending(self._log(place))}")

    def _give_up(self, name: str, why: str) -> None:
        if place := self._places.pop(name, None):
            if all(other.kind != place.kind for other in self._places.values()):
                raise CampaignError(f"no node is left. The last was {place.names}: {why}")
            log.warning("Node %s is left out: %s", place.names, why)

    def _host_of(self, greeting: Greeting) -> Host | None:
        return self._hosts.get(greeting.step)

    def _welcome(self, host: Host, greeting: Greeting) -> None:
        # Where Slurm does not manage the GPUs, only the node can tell how many it has.
        if each := self._requests[host.kind].gpu_count:
            host.slots = min(host.slots, greeting.gpus // each)
            if not host.slots:
                self._give_up(host.name, f"it has {greeting.gpus} GPUs, and slurm.gpus is {each}")

    def _name(self, place: Place) -> str:
        kind = f" for {quote(place.kind, safe='')}" * bool(place.kind)  # a slash begins the slot
        return f"job {self._job} on {place.nodes[0].name}{kind}"

    def _log(self, place: Place) -> Path:
        return Path(f"{self._plan.log_stem}-{self._job}-{place.nodes[0].name}.log")

    def dismiss(self, busy: Collection[str]) -> None:
        """End the steps that hold no run. The others leave when their runs are over."""
        spare = [step for name, step in self.steps.items() if name not in map(host_name, busy)]
        for step in spare:
            step.terminate()
        for step in spare:
            with suppress(subprocess.TimeoutExpired):
                step.wait(_SECONDS_TO_LEAVE)


def _srun_on(node: AllocatedNode) -> list[str]:
    # A step that names no GPUs inherits the job's request, which one task may not fit or fill.
    options = {
        "nodelist": node.name,
        "gres": node.gpus and f"gpu:{node.gpus}",
        "het-group": node.part,
    }
    return [*_SRUN.split(), *(f"--{key}={value}" for key, value in options.items() if value)]


def _write_script(request: SlurmSettings, plan: JobPlan, path: Path) -> Path:
    """It is a file, so that the trap for a failed prologue can tell its lines from others'."""
    mpi = os.environ.get("SLURM_MPI_TYPE")  # which our own srun takes out of the environment
    lines = [f"export SLURM_MPI_TYPE={shlex.quote(mpi)}"] if mpi else []
    path.touch(mode=0o600)  # the prologue may hold a secret
    path.write_bytes(os.fsencode("\n".join([*lines, *shell_lines(request, plan), ""])))
    return path


@contextmanager
def allocation_pool(
    requests: Mapping[str, SlurmSettings], plan: JobPlan, keys: Path, places: list[Place]
) -> Iterator[AllocationPool]:
    """A pool of steps that run ``plan.command``, and find the scheduler through ``keys``."""
    plan.log_stem.parent.mkdir(exist_ok=True)
    with reachable_cluster(requests, keys) as client:
        yield AllocationPool(client, requests, plan, places, keys)
