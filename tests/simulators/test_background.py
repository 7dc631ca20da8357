"""Launchers that return before their solver has finished, and helpers that never end."""

import psutil
import pytest
from small_studies import shell, solve

FIRST, LAST = r"printf 't,y\n0.1,21.25\n' > job.csv", "echo 1.0,212.5 >> job.csv"


def launch(folder, script, **keys):
    outputs = {"y": {"file": "job.csv", "column": "y"}}
    return solve(folder, {"command": shell(script), "outputs": outputs, **keys})


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr("hpcrobust.simulators.background.QUIET_SECONDS", 0.5)


@pytest.mark.parametrize(
    "script",
    [
        f"(sleep 1.5; {FIRST}; {LAST}) > job.log 2>&1 &",
        f"{FIRST}; (sleep 1.5; {LAST}) &",
        f"{FIRST}; setsid nohup sh -c 'sleep 1.5; {LAST}' > /dev/null 2>&1 &",
    ],
    ids=["before it writes", "while it writes", "in a session of its own"],
)
def test_a_solver_in_the_background_is_waited_for(tmp_path, script):
    assert launch(tmp_path, script).outputs == {"y": 212.5}


DETACHED = f"{FIRST}; setsid sh -c 'sleep 1.5; {LAST}' > /dev/null 2>&1 & sleep 0.5"


def test_a_detached_solver_is_found_while_its_environment_reads_as_empty(tmp_path, monkeypatch):
    environ, asked = psutil.Process.environ, set()

    def empty_at_first(process):
        is_first = process.pid not in asked
        asked.add(process.pid)
        return {} if is_first else environ(process)

    monkeypatch.setattr(psutil.Process, "environ", empty_at_first)
    assert launch(tmp_path, DETACHED).outputs == {"y": 212.5}


def test_a_known_helper_is_not_waited_for(tmp_path):
    assert launch(tmp_path, f"sleep 600 & {FIRST}; {LAST}", timeout=5).outputs == {"y": 212.5}
    script = f"(sleep 600; :) & {FIRST}; {LAST}"
    assert launch(tmp_path, script, timeout=5, tolerate="sh").outputs == {"y": 212.5}


def test_an_unknown_helper_does_not_cost_a_whole_json_file(tmp_path, impatient):
    outcome = solve(tmp_path, {"command": shell("(sleep 600; :) & echo 1 > $2")})
    assert (outcome.outputs, outcome.left_running) == ({"y": 1}, ("sh",))


@pytest.mark.parametrize(
    ("script", "name"),
    [(f"{FIRST}; (sleep 600; {LAST}) &", "sh"), (f"{FIRST}; sleep 600 >> job.csv &", "sleep")],
    ids=["file closed", "file open"],
)
def test_a_solver_that_pauses_in_the_background_gives_no_result(tmp_path, impatient, script, name):
    outcome = launch(tmp_path, script)
    assert (outcome.status, outcome.outputs) == ("failed", {})
    assert f"with {name} still running in the background" in outcome.reason


def test_the_timeout_holds_in_the_background(tmp_path):
    job = f"echo $$ > pid; while sleep 0.1; do {LAST}; done"
    outcome = launch(tmp_path, f"{FIRST}; setsid sh -c '{job}' &", timeout=2)
    assert outcome.reason == "timed out after 2 s (the timeout), in the background"
    pid = int((tmp_path / "run/pid").read_text())
    assert not psutil.pid_exists(pid) or psutil.Process(pid).status() == psutil.STATUS_ZOMBIE


def test_a_job_that_was_only_submitted_is_the_cause(tmp_path):
    assert "`sbatch --wait`" in launch(tmp_path, "echo Submitted batch job 7").reason
