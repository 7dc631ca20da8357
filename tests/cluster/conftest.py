import os

import pytest
from queues import StandIns, cancel_everything, running_cluster
from toy import toy  # noqa: F401


@pytest.fixture(scope="session")
def slurm_conf():
    """Each pytest process has its own cluster, so that none sees another's jobs."""
    with running_cluster() as conf:
        yield conf


@pytest.fixture
def slurm(slurm_conf, monkeypatch):
    for name in list(os.environ):
        if name.startswith(("SLURM_", "SBATCH_")):
            monkeypatch.delenv(name)
    monkeypatch.setenv("SLURM_CONF", slurm_conf)
    yield
    cancel_everything()


@pytest.fixture
def site(slurm, tmp_path):
    """Stand-ins for Slurm's commands."""
    stand_ins = StandIns(tmp_path / "bin")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PATH", str(stand_ins.folder), prepend=os.pathsep)
        yield stand_ins
