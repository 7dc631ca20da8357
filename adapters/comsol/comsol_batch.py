"""Adapter: python comsol_batch.py MODEL.mph NAME=VALUE[unit] ...

Solves the model once with these global parameters. Set COMSOL if `comsol` is not on PATH.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from itertools import islice
from pathlib import Path

LOG = Path("batch.log")
KEEP_SOLVED_MODEL = False  # it can take gigabytes a run
# Its word is "Error" only where COMSOL speaks English.
ERROR_BANNER = re.compile(rb"/\*{5}[^*/\r\n]+\*{5,}/")


def first_error():
    """The message under the log's error banner, or "". COMSOL may exit with 0 after one."""
    with LOG.open("rb") as log:
        if not any(ERROR_BANNER.search(line) for line in log):
            return ""
        lines = [line.strip() for line in islice(log, 8) if line.strip(b"/* \r\n")]
    return b" ".join(lines).decode(errors="replace") or "see batch.log"


def solve(model, parameters):
    """Run COMSOL, print its log, and return its exit status."""
    program = os.environ.get("COMSOL", "comsol")
    if not shutil.which(program):
        sys.exit(f"{program} was not found: put COMSOL's bin folder on PATH, or set COMSOL")
    LOG.unlink(missing_ok=True)
    # Without -outputfile, COMSOL overwrites the model. Without -pindex, it adds every parameter's
    # name and value to the file's name.
    command = [program, "batch", "-inputfile", model, "-outputfile", "solved.mph", "-batchlog", LOG]
    command += ["-pname", ",".join(parameters), "-plist", ",".join(parameters.values())]
    command += ["-pindex", "1"] if KEEP_SOLVED_MODEL else ["-nosave"]
    # Left alone it takes all of the machine's cores, which in a job are not all ours.
    if cores := os.environ.get("SLURM_CPUS_PER_TASK") or os.environ.get("SLURM_CPUS_ON_NODE"):
        command += ["-np", cores]
    # Runs that share these folders, as they do by default, get in each other's way.
    with tempfile.TemporaryDirectory(prefix="comsol-") as scratch:
        for option in ("tmpdir", "prefsdir", "recoverydir", "configuration", "data"):
            (Path(scratch) / option).mkdir()
            command += [f"-{option}", Path(scratch) / option]
        status = subprocess.run(command).returncode
    # Licence messages go to the log, and retry_on looks at what this script prints.
    if LOG.exists():
        with LOG.open("rb") as log:
            shutil.copyfileobj(log, sys.stdout.buffer)
    # The probe table then holds the steps so far, which are no result.
    if LOG.exists() and (error := first_error()):
        sys.exit(f"COMSOL stopped with an error: {error}")
    return status if status >= 0 else 128 - status


if __name__ == "__main__":
    sys.exit(solve(sys.argv[1], dict(pair.split("=", 1) for pair in sys.argv[2:])))
