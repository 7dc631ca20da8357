"""Prologues and environment variables, in a real shell. None of this needs a Slurm."""

import os
import subprocess
import sys

import pytest

from hpcrobust.cluster.environment import for_slurm_command
from hpcrobust.cluster.jobqueue import worker_script
from hpcrobust.cluster.scripts import PROLOGUE_FAILED, JobPlan
from hpcrobust.study.slurm import SlurmSettings


def run_job(folder, prologue, command=("echo", "it ran")):
    script = worker_script(SlurmSettings(prologue=prologue), JobPlan("x", folder, folder, command))
    (folder / "job").write_text(script)
    (folder / "sloppy.sh").write_text("false\nexport LOADED=1\n")
    return subprocess.run(["bash", folder / "job"], capture_output=True, text=True)


@pytest.mark.parametrize(
    "prologue",
    [
        ["module() { return 1; }", "module load absent", "export A=1"],
        ["export A=1\nno-such-command\nexport B=1"],
        ["source absent.sh"],
        ["source absent.sh && export A=1", "true"],
    ],
)
def test_a_failed_prologue_stops_the_job_and_says_so(tmp_path, prologue):
    done = run_job(tmp_path, prologue)
    assert (bool(done.returncode), done.stdout, PROLOGUE_FAILED in done.stderr) == (True, "", True)


@pytest.mark.parametrize(
    "prologue",
    [
        ["source sloppy.sh", "[[ $LOADED ]]"],
        ["[ -f absent.sh ] && source absent.sh"],
        ["module() { false; true; }", "module purge && module load x"],
        ["no-such-command || true"],
        ["if false; then", "exit 1", "fi"],
        ["set -euo pipefail"],
    ],
)
def test_an_ordinary_prologue_goes_through(tmp_path, prologue):
    assert run_job(tmp_path, prologue).stdout == "it ran\n"


@pytest.mark.parametrize("line", ["false --key hush", "KEY=hush false", "cd absent && KEY=hush"])
def test_no_secret_gets_into_a_log_or_from_the_environment_into_a_script(
    tmp_path, monkeypatch, line
):
    monkeypatch.setenv("PYTHON_INDEX_TOKEN", "private")
    monkeypatch.setenv("LD_API_KEY", "private")
    done = run_job(tmp_path, [line])
    assert (PROLOGUE_FAILED in done.stderr, "hush" in done.stderr) == (True, False)
    assert "private" not in (tmp_path / "job").read_text()
    assert run_job(tmp_path, [], ["printenv", "HPCROBUST_SOLVER_LD_API_KEY"]).stdout == "private\n"


@pytest.mark.parametrize("name", ["PYTHONPATH", "PYTHONHOME", "LD_LIBRARY_PATH"])
def test_the_prologues_interpreter_settings_reach_only_the_solver(tmp_path, name):
    (tmp_path / "vendor").mkdir()
    for file in ("json.py", "libm.so.6", "libz.so.1"):
        (tmp_path / "vendor" / file).write_text("built for something else")
    inner = f"e.restore_solver_settings(); print(os.environ['{name}'])"
    start = "import json, zlib, os, subprocess, sys, hpcrobust.cluster.environment as e; "
    outer = f"e.restore_solver_settings(); subprocess.run([sys.executable, '-c', {start + inner!r}]"
    command = [sys.executable, "-c", f"{start}{outer}, env=e.for_own_python())"]
    done = run_job(tmp_path, [f"export {name}={tmp_path}/vendor"], command)
    assert (done.stdout, done.stderr) == (f"{tmp_path}/vendor\n", "")


def test_a_workers_job_gets_the_users_settings_and_none_of_the_controllers_job(monkeypatch):
    users = {"SLURM_MPI_TYPE": "pmi2", "SLURM_CPU_BIND": "cores", "TMPDIR": "/scratch", "A": "1"}
    monkeypatch.setattr(os, "environ", users)
    job = {"SLURM_JOB_ID": "7", "SLURM_NTASKS": "1", "SLURM_CPU_BIND": "quiet", "TMPDIR": "/job/7"}
    job |= {"CUDA_VISIBLE_DEVICES": "1", "ZE_AFFINITY_MASK": "1"}
    monkeypatch.setattr(os, "environ", for_slurm_command("sbatch") | job)
    passed_on = for_slurm_command("sbatch")
    assert {k: v for k, v in passed_on.items() if not k.startswith("HPCROBUST")} == users
    # In a job of the user's own there is only the manual to go by.
    monkeypatch.setattr(os, "environ", users | job)
    assert for_slurm_command("squeue") == {"SLURM_MPI_TYPE": "pmi2", "A": "1"}


@pytest.mark.parametrize(("line", "kept"), [("-p low", "ACCOUNT"), ("--account x", "PARTITION")])
def test_the_study_wins_over_sbatch_variables(monkeypatch, line, kept):
    monkeypatch.setattr(os, "environ", dict.fromkeys(("SBATCH_PARTITION", "SBATCH_ACCOUNT"), "a"))
    passed_on = for_slurm_command("sbatch", f"#!/bin/bash\n#SBATCH {line}\n")
    assert [name for name in passed_on if name.startswith("SBATCH")] == [f"SBATCH_{kept}"]
