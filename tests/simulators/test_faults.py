"""A solver that goes wrong gives a reason and a log, and leaves nothing running."""

import os
import signal
import subprocess
import sys
import time
import tracemalloc

import psutil
import pytest
from small_studies import shell, solve, study_in

from hpcrobust.simulators import evaluate
from hpcrobust.simulators.evaluation import SolverRun
from hpcrobust.simulators.start import Start

GOOD = """echo '{"y": 1}' > "$2"; """
# One child ignores SIGTERM, one leaves the process group, and one leaves the session.
FAMILY = """
(trap '' TERM; exec sleep 600) & echo $! >> pids
timeout 600 sleep 600 & echo $! >> pids
setsid sleep 600 & echo $! >> pids
echo $$ >> pids; echo meshing; wait
"""


def survivors(folder):
    pids = [int(word) for word in (folder / "run/pids").read_text().split()]
    assert pids
    processes = psutil.process_iter(["status"])
    return [p for p in processes if p.pid in pids and p.info["status"] != psutil.STATUS_ZOMBIE]


@pytest.mark.parametrize(
    ("script", "status", "reason"),
    [
        ("echo start; echo singular matrix >&2; exit 3", 3, "exit status 3: singular matrix"),
        (GOOD + "exit 1", 1, "exit status 1"),
        ("kill -KILL $$", -9, "ended by signal 9 (Killed)"),
        ("cat", 0, "the solver wrote no output.json"),
        ("echo no mesh >&2", 0, "the solver wrote no output.json: no mesh"),
        (': > "$2"', 0, "output 'y' in output.json: the file is empty"),
        ("""echo '{"y": NaN}' > "$2" """, 0, "output 'y' in output.json: it is NaN"),
        (r"printf '\033[31mbad\033[0m \377\n'; exit 2", 2, "exit status 2: bad ÿ"),
    ],
)
def test_failure(tmp_path, script, status, reason):
    outcome = solve(tmp_path, {"command": shell(script)})
    assert (outcome.status, outcome.outputs) == ("failed", {})
    assert (outcome.exit_status, outcome.reason) == (status, reason)


def test_both_logs_are_kept(tmp_path):
    outcome = solve(tmp_path, {"command": shell("seq 100; echo oops >&2")})
    assert outcome.log_tail.splitlines() == [*map(str, range(81, 101)), "oops"]
    assert (tmp_path / "run/stderr.log").read_text() == "oops\n"
    assert len((tmp_path / "run/stdout.log").read_text().split()) == 100


def test_an_earlier_attempts_results_are_never_read(tmp_path):
    outputs = {"y": {}, "z": {"file": "z.txt"}, "w": {"regex": r"w=(\d)"}}
    first = solve(
        tmp_path, {"command": shell(GOOD + "echo 2 > z.txt; echo w=3"), "outputs": outputs}
    )
    assert first.outputs == {"y": 1, "z": 2, "w": 3}
    for script in ("echo 2 > z.txt; echo w=3", GOOD + "echo w=3", GOOD + "echo 2 > z.txt"):
        assert solve(tmp_path, {"command": shell(script), "outputs": outputs}).status == "failed"


def test_a_timeout_ends_all_that_the_solver_started(tmp_path):
    def once_all_have_started(_):
        deadline = time.monotonic() + 60
        while not (tmp_path / "run/stdout.log").read_text() and time.monotonic() < deadline:
            time.sleep(0.02)

    study = study_in(tmp_path, {"command": shell(GOOD + FAMILY), "timeout": 0.2})
    run = SolverRun(study, "simulator", {"x": 0}, tmp_path / "run", 1)
    outcome = run.start(Start(), on_start=once_all_have_started)
    assert (outcome.status, outcome.timed_out, outcome.log_tail) == ("failed", True, "meshing")
    assert outcome.reason.startswith("timed out after 0.2 s")
    assert survivors(tmp_path) == []


def test_an_exception_in_the_caller_ends_the_solver(tmp_path):
    def interrupt(pid):
        (tmp_path / "run/pids").write_text(str(pid))
        raise SystemExit(143)

    study = study_in(tmp_path, {"command": "sleep 600"})
    with pytest.raises(SystemExit):
        SolverRun(study, "simulator", {"x": 0}, tmp_path / "run", 1).start(
            Start(), on_start=interrupt
        )
    assert survivors(tmp_path) == []


def test_an_exception_while_it_starts_ends_the_solver(tmp_path, monkeypatch):
    def start_then_interrupt(*arguments, start=subprocess.Popen, **options):
        started.append(start(*arguments, **options))
        raise KeyboardInterrupt

    started = []
    monkeypatch.setattr(subprocess, "Popen", start_then_interrupt)
    with pytest.raises(KeyboardInterrupt):
        solve(tmp_path, {"command": "sleep 600"})
    assert started[0].poll() == -signal.SIGTERM


def test_what_a_finished_solver_left_running_is_ended(tmp_path):
    assert solve(tmp_path, {"command": shell(GOOD + "sleep 600 & echo $! > pids")}).status == "done"
    assert survivors(tmp_path) == []


@pytest.mark.parametrize(
    ("script", "phrase", "status"),
    [
        ("echo 'FLEX: License error (-4).' >&2; seq 400000; exit 1", "License error (-4)", "retry"),
        ("echo 'FLEX: License error (-4).'; seq 400000", "LICENSE ERROR", "retry"),
        ("echo 'FLEX: License error (-4).'", "Licen[cs]e err", "retry"),
        (GOOD + "echo 'FLEX: License error (-4).'", "error (", "retry"),
        ("echo singular matrix; exit 1", "License error", "failed"),
        (GOOD + "echo fine", "License error|", "done"),
    ],
)
def test_retry_on(tmp_path, script, phrase, status):
    outcome = solve(tmp_path, {"command": shell(script), "retry_on": [phrase]})
    assert outcome.status == status
    if status == "retry":
        assert (outcome.reason, outcome.outputs) == ("FLEX: License error (-4).", {})


def test_a_flood_of_output_takes_little_memory(tmp_path):
    # A sparse log with no line ends: the worst case for a reader, at no cost in disk.
    script = "echo y=4; dd if=/dev/null of=stdout.log bs=1048576 seek=256"
    keys = {"command": shell(script), "outputs": {"y": {"regex": r"y=(\S+)"}}}
    study = study_in(tmp_path, keys)
    tracemalloc.start()
    try:
        outcome = evaluate(study, "simulator", {"x": 0}, tmp_path / "run", 1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert outcome.outputs == {"y": 4}
    assert peak < 16 * 2**20


def test_a_template_that_has_gone_is_a_failure_and_no_exception(tmp_path):
    study = study_in(tmp_path, {"command": "true", "templates": "deck"})
    outcome = evaluate(study, "simulator", {"x": 0}, tmp_path / "run", 1)
    assert (outcome.status, outcome.exit_status) == ("failed", None)
    assert "deck: cannot be read" in outcome.reason


@pytest.mark.parametrize("where", ["", ">&2", ">> table"])
def test_fail_on(tmp_path, where):
    script = f"echo 1 > table; echo 'Step 4 Did Not Converge.' {where}"
    keys = {"command": shell(script), "outputs": {"y": {"file": "table", "regex": r"^(\d)"}}}
    assert solve(tmp_path, {**keys, "fail_on": "diverged"}).outputs == {"y": 1}
    outcome = solve(tmp_path, {**keys, "fail_on": "did not converge"})
    assert (outcome.status, outcome.reason) == ("failed", "fail_on: Step 4 Did Not Converge.")
    assert solve(tmp_path, {**keys, "fail_on": "step", "retry_on": "step"}).status == "retry"


@pytest.mark.parametrize("keys", [{"python": "solver.py:f"}, {"command": "python solver.py {x}"}])
def test_a_failed_import_names_the_python_and_a_way_out(tmp_path, monkeypatch, keys):
    monkeypatch.setenv("PATH", "/usr/bin:/bin")
    (tmp_path / "solver.py").write_text("import wingmesh\ndef f(inputs): pass")
    reason = solve(tmp_path, keys).reason
    assert f"'wingmesh'. It ran under {sys.executable}: install the package there" in reason


def test_time_in_which_the_job_is_suspended_does_not_count(tmp_path):
    # The solver stops itself and its caller, as Slurm would, and then has nothing left to do.
    script = GOOD + "echo $$ > pid; kill -STOP $PPID $$"
    code = "import sys; from pathlib import Path; from small_studies import shell, solve; "
    code += "print(solve(Path(sys.argv[1]), {'command': shell(sys.argv[2]), 'timeout': 5}).status)"
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    arguments = [sys.executable, "-c", code, tmp_path, script]
    with subprocess.Popen(arguments, env=environment, stdout=subprocess.PIPE, text=True) as caller:
        os.waitpid(caller.pid, os.WUNTRACED)
        time.sleep(5.5)
        caller.send_signal(signal.SIGCONT)
        time.sleep(0.3)
        os.kill(int((tmp_path / "run/pid").read_text()), signal.SIGCONT)
        assert caller.communicate()[0] == "done\n"


@pytest.mark.parametrize(
    "line", ["tran simulation(s) aborted", " *ERROR in e_c3d", "job.sh: 3: Segmentation fault"]
)
def test_a_solver_that_breaks_off_and_exits_with_0(tmp_path, line):
    keys = {"command": shell(f"{GOOD} echo '{line}' >&2")}
    assert solve(tmp_path, keys).reason == f"it broke off: stderr.log says: {line.strip()}"
    assert solve(tmp_path, {**keys, "tolerate": line.upper()}).status == "done"


def test_a_log_that_ends_with_a_block_of_the_disk(tmp_path):
    script = "yes 'y = 1.25 ' | head -c 8192"
    keys = {"command": shell(script), "outputs": {"y": {"regex": r"y = (\S+)"}}}
    assert "as when the disk is full" in solve(tmp_path, keys).reason


@pytest.mark.parametrize(
    ("value", "bounds", "noise", "status"),
    [
        (4, [0, 1], 0, "failed"),
        (4, [0, 1], "fit", "failed"),
        (1.001, [0, 1], 0, "done"),
        (1.2, [0, 1], 0.1, "done"),
        (4, ["-inf", 1], 0, "failed"),
        (-1e-4, [0, "inf"], 0, "done"),
    ],
)
def test_an_output_outside_its_bounds(tmp_path, value, bounds, noise, status):
    keys = {"command": shell(f"echo {value} > $2"), "outputs": {"y": {"bounds": bounds}}}
    outcome = solve(tmp_path, {**keys, "noise": noise})
    assert (outcome.status, "bounds" in outcome.reason) == (status, status == "failed")
