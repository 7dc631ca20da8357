"""Looking at the test Slurm, and acting on it as its other users and its operators would."""

import os
import shlex
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest
from tools import require
from toy import HPCROBUST, wait_until

CLIENTS = ("sbatch", "squeue", "scancel", "scontrol", "sinfo")
TEST_CLUSTER = Path(__file__).parents[1] / "slurm" / "test-cluster"


@contextmanager
def running_cluster(*prefix):
    """A real Slurm on 127.0.0.1, started through the command ``prefix``. Yields its slurm.conf."""
    for program in ("slurmctld", "slurmd", "sbatch", "munged"):
        require(program)
    folder = tempfile.mkdtemp(prefix="slurm-", dir="/tmp")  # its sockets need a short path
    try:
        up = subprocess.run([*prefix, TEST_CLUSTER, "up", folder], capture_output=True, text=True)
        if up.returncode:
            stop = pytest.fail if os.environ.get("HPCROBUST_REQUIRE_TOOLS") else pytest.skip
            stop(f"the test cluster does not start here: {up.stderr}")
        yield f"{folder}/slurm.conf"
    finally:
        subprocess.run([*prefix, TEST_CLUSTER, "down", folder], capture_output=True)
        shutil.rmtree(folder, ignore_errors=True)


def slurm_says(*words):
    return subprocess.run(words, capture_output=True, text=True, check=True).stdout


def queue(*filters):
    """The ids of the jobs in the queue."""
    return slurm_says("squeue", "--noheader", "--format=%i", *filters).split()


def occupy_all_nodes(command, partition="high"):
    """Queue a job on every core. In "high" it preempts all others."""
    options = ["--parsable", f"--partition={partition}", "--nodes=4", "--exclusive"]
    return slurm_says("sbatch", *options, "--output=/dev/null", f"--wrap={command}").strip()


def allocate(toy, *options, words=("run", "study.toml")):
    command = shlex.join([HPCROBUST, *words, *["--allocation"] * (words[0] == "run")])
    place = [f"--chdir={toy.directory}", "--output=output"]
    return slurm_says("sbatch", "--parsable", *place, *options, f"--wrap={command}").strip()


def wait_for_end(job):
    wait_until(lambda: job not in queue(), "the allocation to end")


def cancel_everything():
    def is_empty():
        if jobs := queue():
            subprocess.run(["scancel", "--quiet", *jobs])
        return not jobs

    wait_until(is_empty, "an empty queue")


def unrelated_job(*options):
    """Queue a job of the same user that has nothing to do with any campaign."""
    return slurm_says("sbatch", "--parsable", "-o/dev/null", *options, "--wrap=sleep 600").strip()


class StandIns:
    """Scripts that come before Slurm's commands on the PATH, and note every call."""

    def __init__(self, folder):
        self.folder = folder
        self._real = {name: shutil.which(name) for name in CLIENTS}
        folder.mkdir()
        (folder / "calls").touch()
        for name in CLIENTS:
            self.put(name)

    def put(self, name, code=""):
        """``code`` may exit, or go on to the command ``$real``. ``$here`` is for its own files."""
        lines = [f"real={self._real[name]} here={self.folder}", f'echo "{name} $*" >>$here/calls']
        path = self.folder / name
        path.write_text("\n".join(["#!/bin/bash", *lines, code, 'exec $real "$@"']))
        path.chmod(0o755)

    def on_submit(self, code):
        self.put("sbatch", f"if [[ $* != *--test-only* ]]; then\n{code}\nfi")

    def calls(self, name=""):
        lines = (self.folder / "calls").read_text().splitlines()
        return [line for line in lines if line.startswith(name) and "--test-only" not in line]
