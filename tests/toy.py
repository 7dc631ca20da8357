"""A small study whose solver notes every start and end, for testing campaigns as users run them."""

import io
import json
import os
import subprocess
import sys
import time
from collections import Counter
from contextlib import chdir, redirect_stderr, redirect_stdout, suppress
from pathlib import Path

import psutil
import pytest

from hpcrobust.campaign.status import read_status
from hpcrobust.campaign.store.campaign import Campaign
from hpcrobust.cli import main

HPCROBUST = str(Path(sys.executable).with_name("hpcrobust"))
PATIENCE = 240

_SOLVER = """\
import json, os, signal, subprocess, sys, time
from pathlib import Path

here, run = Path(__file__).parent, int(Path.cwd().name)
inputs = json.loads(Path(sys.argv[1]).read_text())

def note(event):
    with open(here / "calls", "a") as calls:
        calls.write(f"{event} {run} {os.getpid()} {os.environ.get('SLURM_JOB_ID', '-')}\\n")

node = os.environ.get("SLURMD_NODENAME")

def hold():
    deadline = time.monotonic() + 600
    while (here / "hold").exists() and time.monotonic() < deadline:
        time.sleep(0.05)

note("start")
tries = (here / "calls").read_text().count(f"start {run} ")
BEHAVIOUR
f = (inputs["x"] - 0.3) ** 2 + 0.1 * inputs["u"] * inputs["x"]
Path(sys.argv[2]).write_text(json.dumps({"f": f}))
note("end")
"""


def wait_until(condition, what="", patience=PATIENCE):
    deadline = time.monotonic() + patience
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what or condition}"
        time.sleep(0.1)
    return value


def is_alive(pid):
    with suppress(psutil.Error):
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    return False


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False)


class Project:
    """A folder with a study.toml, and the commands that a user would run there."""

    def __init__(self, directory):
        self.directory = directory
        self.study = directory / "study.toml"
        self.folder = directory / "study.campaign"
        self._started = []
        directory.mkdir(parents=True, exist_ok=True)

    def command(self, *words, status=0, env=None):
        """Run a command. It runs in this process, which saves the imports, unless given ``env``."""
        words = [str(word) for word in words]
        if env is None:
            out, err = io.StringIO(), io.StringIO()
            with chdir(self.directory), redirect_stdout(out), redirect_stderr(err):
                code = main(words)
            done = subprocess.CompletedProcess(words, code, out.getvalue(), err.getvalue())
        else:
            options = {"cwd": self.directory, "env": env, "timeout": 2 * PATIENCE}
            done = subprocess.run([HPCROBUST, *words], capture_output=True, text=True, **options)
        assert "Traceback" not in done.stderr, done.stderr
        assert done.returncode == status, done.stdout + done.stderr
        return done

    def start(self, *words, prefix=()):
        """Run a command in the background, through ``prefix``. What it prints is in ``output``."""
        with (self.directory / "output").open("ab") as output:
            process = subprocess.Popen(
                [*prefix, HPCROBUST, *map(str, words)],
                cwd=self.directory,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        self._started.append(process)
        return process

    @property
    def output(self):
        return (self.directory / "output").read_text()

    def status(self):
        return read_status(self.folder)

    def wait_for_runs(self, count):
        wait_until(lambda: (self.folder / "campaign.json").exists(), "the campaign")
        wait_until(lambda: self.status().done >= count, f"{count} runs")

    def wait_for_state(self, state):
        ended = wait_until(lambda: not (status := self.status()).is_active and status, state)
        assert ended.state == state, ended

    def rows(self):
        return Campaign.read(self.folder).rows

    def causes(self):
        return [lost.cause for row in self.rows() for lost in row.lost]

    def close(self):
        for process in self._started:
            process.kill()
            process.wait()


class Toy(Project):
    """``behaviour`` is Python that the solver runs first, with run, tries, node and hold()."""

    def write(self, behaviour="", **tables):
        self.tables = {
            "design": {"x": {"range": [0, 1], "tolerance": 0.05}},
            "uncertain": {"u": [-1, 1]},
            "constants": {"mesh": 4},
            "simulator": {
                "command": [sys.executable, "-IS", "solver.py", "{input}", "{output}"],
                "outputs": ["f"],
            },
            "objective": {"minimize": "f"},
            "run": {"budget": 8, "workers": 2},
            "slurm": {"interface": "lo", "memory": "500M", "walltime": "20m"},
        }
        (self.directory / "solver.py").write_text(_SOLVER.replace("BEHAVIOUR", behaviour))
        (self.directory / "hold").touch()
        return self.edit(**tables)

    def edit(self, **tables):
        """Change keys of the study file. None removes a key."""
        for name, keys in tables.items():
            merged = {**self.tables.get(name, {}), **keys}
            self.tables[name] = {key: value for key, value in merged.items() if value is not None}
        lines = [f"{name} = {_toml(table)}\n" for name, table in self.tables.items()]
        self.study.write_text("".join(lines), encoding="utf-8")
        return self

    def release(self):
        (self.directory / "hold").unlink(missing_ok=True)

    def calls(self, event):
        """The (run, pid, job) of each "start" or "end" of the solver."""
        path = self.directory / "calls"
        lines = [line.split() for line in path.read_text().splitlines()] if path.exists() else []
        return [(int(run), int(pid), job) for kind, run, pid, job in lines if kind == event]

    def starts(self):
        return Counter(run for run, _, _ in self.calls("start"))

    def wait_for_starts(self, count):
        wait_until(lambda: len(self.calls("start")) >= count, f"{count} starts of the solver")

    def assert_complete(self, budget=8):
        """Exactly the budget is stored, and no run finished twice."""
        status = self.status()
        assert (status.state, status.done, status.failed) == ("finished", budget, 0)
        assert [(row.id, row.status) for row in self.rows()] == [(n, "done") for n in range(budget)]
        assert sorted(run for run, _, _ in self.calls("end")) == list(range(budget))
        assert not list((self.folder / "attempts").iterdir())

    def close(self):
        self.release()
        super().close()


@pytest.fixture
def toy(tmp_path):
    toy = Toy(tmp_path / "toy")
    yield toy
    toy.close()


def listening_addresses(pids):
    """The (host, port) of every TCP socket on which these processes listen."""
    sockets = [c for pid in pids for c in psutil.Process(pid).net_connections("tcp")]
    return {tuple(c.laddr) for c in sockets if c.status == psutil.CONN_LISTEN}


def file_contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def kill_group(process):
    os.killpg(process.pid, 9)
    process.wait()
