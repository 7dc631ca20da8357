"""An attempt that Slurm or a full disk has cut short is lost, whatever its exit status."""

import errno
import os
import signal

import pytest
from small_studies import study_in

from hpcrobust.campaign.store.attempt import Attempt
from hpcrobust.campaign.store.layout import Layout
from hpcrobust.campaign.worker import execution


@pytest.fixture
def execute(tmp_path, monkeypatch):
    def run(script):
        keys = {"command": ["sh", "-c", script], "outputs": {"y": {"regex": r"y = (\S+)"}}}
        (layout := Layout(tmp_path / "c")).attempts.mkdir(parents=True)
        attempt = Attempt.offer(layout.attempts, 0)
        task = {"attempt": attempt.name, "worker": "w", "component": "simulator", "nodes": ""}
        task |= {"inputs": {"x": 0}, "search_path": [], "share": None}
        task |= {"start": [], "save_after": None}
        execution.execute(layout, study_in(tmp_path, keys), task, bool)
        return attempt.outcome().status, attempt.outcome().reason

    monkeypatch.setattr(execution, "Heartbeat", lambda *_, **__: None)
    before = signal.getsignal(signal.SIGTERM)
    yield run
    signal.signal(signal.SIGTERM, before)


def test_a_solver_that_exits_with_0_as_its_whole_job_is_signalled(execute):
    assert execute("echo y = 57; kill $PPID") == ("lost", "cancelled")


@pytest.mark.parametrize(
    ("script", "ending"),
    [
        ("echo '*** STEP 7.0 ON n1 CANCELLED AT noon ***' >&2", ("lost", "preempted")),
        pytest.param(
            "cp /bin/sleep srun; ./srun 1.5", ("lost", "preempted"), marks=pytest.mark.full
        ),
        ("true", ("done", "")),
    ],
)
def test_in_the_grace_time_only_a_step_has_been_signalled(execute, monkeypatch, script, ending):
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    monkeypatch.setattr(execution.causes, "cause_in_job", lambda _: "preempted")
    assert execute(f"{script}; echo y = 57") == ending


@pytest.mark.parametrize(
    "where",
    [
        "tempfile.TemporaryFile",
        "hpcrobust.simulators.traces.replace_file",
        "hpcrobust.campaign.store.attempt.create_file",
    ],
)
def test_a_full_disk(execute, monkeypatch, where):
    def refuse(*_, **__):
        raise OSError(errno.EDQUOT, os.strerror(errno.EDQUOT))

    monkeypatch.setattr(where, refuse)
    assert execute("echo y = 1") == ("lost", "disk full")
