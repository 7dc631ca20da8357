"""The coupler solver's time per geometry, on one thread: in a process, and as a command.

python benchmarks/mode_solver.py
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import numpy as np
from coupler_table import RANGES
from threadpoolctl import threadpool_limits

from hpcrobust.photonics.coupler import solve

GEOMETRIES = 10


def in_process(geometry):
    began = time.process_time()
    solve(**geometry)
    return time.process_time() - began


def as_command(*arguments):
    def spent():
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    before = spent()
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    subprocess.run([sys.executable, *arguments], check=True, env=threads)
    return spent() - before


def main():
    rng = np.random.default_rng(0)
    seconds = {"solve()": [], "the command": [], "importing scikit-fem alone": []}
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "in.json"), Path(folder, "out.json")
        for _ in range(GEOMETRIES):
            geometry = {name: rng.uniform(*ends) for name, ends in RANGES.items()}
            source.write_text(json.dumps(geometry))
            times = (
                in_process(geometry),
                as_command("-m", "hpcrobust.photonics.coupler", source, target),
                as_command("-c", "import skfem"),
            )
            for column, value in zip(seconds.values(), times, strict=True):
                column.append(value)
    print(f"CPU seconds, median of {GEOMETRIES} geometries of seven modes each")
    for name, column in seconds.items():
        print(f"{median(column):6.2f}  {name}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
