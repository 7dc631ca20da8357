"""The processor time of `result` and `report` as studies grow, each in a new process.

python benchmarks/report_time.py [--keep FOLDER]
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from hpcrobust import Study
from hpcrobust.campaign.store.editing import edit_campaign

WORKERS = 32
ALONG = np.linspace(0, 1, 1000)


def tables(variables, outputs, objective, **others):
    design = {f"x{i}": {"range": [0, 1], "tolerance": 0.02} for i in range(variables)}
    return {"design": design, "simulator": {"outputs": outputs}, "objective": objective, **others}


def two_outputs(x):
    return {"cost": np.sin(4 * x[0] + x[1]) + np.square(x - 0.4).sum(), "load": x[0] + x[1] * x[2]}


def spectrum(x):
    return {"r": np.sin(9 * ALONG[:, None] * np.linspace(0.5, 2, len(x)) + 2 * x).mean(1)}


def stresses(x):
    shares = np.random.default_rng(0).dirichlet(np.full(len(x), 0.2), 200)
    return {"mass": x.sum()} | {f"s{i}": 1 / (0.5 + area) for i, area in enumerate(shares @ x)}


PLAIN = tables(6, ["cost", "load"], {"minimize": "cost", "constraints": ["load <= 1"]})
LIMITS = [f"s{i}" for i in range(200)]
CAMPAIGNS = {
    "6 variables, 100 runs": (PLAIN, two_outputs, 100),
    "6 variables, 1,000 runs": (PLAIN, two_outputs, 1000),
    "30 variables, 1,000 elements, 300 runs": (
        tables(
            30,
            {"r": {"axis": "along"}},
            {"minimize": "max(r)", "constraints": ["r[along > 0.5] >= -0.3"]},
            axes={"along": {"range": [0, 1], "count": len(ALONG)}},
        ),
        spectrum,
        300,
    ),
    "30 variables, 200 constraints, 300 runs": (
        tables(
            30,
            ["mass", *LIMITS],
            {"minimize": "mass", "constraints": [f"{s} <= 1.1" for s in LIMITS]},
        ),
        stresses,
        300,
    ),
}


def store(folder, data, solve, runs):
    """A finished campaign. Its runs are random, since choosing them is not what is timed."""
    study, rows = Study.from_dict(data).updated("run", budget=runs), []
    with edit_campaign(folder, study) as campaign:
        for number, x in enumerate(np.random.default_rng(0).random((runs, len(study.design)))):
            inputs = dict(zip(study.design, x.tolist(), strict=True))
            outputs = {name: value.tolist() for name, value in solve(x).items()}
            turn, worker = divmod(number, WORKERS)
            row = campaign.store.new_row(number, "simulator", inputs, "proposed")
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
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--keep", type=Path, help="a new folder for the campaigns and reports")
    keep = parser.parse_args().keep
    unit = seconds("-c", "import matplotlib.figure, scipy.stats")
    print(f"CPU seconds, and as multiples of importing matplotlib and scipy ({unit:.1f} s)")
    print(f"{'':40}{'result':>16}{'report':>16}{'page':>10}")
    with tempfile.TemporaryDirectory() as scratch:
        for number, (title, campaign) in enumerate(CAMPAIGNS.items()):
            folder = Path(keep or scratch, str(number))
            store(folder, *campaign)
            times = [seconds("-m", "hpcrobust", name, folder) for name in ("result", "report")]
            size = (folder / "report.html").stat().st_size
            cells = "".join(f"{time:8.1f} ({time / unit:4.1f}x)" for time in times)
            print(f"{title:40}{cells}{size / 1000:7.0f} kB", flush=True)


if __name__ == "__main__":
    main()
