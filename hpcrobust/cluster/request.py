"""The jobs that a study asks for, once its site file and the defaults are applied."""

import math
from pathlib import Path
from typing import Any

from hpcrobust.errors import InputError
from hpcrobust.study import Study
from hpcrobust.study.slurm import JobRequest, SlurmSettings
from hpcrobust.study.toml_file import read_toml

_CONTROLLER_MEBIBYTES = 2048
_MEMORY_KEYS = ("memory", "memory_per_cpu")


def worker_request(study: Study) -> SlurmSettings:
    """The study's [slurm] table, laid over that of its site file."""
    if not study.slurm.site:
        return study.slurm
    path = _site_file(study)
    try:
        site = read_toml(path)
    except InputError as error:
        raise study.mistake("slurm.site", str(error)) from None
    if site.keys() != {"slurm"}:
        raise InputError(f"{path}: a site file holds a [slurm] table and nothing else")
    # Checked as part of a study, so that a mistake is worded as usual and names the site file.
    shared = Study({**study.to_dict(), **site}, study.directory, path).slurm
    if shared.site:
        raise InputError(f"{path}: slurm.site: a site file cannot name another")
    controller = _overlay(shared.controller, study.slurm.controller)
    merged = _overlay(shared, study.slurm)
    merged["controller"] = shared.controller.model_copy(update=controller)
    request = shared.model_copy(update=merged)
    if request.runs_per_job > 1 and (request.nodes or 1) > 1:
        problem = f"cannot go with nodes above 1, and {path.name} sets one of the two"
        raise study.mistake("slurm.runs_per_job", problem)
    return request


def worker_requests(study: Study) -> dict[str, SlurmSettings]:
    """The request of each kind of worker. That of the [slurm] table itself is called ""."""
    base, requests = worker_request(study), {}
    for name, part in study.components.items():
        for position, step in enumerate(part.simulator.sequence):
            request = base.model_copy(update=_overlay(base, step.slurm))
            key = study.key_of(name) + f".steps.{step.name}" * bool(step.name)
            if request.runs_per_job > 1 and (request.nodes or 1) > 1:
                problem = "needs runs_per_job = 1, since it has nodes above 1"
                raise study.mistake(f"{key}.slurm", problem)
            if step.checkpoint and step.checkpoint.before >= (request.walltime or math.inf):
                raise study.mistake(f"{key}.checkpoint.before", "should be less than the walltime")
            requests[kind_of(study, name, position)] = request
    return requests


def kind_of(study: Study, component: str, position: int) -> str:
    """The kind of worker that a solver's step needs. Those with equal requests share one."""
    steps = study.components[component].simulator.sequence
    first = next(step for step in steps if step.slurm == steps[position].slurm)
    return f"{component}.{first.name}" if study.is_system and first.name else first.name


def with_site_prologue(study: Study, *, required: bool = True) -> Study:
    """The study with its site file's prologue, which may be what provides the solver.

    Unless it is ``required``, a site file that is not on this machine is passed over.
    """
    if not (required or _site_file(study).exists()):
        return study
    return study.updated("slurm", prologue=worker_request(study).prologue)


def controller_request(worker: SlurmSettings) -> JobRequest:
    """The controller's job. What [slurm.controller] leaves out follows from the worker's."""
    defaults: dict[str, Any] = {"cores": 1}
    defaults |= {key: getattr(worker, key) for key in ("partition", "account", "qos", "prologue")}
    if not (worker.controller.memory or worker.controller.memory_per_cpu):
        # Some sites refuse one way of asking for memory, or both, so follow the worker's.
        defaults |= {key: _CONTROLLER_MEBIBYTES for key in _MEMORY_KEYS if getattr(worker, key)}
    given = worker.controller.model_fields_set
    return worker.controller.model_copy(update={k: defaults[k] for k in defaults.keys() - given})


def _site_file(study: Study) -> Path:
    return study.directory / Path(study.slurm.site or "").expanduser()


def _overlay(below: JobRequest, above: JobRequest) -> dict[str, Any]:
    keys = {key: getattr(above, key) for key in above.model_fields_set}
    if keys.keys() & _MEMORY_KEYS:
        keys |= {key: getattr(above, key) for key in _MEMORY_KEYS}
    for key in keys.keys() & {"prologue", "directives"}:
        keys[key] = getattr(below, key) + keys[key]
    return keys
