"""The processor time of `result` and `report` as campaigns grow, each in a new process.

python benchmarks/report_time.py
"""

import os
import resource
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from hpcrobust import Optimizer, Study
from hpcrobust.campaign.store.editing import edit_campaign

SIZES = (100, 1000)
WORKERS = 32
STUDY = {
    "design": {name: {"range": [0, 1], "tolerance": 0.03} for name in "abcd"},
    "uncertain": {"u": [-1, 1], "v": [-1, 1]},
    "simulator": {"outputs": ["cost", "load"]},
    "objective": {"minimize": "cost", "constraints": ["load <= 1"]},
    "run": {"method": "lhs"},
}


def solve(a, b, c, d, u, v):
    cost = np.sin(4 * a + u * b) + (b - 0.4) ** 2 + np.exp(c * v) * (d - 0.6) ** 2 + (c - 0.5) ** 2
    return {"cost": float(cost), "load": float(a + b * c + 0.1 * np.cos(2 * u + v))}


def store(folder, runs):
    """A finished campaign. Its runs fill the space, since choosing them is not what is timed."""
    study = Study.from_dict(STUDY).updated("run", budget=runs)
    rows = []
    with edit_campaign(folder, study) as campaign:
        for trial in Optimizer(study).ask(runs):
            outputs, (turn, worker) = solve(**trial.inputs), divmod(trial.id, WORKERS)
            row = campaign.store.new_row(trial.id, trial.component, trial.inputs, "proposed")
            times = {"started": 1e9 + 600 * turn, "ended": 1e9 + 600 * turn + 590}
            rows.append(replace(row, status="done", outputs=outputs, worker=str(worker), **times))
        campaign.store.commit(rows)


def seconds(*arguments):
    def spent():
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    before = spent()
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    subprocess.run(
        [sys.executable, *arguments], check=True, env=os.environ | threads, stdout=subprocess.PIPE
    )
    return spent() - before


def main():
    unit = seconds("-c", "import matplotlib.figure, scipy.stats")
    print(f"CPU seconds, and as multiples of importing matplotlib and scipy ({unit:.1f} s)")
    print(f"{'runs':>6}{'result':>16}{'report':>16}{'page':>10}")
    for runs in SIZES:
        with tempfile.TemporaryDirectory() as folder:
            store(folder, runs)
            times = [seconds("-m", "hpcrobust", name, folder) for name in ("result", "report")]
            size = Path(folder, "report.html").stat().st_size
        cells = "".join(f"{time:8.1f} ({time / unit:4.1f}x)" for time in times)
        print(f"{runs:6}{cells}{size / 1000:7.0f} kB")


if __name__ == "__main__":
    main()
