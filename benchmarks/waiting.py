"""The processor time and peak memory of each command and Python call, as a campaign grows.

python benchmarks/waiting.py [--runs 50 500 5000] [--only status export] [--python OTHER]

Each is timed in a new process. The campaign has 6 variables and a spectrum of 200 points, and its
runs are random, since choosing them is not what is timed. --python times another installation.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

STUDY = """
axes.along = { range = [0, 1], count = 200 }
simulator = { python = "solver.py:solve", outputs.r.axis = "along" }
objective = { minimize = "max(r)", constraints = ["r[along > 0.5] >= -0.3"] }
run.budget = 1
""" + "".join(f"design.x{i} = {{ range = [0, 1], tolerance = 0.02 }}\n" for i in range(6))
SOLVER = """
import numpy as np
def solve(v):
    x = np.array([v[f"x{i}"] for i in range(6)])
    return {"r": np.sin(9 * np.outer(v["along"], np.linspace(0.5, 2, 6)) + 2 * x).mean(1)}
"""
LOAD = "import hpcrobust as h; h.load('study.campaign')"
CALLS = {
    "import": "-m hpcrobust import study.toml table.csv",
    "status": "-m hpcrobust status study.campaign",
    "export": "-m hpcrobust export study.campaign runs.csv",
    "stop": "-m hpcrobust stop study.campaign",
    "result": "-m hpcrobust result study.campaign",
    "result again": "-m hpcrobust result study.campaign",
    "report": "-m hpcrobust report study.campaign",
    "report again": "-m hpcrobust report study.campaign",
    "load, runs": ("-c", f"{LOAD}.runs()"),
    "load, plot": ("-c", f"{LOAD.replace('h.load', 'h.plots.arrays(h.load')})"),
    "resume, one run": "-m hpcrobust resume study.campaign",
    "verify": "-m hpcrobust verify study.campaign --scenarios 2",
}


def write_project(folder, runs):
    (folder / "study.toml").write_text(STUDY)
    (folder / "solver.py").write_text(SOLVER)
    exec(SOLVER, scope := {})
    names, along = [f"x{i}" for i in range(6)], np.linspace(0, 1, 200)
    rows = [
        [*x, *scope["solve"](dict(zip(names, x, strict=True), along=along))["r"]]
        for x in np.random.default_rng(0).random((runs, 6))
    ]
    header = ",".join([*names, *(f"r[{i}]" for i in range(200))])
    np.savetxt(folder / "table.csv", rows, delimiter=",", header=header, comments="")


def measure(python, call, folder):
    words = call.split() if isinstance(call, str) else call
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    environment = os.environ | threads | {"XDG_STATE_HOME": str(folder / "state")}
    quiet = dict.fromkeys(("stdout", "stderr"), subprocess.DEVNULL)
    process = subprocess.Popen([python, *words], cwd=folder, env=environment, **quiet)
    _, status, usage = os.wait4(process.pid, 0)
    if os.waitstatus_to_exitcode(status) not in (0, 3):
        return "failed"
    return f"{usage.ru_utime + usage.ru_stime:.1f} s, {usage.ru_maxrss / 1024:.0f} MiB"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, nargs="+", default=[50, 500, 5000])
    parser.add_argument("--only", nargs="+", default=list(CALLS), choices=CALLS)
    parser.add_argument("--python", default=sys.executable)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folders = [Path(scratch, str(runs)) for runs in options.runs]
        for folder, runs in zip(folders, options.runs, strict=True):
            folder.mkdir()
            write_project(folder, runs)
        print("| |", *(f"{runs:,} runs |" for runs in options.runs))
        for name in (name for name in CALLS if name in ("import", *options.only)):
            cells = (f"{measure(options.python, CALLS[name], folder)} |" for folder in folders)
            print(f"| {name} |", *cells, flush=True)


if __name__ == "__main__":
    main()
