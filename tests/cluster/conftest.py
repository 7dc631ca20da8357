import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest
from queues import cancel_everything
from tools import require
from toy import toy  # noqa: F401

TEST_CLUSTER = Path(__file__).parents[2] / "slurm" / "test-cluster"


@pytest.fixture(scope="session")
def slurm_conf():
    """A real Slurm on 127.0.0.1. Each pytest process has its own, so none sees another's jobs."""
    for program in ("slurmctld", "slurmd", "sbatch", "munged"):
        require(program)
    folder = tempfile.mkdtemp(prefix="slurm-", dir="/tmp")  # its sockets need a short path
    try:
        up = subprocess.run([TEST_CLUSTER, "up", folder], capture_output=True, text=True)
        if up.returncode:
            stop = pytest.fail if os.environ.get("HPCROBUST_REQUIRE_TOOLS") else pytest.skip
            stop(f"the test cluster does not start here: {up.stderr}")
        yield f"{folder}/slurm.conf"
    finally:
        subprocess.run([TEST_CLUSTER, "down", folder], capture_output=True)
        shutil.rmtree(folder, ignore_errors=True)


@pytest.fixture
def slurm(slurm_conf, monkeypatch):
    for name in list(os.environ):
        if name.startswith(("SLURM_", "SBATCH_")):
            monkeypatch.delenv(name)
    monkeypatch.setenv("SLURM_CONF", slurm_conf)
    yield
    cancel_everything()
