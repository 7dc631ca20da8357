"""One run's share of a job or an allocation that hosts several runs at once."""

import os
from contextlib import suppress
from pathlib import Path
from typing import TypedDict

from hpcrobust.cluster.environment import GPU_LISTS
from hpcrobust.study.slurm import SlurmSettings

# These shape a job's or a step's tasks. Left in place, they would shape a nested srun as well.
TASK_SHAPE = (
    *("SLURM_NTASKS", "SLURM_NPROCS", "SLURM_CPUS_PER_TASK", "SRUN_CPUS_PER_TASK"),
    *("SLURM_CPUS_PER_GPU", "SLURM_TRES_", "SLURM_CPU_BIND", "SLURM_DISTRIBUTION", "SLURM_EXACT"),
    *("SLURM_OVERLAP", "SLURM_GPUS", "SLURM_GPU_BIND", "SLURM_STEP", "SLURM_PROCID"),
    *("SLURM_LOCALID", "SLURM_HOSTFILE"),
)


class RunShare(TypedDict):
    """Share number ``index`` of the ``count`` on a node, and what one run asks for."""

    index: int
    count: int
    nodes: str  # Slurm's names, with commas between them
    tasks: int
    cores: int
    gpus: int
    memory: int | None
    memory_per_cpu: int | None


def describe_share(request: SlurmSettings, index: int, count: int, nodes: str) -> RunShare:
    return RunShare(
        index=index,
        count=count,
        nodes=nodes,
        tasks=request.tasks or request.nodes or 1,
        cores=request.cores or 1,
        gpus=request.gpu_count,
        memory=request.memory,
        memory_per_cpu=request.memory_per_cpu,
    )


def count_gpus() -> int:
    """How many GPUs Slurm has given to this process."""
    return max(len(_listed(name)) for name in GPU_LISTS)


def confine_to(share: RunShare) -> None:
    """Keep this process, and the solver that it starts, to a share's cores and GPUs."""
    index, count = share["index"], share["count"]
    # All of the job's cores are dealt out, since a whole node may have more than were asked for.
    if hasattr(os, "sched_setaffinity"):
        cpus = sorted(os.sched_getaffinity(0), key=_place_of)
        if each := len(cpus) // count:
            os.sched_setaffinity(0, cpus[index * len(cpus) // count :][:each])
    first, gpus = index * count_gpus() // count, share["gpus"] or count_gpus() // count
    for name in GPU_LISTS:
        if own := _listed(name)[first : first + gpus]:
            os.environ[name] = ",".join(own)
    _describe_to_srun(share, gpus)
    # Open MPI would bind the ranks of every run to the node's first cores.
    if count > 1:
        os.environ.setdefault("OMPI_MCA_hwloc_base_binding_policy", "none")


def _describe_to_srun(share: RunShare, gpus: int) -> None:
    """Make the solver's own srun or mpirun see a job of one run's size."""
    for name in [name for name in os.environ if name.startswith(TASK_SHAPE)]:
        del os.environ[name]
    nodes, tasks, cores = share["nodes"].count(",") + 1, share["tasks"], share["cores"]
    per_node = [tasks // nodes + (number < tasks % nodes) for number in range(nodes)]
    values: dict[str, object] = {
        "SLURM_EXACT": 1,  # or the first step would take all the cores, and the others would wait
        "SLURM_TASKS_PER_NODE": ",".join(map(str, per_node)),
        "SLURM_JOB_CPUS_PER_NODE": ",".join(str(count * cores) for count in per_node),
        "SLURM_CPUS_ON_NODE": per_node[0] * cores,
        **dict.fromkeys(("SLURM_NTASKS", "SLURM_NPROCS"), tasks),
        **dict.fromkeys(("SLURM_CPUS_PER_TASK", "SRUN_CPUS_PER_TASK"), cores),
        **dict.fromkeys(("SLURM_JOB_NUM_NODES", "SLURM_NNODES"), nodes),
        **dict.fromkeys(("SLURM_JOB_NODELIST", "SLURM_NODELIST"), share["nodes"]),
    }
    if gpus:
        values |= {"SLURM_GRES": f"gpu:{gpus}", "SLURM_GPUS_ON_NODE": gpus}
    if os.environ.get("SLURM_JOB_NODELIST", share["nodes"]) != share["nodes"]:
        values["SLURM_HOSTFILE"] = _host_file(share["nodes"].split(","), per_node, cores)
    whole = os.environ.pop("SLURM_MEM_PER_NODE", "")
    memory = share["memory"] or (whole.isdecimal() and int(whole) // share["count"])
    if size := share["memory_per_cpu"] or memory:
        for unit in ("CPU", "GPU"):  # srun refuses two ways of asking for memory
            os.environ.pop(f"SLURM_MEM_PER_{unit}", None)
        values["SLURM_MEM_PER_CPU" if share["memory_per_cpu"] else "SLURM_MEM_PER_NODE"] = size
    os.environ.update({name: str(value) for name, value in values.items()})


def _host_file(nodes: list[str], tasks: list[int], cores: int) -> str:
    """A file that lasts as long as this process. Without it, srun takes any node of the job."""
    lines = [f"{node}\n" * count for node, count in zip(nodes, tasks, strict=True)]
    # srun reads a line for each task, and the solver may start a task on each of its cores.
    os.write(file := os.memfd_create("hosts"), "".join(lines * cores).encode())
    return f"/proc/{os.getpid()}/fd/{file}"


def _listed(name: str) -> list[str]:
    return [item for item in os.environ.get(name, "").split(",") if item not in ("", "NoDevFiles")]


def _place_of(cpu: int) -> tuple[int, ...]:
    """Sorts the hardware threads of one core together, and the cores of one socket."""
    topology = Path(f"/sys/devices/system/cpu/cpu{cpu}/topology")
    with suppress(OSError, ValueError):
        return *(int((topology / n).read_text()) for n in ("physical_package_id", "core_id")), cpu
    return 0, cpu, cpu
