"""Who gets which environment variables.

The solver gets the user's environment and whatever the prologue adds, as in a job of the user's
own. A job that we submit gets nothing that describes the job that we are in. Our own Python gets
the interpreter and loader settings with which it is known to start, whatever the prologue sets.
"""

import json
import os
import re
import shlex

from hpcrobust.cluster.directives import directives_of, option_in

# Slurm lists a job's GPUs in these, for NVIDIA, AMD, OpenCL and Intel.
GPU_LISTS = (
    "CUDA_VISIBLE_DEVICES",
    "ROCR_VISIBLE_DEVICES",
    "GPU_DEVICE_ORDINAL",
    "ZE_AFFINITY_MASK",
)
# Slurm and MPI set variables of these families in every job, and users set some of them too.
_JOB_FAMILIES = ("SLURM_", "SLURMD_", "SRUN_", "PMI_", "PMIX_", "TMPDIR", *GPU_LISTS)
# Those that the srun manual lists as input and not as output, and those that say where Slurm is.
_INPUTS = re.compile(
    r"SLURM_(CONF|CONF_SERVER|JWT|CLUSTERS|MPI_TYPE|ACCOUNT|PARTITION|QOS|RESERVATION|WCKEY|HINT"
    r"|BCAST\w*|COMPRESS|SEND_LIBS|DEBUG\w*|DISABLE_STATUS|EXACT|EXCLUSIVE|OVERLAP|EXIT_\w+|WAIT"
    r"|KILL_BAD_EXIT|NO_KILL|LABELIO|UNBUFFEREDIO|STD\w+MODE|RESV_PORTS|(TASK_)?(PRO|EPI)LOG"
    r"|PMIX_(DIRECT_CONN\w*|FENCE|TIMEOUT)|PMI_KVS_NO_DUP_KEYS)"
    r"|SRUN_(EXPORT_ENV|CONTAINER)|PMI_(FANOUT\w*|TIME)|PMIX_MCA_\w+"
)
# The user's own values in those families, which tell them from the controller job's.
_USERS_VALUES = "HPCROBUST_USER_SETTINGS"
# Any SBATCH_* overrides a script. These are kept as the user's defaults, where it is silent.
_DEFAULTS = {f"SBATCH_{key.upper()}": key for key in ("account", "partition", "qos", "reservation")}
# These would change what a query prints or which jobs it matches.
_QUERY_SETTINGS = ("SQUEUE_", "SCANCEL_", "SINFO_", "SLURM_TIME_FORMAT", "SLURM_CLUSTERS")

_INTERPRETER_FAMILIES = ("PYTHON", "LD_")
# Those that decide whether Python starts. No other value goes into a script: it may be a secret.
_NEEDED_TO_START = re.compile(
    r"PYTHON(PATH|HOME|PLATLIBDIR|USERBASE|NOUSERSITE|UTF8|PYCACHEPREFIX|DONTWRITEBYTECODE)"
    r"|LD_(LIBRARY_PATH|PRELOAD)"
)
_SET_ASIDE = "HPCROBUST_SOLVER_"  # alone, it says that a swap was made
_own_settings: dict[str, str] | None = None  # once the solver's have taken their place


def for_slurm_command(program: str, script: str = "") -> dict[str, str]:
    """The environment of one of Slurm's commands, which sbatch hands on to the job."""
    environment = dict(os.environ)
    if "SLURM_JOB_ID" in environment:
        environment = json.loads(environment.get(_USERS_VALUES, "{}")) | {
            name: value
            for name, value in environment.items()
            if not name.startswith(_JOB_FAMILIES) or _INPUTS.fullmatch(name)
        }
    if program != "sbatch":
        return {k: v for k, v in environment.items() if not k.startswith(_QUERY_SETTINGS)}
    users = {name: value for name, value in environment.items() if name.startswith(_JOB_FAMILIES)}
    directives = directives_of(script)
    return {
        name: value
        for name, value in (environment | {_USERS_VALUES: json.dumps(users)}).items()
        if not name.startswith("SBATCH_")
        or (name in _DEFAULTS and option_in(directives, _DEFAULTS[name]) is None)
    }


def lines_before_own_python() -> list[str]:
    """Shell lines that set the prologue's interpreter settings aside, and put ours in place."""
    names = " ".join(f"$(compgen -e {family})" for family in _INTERPRETER_FAMILIES)
    own = _interpreter_settings() if _own_settings is None else _own_settings
    own = {name: value for name, value in own.items() if _NEEDED_TO_START.fullmatch(name)}
    return [
        f'for name in {names}; do export "{_SET_ASIDE}$name=${{!name}}"; unset "$name"; done',
        shlex.join(["export", f"{_SET_ASIDE}=1", *(f"{k}={v}" for k, v in sorted(own.items()))]),
    ]


def for_own_python() -> dict[str, str]:
    """The environment in which to start another of our Python processes."""
    if _own_settings is None:
        return dict(os.environ)
    solvers = _interpreter_settings()
    rest = {name: value for name, value in os.environ.items() if name not in solvers}
    aside = {_SET_ASIDE + name: value for name, value in solvers.items()}
    return rest | aside | _own_settings | {_SET_ASIDE: "1"}


def restore_solver_settings() -> None:
    """Undo the swap for the programs that this process starts. It has itself read its settings."""
    global _own_settings
    if os.environ.pop(_SET_ASIDE, None):
        _own_settings = {name: os.environ.pop(name) for name in _interpreter_settings()}
        for name in [name for name in os.environ if name.startswith(_SET_ASIDE)]:
            os.environ[name.removeprefix(_SET_ASIDE)] = os.environ.pop(name)


def _interpreter_settings() -> dict[str, str]:
    return {
        name: value
        for name, value in os.environ.items()
        if name.startswith(_INTERPRETER_FAMILIES) and name.isidentifier()
    }
