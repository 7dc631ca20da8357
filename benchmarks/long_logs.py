"""Time and peak memory to read the last value of a long log, beside those of reading its bytes."""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from hpcrobust.simulators.outputs import read_outputs
from hpcrobust.study.simulator import Simulator

HEADER, ROW = "iter  residual  drag\n", "{}  2.5000e-03  0.5000\n"
LAST_ROW = "999999999  2.5000e-03  0.2500\n"
COLUMN, PATTERN = {"column": "drag"}, {"regex": r"drag = +([0-9.]+)"}
# The rule, then the log's top, the block that is repeated, and its end.
LOGS = {
    "one table": (COLUMN, HEADER, ROW, LAST_ROW),
    "a warning after each row": (COLUMN, HEADER, ROW + "WARNING: a skewed cell\n", LAST_ROW),
    "a header every 10 rows": (COLUMN, "", HEADER + ROW * 10, LAST_ROW),
    "a table, then messages": (COLUMN, HEADER + LAST_ROW, "Writing block {} of the field\n", ""),
    "a pattern at the end": (PATTERN, "", "step {} drag = 0.5\n", "step 0 drag = 0.25\n"),
    "a pattern at the top": (PATTERN, "drag = 0.25\n", "Writing block {} of the field\n", ""),
}


def write_log(path, top, block, end, megabytes):
    # Keys rise through the file, and formatting each would take longer than the reading.
    thousand = "".join(block.replace("{}", f"@{i:03d}") for i in range(1000))
    with path.open("w") as file:
        file.write(top)
        for prefix in range(
            100_000, 100_000 + megabytes * 10**6 // (len(thousand) + 5000 * block.count("{}"))
        ):
            file.write(thousand.replace("@", str(prefix)))
        file.write(end)


def measure(path, rule):
    """Runs in a process of its own, whose peak memory is then that of the reading."""
    began = time.process_time()
    with path.open("rb") as file:
        while block := file.read(2**20):
            block.count(b"\n")
    plain, began = time.process_time() - began, time.process_time()
    simulator = Simulator(outputs={"drag": {**rule, "file": path.name}})
    outputs, misses = read_outputs(simulator, path.parent)
    assert outputs == {"drag": 0.25}, (outputs, misses)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    print(json.dumps([time.process_time() - began, plain, peak]))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=int, nargs="+", default=[100, 1000])
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        measure(Path(arguments.measure[0]), LOGS[arguments.measure[1]][0])
        return
    print(f"{'log':26}{'MB':>6}{'CPU s':>8}{'s / GB':>8}{'x plain':>9}{'peak MB':>9}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "solver.log")
        for name, (_, *parts) in LOGS.items():
            for megabytes in arguments.megabytes:
                write_log(path, *parts, megabytes)
                printed = subprocess.check_output(
                    [sys.executable, __file__, "--measure", path, name]
                )
                seconds, plain, peak = json.loads(printed)
                size = path.stat().st_size / 1e6
                print(
                    f"{name:26}{size:6.0f}{seconds:8.2f}{1000 * seconds / size:8.1f}"
                    f"{seconds / plain:9.1f}{peak:9.0f}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
