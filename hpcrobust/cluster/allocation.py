"""The Slurm allocation that this process runs in, and how many runs fit on its nodes."""

import math
import os
import re
from typing import NamedTuple

from hpcrobust.cluster.commands import call
from hpcrobust.cluster.request import worker_request
from hpcrobust.errors import InputError
from hpcrobust.study import Study
from hpcrobust.study.slurm import SlurmSettings


class Place(NamedTuple):
    """The nodes that one host looks after. It runs on the first of them."""

    nodes: tuple[str, ...]
    slots: int


def is_in_allocation() -> bool:
    return all(name in os.environ for name in ("SLURM_JOB_ID", "SLURM_JOB_NODELIST"))


def places_in_allocation(study: Study) -> list[Place]:
    """Where the study's runs can go. Raises ``InputError`` if there is no such place."""
    if not is_in_allocation():
        raise InputError(
            "--allocation runs the solver on the nodes of your own Slurm job, and this is none. "
            "Run the command inside `sbatch` or `salloc`, or use `hpcrobust run --slurm`"
        )
    request = worker_request(study)
    size = request.nodes or 1
    names = call("scontrol", "show", "hostnames", os.environ["SLURM_JOB_NODELIST"]).split()
    cpus = dict(zip(names, _cpu_counts(), strict=False))
    fits = {name: _runs_that_fit(request, count) for name, count in cpus.items()}
    nodes = [name for name, runs in fits.items() if runs]
    if len(nodes) < size:
        have = f"{len(names)} nodes with up to {max(cpus.values(), default=0)} cores"
        problem = f"one run's nodes, tasks, cores and memory do not fit in this allocation's {have}"
        raise study.mistake("slurm", problem)
    if size > 1:
        starts = range(0, len(nodes) - size + 1, size)
        return [Place(tuple(nodes[start : start + size]), 1) for start in starts]
    most = math.inf
    if "runs_per_job" in request.model_fields_set:
        most = request.runs_per_job
    elif "workers" in study.run.model_fields_set and not request.cores:
        # With no word on cores, the few runs that are wanted share the whole allocation.
        levels = range(1, max(fits.values()) + 1)
        enough = (n for n in levels if sum(min(n, f) for f in fits.values()) >= study.run.workers)
        most = next(enough, most)
    return [Place((name,), int(min(fits[name], most))) for name in nodes]


def _cpu_counts() -> list[int]:
    """Slurm writes 16, 16, 16 and 8 as ``16(x3),8``."""
    groups = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_JOB_CPUS_PER_NODE", ""))
    return [int(count) for count, times in groups for _ in range(int(times or 1))]


def _runs_that_fit(request: SlurmSettings, cpus: int) -> int:
    cores = (request.cores or 1) * math.ceil((request.tasks or 1) / (request.nodes or 1))
    needed = request.memory or cores * (request.memory_per_cpu or 0)
    per_node, per_cpu = (int(os.environ.get(f"SLURM_MEM_PER_{u}") or 0) for u in ("NODE", "CPU"))
    memory = per_node or cpus * per_cpu  # 0 where Slurm does not count it
    return min(cpus // cores, memory // needed) if memory and needed else cpus // cores
