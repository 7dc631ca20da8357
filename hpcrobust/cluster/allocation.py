"""The Slurm allocation that this process runs in, and how many runs fit on its nodes."""

import math
import os
import re
from collections import defaultdict
from typing import NamedTuple

from hpcrobust.cluster.commands import call, patiently
from hpcrobust.cluster.request import worker_requests
from hpcrobust.errors import InputError
from hpcrobust.study import Study
from hpcrobust.study.slurm import SlurmSettings

# A job's details read "Nodes=n[1-2] CPU_IDs=0-7 Mem=900 GRES=gpu:a100:2(IDX:0-1)"
_DETAILS = re.compile(r"^ +Nodes=(\S+) CPU_IDs=\S+ Mem=(\d+) GRES=(.*)", re.M)
_GPUS = re.compile(r"(?:^|,)gpu[^,(]*?(?::(?=\d+\(IDX)|\(CNT:)(\d+)")


class AllocatedNode(NamedTuple):
    """What the allocation has of one node."""

    name: str
    cpus: int
    memory: int  # 0 where Slurm does not count it
    gpus: int
    part: int  # of a heterogeneous job


class Place(NamedTuple):
    """The nodes that one host looks after. It runs on the first of them."""

    nodes: tuple[AllocatedNode, ...]
    slots: int
    kind: str  # of worker

    @property
    def names(self) -> str:
        return ",".join(node.name for node in self.nodes)


def is_in_allocation() -> bool:
    return all(name in os.environ for name in ("SLURM_JOB_ID", "SLURM_JOB_NODELIST"))


def places_in_allocation(study: Study) -> list[Place]:
    """Where the study's runs can go. Raises ``InputError`` if a kind of worker has no place."""
    if not is_in_allocation():
        raise InputError(
            "--allocation runs the solver on the nodes of your own Slurm job, and this is none. "
            "Run the command inside `sbatch` or `salloc`, or use `hpcrobust run --slurm`"
        )
    nodes, requests = _nodes(), worker_requests(study).items()
    return [place for kind, request in requests for place in _places(study, kind, request, nodes)]


def _places(
    study: Study, kind: str, request: SlurmSettings, everything: list[AllocatedNode]
) -> list[Place]:
    size = request.nodes or 1
    # A solver's own srun reaches only the first part of a heterogeneous job.
    usable = [node for node in everything if not (node.part and (request.tasks or size > 1))]
    fits = {node: runs for node in usable if (runs := _runs_that_fit(request, node))}
    if len(nodes := list(fits)) < size:
        have = f"{len(usable)} nodes with up to {max((n.cpus for n in usable), default=0)} cores"
        problem = f"one run's nodes, tasks, cores and memory do not fit in this allocation's {have}"
        raise study.mistake("slurm", problem)
    if size > 1:
        starts = range(0, len(nodes) - size + 1, size)
        return [Place(tuple(nodes[start : start + size]), 1, kind) for start in starts]
    most = math.inf
    if "runs_per_job" in request.model_fields_set:
        most = request.runs_per_job
    elif "workers" in study.run.model_fields_set and not request.cores:
        # With no word on cores, the few runs that are wanted share the whole allocation.
        levels = range(1, max(fits.values()) + 1)
        enough = (n for n in levels if sum(min(n, f) for f in fits.values()) >= study.run.workers)
        most = next(enough, most)
    return [Place((node,), int(min(fits[node], most)), kind) for node in nodes]


def _nodes() -> list[AllocatedNode]:
    """Only scontrol tells memory and GPUs by node, however the user has asked for them."""
    job = patiently(
        lambda: call("scontrol", "--details", "show", "job", os.environ["SLURM_JOB_ID"])
    )
    held: dict[str, tuple[int, int]] = defaultdict(lambda: (0, 0))
    for hosts, memory, gres in _DETAILS.findall(job):
        held |= dict.fromkeys(_expand(hosts), (int(memory), sum(map(int, _GPUS.findall(gres)))))
    parts = [f"_HET_GROUP_{part}" for part in range(int(os.environ.get("SLURM_HET_SIZE", 0)))]
    nodes: dict[str, AllocatedNode] = {}
    for part, suffix in enumerate(parts or [""]):
        names = _expand(os.environ[f"SLURM_JOB_NODELIST{suffix}"])
        counts = _cpu_counts(os.environ.get(f"SLURM_JOB_CPUS_PER_NODE{suffix}", ""))
        for name, cpus in zip(names, counts, strict=False):
            nodes.setdefault(name, AllocatedNode(name, cpus, *held[name], part))
    return list(nodes.values())


def _expand(hosts: str) -> list[str]:
    return call("scontrol", "show", "hostnames", hosts).split()


def _cpu_counts(text: str) -> list[int]:
    """Slurm writes 16, 16, 16 and 8 as ``16(x3),8``."""
    groups = re.findall(r"(\d+)(?:\(x(\d+)\))?", text)
    return [int(count) for count, times in groups for _ in range(int(times or 1))]


def _runs_that_fit(request: SlurmSettings, node: AllocatedNode) -> int:
    cores = (request.cores or 1) * math.ceil((request.tasks or 1) / (request.nodes or 1))
    memory = request.memory or cores * (request.memory_per_cpu or 0)
    needs = ((node.cpus, cores), (node.memory, memory), (node.gpus, request.gpu_count))
    return min(has // each for has, each in needs if has and each)
