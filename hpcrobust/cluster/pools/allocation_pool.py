"""Workers inside the user's own allocation: one step of srun on each node, and no sbatch."""

import logging
import os
import shlex
import subprocess
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from distributed import Client

from hpcrobust.cluster.allocation import AllocatedNode, Place
from hpcrobust.cluster.commands import Backoff
from hpcrobust.cluster.contact import Greeting, host_name
from hpcrobust.cluster.pools.hosts import Host, HostPool, reachable_cluster
from hpcrobust.cluster.scripts import JobPlan, log_ending, shell_lines
from hpcrobust.cluster.shares import TASK_SHAPE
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
    """Starts a host on each place, and starts it again if it ends."""

    def __init__(
        self,
        client: Client,
        request: SlurmSettings,
        plan: JobPlan,
        places: list[Place],
        script: Path,
    ) -> None:
        super().__init__(client, request)
        self._plan, self._script, self._job = plan, script, os.environ["SLURM_JOB_ID"]
        self._places = {self._name(place.nodes[0].name): place for place in places}
        self.capacity = sum(place.slots for place in places)
        self.steps: dict[str, subprocess.Popen[bytes]] = {}
        self._futile: Counter[str] = Counter()
        self._pauses = {name: Backoff(_LONGEST_PAUSE) for name in self._places}

    def maintain(self, wanted: int, busy: Collection[str]) -> None:
        super().maintain(wanted, busy)
        for name in [name for name, step in self.steps.items() if step.poll() is not None]:
            self._note_end(name)
        usable = {n: p for n, p in self._places.items() if p.names not in self._avoided}
        if not usable:
            self.has_no_other_nodes = True
        # Only as many nodes as the runs need, since each costs a step and a prologue.
        for name, place in list(usable.items())[:wanted]:
            if name not in self.steps and self._pauses[name].is_over:
                self._start(name, place)

    def _start(self, name: str, place: Place) -> None:
        with self._log(name).open("ab") as output:
            try:
                self.steps[name] = subprocess.Popen(
                    [*_srun_on(place.nodes[0]), "bash", str(self._script)],
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=output,
                    env={k: v for k, v in os.environ.items() if not k.startswith(TASK_SHAPE)},
                    start_new_session=True,  # out of reach of Ctrl-C
                )
            except FileNotFoundError:
                raise CampaignError("srun is not on PATH, and --allocation needs it") from None
        self._hosts[name] = Host(name, place.slots, True, place.names)

    def _note_end(self, name: str) -> None:
        del self.steps[name]
        host = self._hosts.pop(name)
        self._futile[name] = 0 if host.has_worked else self._futile[name] + 1
        if host.has_worked:
            self._pauses[name].reset()
        self._pauses[name].hold()
        if self._futile[name] >= _STARTS_WITHOUT_WORK:
            self._give_up(name, f"its workers keep ending. {log_ending(self._log(name))}")

    def _give_up(self, name: str, why: str) -> None:
        if place := self._places.pop(name, None):
            if not self._places:
                raise CampaignError(f"no node is left. The last was {place.names}: {why}")
            log.warning("Node %s is left out: %s", place.names, why)

    def _host_of(self, greeting: Greeting) -> Host | None:
        return self._hosts.get(self._name(greeting.node)) if greeting.job == self._job else None

    def _welcome(self, host: Host, greeting: Greeting) -> None:
        # Where Slurm does not manage the GPUs, only the node can tell how many it has.
        if each := self._request.gpu_count:
            host.slots = min(host.slots, greeting.gpus // each)
            if not host.slots:
                self._give_up(host.name, f"it has {greeting.gpus} GPUs, and slurm.gpus is {each}")

    def _name(self, node: str) -> str:
        return f"job {self._job} on {node}"

    def _log(self, name: str) -> Path:
        return Path(f"{self._plan.log_stem}-{self._job}-{name.rpartition(' ')[2]}.log")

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
    request: SlurmSettings, plan: JobPlan, keys: Path, places: list[Place]
) -> Iterator[AllocationPool]:
    """A pool of steps that run ``plan.command``, and find the scheduler through ``keys``."""
    plan.log_stem.parent.mkdir(exist_ok=True)
    with reachable_cluster(request.interface, keys) as client:
        script = _write_script(request, plan, keys / "step.sh")
        yield AllocationPool(client, request, plan, places, script)
