"""How long `hpcrobust --help` and `status` take, against `python -c "import numpy"`."""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from stand_ins import fill_campaign, sleeping_study


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=15)
    parser.add_argument("--stored", type=int, default=10_000, help="runs in the campaign")
    arguments = parser.parse_args()
    hpcrobust = Path(sys.executable).with_name("hpcrobust")
    with tempfile.TemporaryDirectory() as folder:
        fill_campaign(folder, sleeping_study(0), arguments.stored)
        commands = {
            "import numpy": [sys.executable, "-c", "import numpy"],
            "hpcrobust --help": [hpcrobust, "--help"],
            "hpcrobust status": [hpcrobust, "status", folder],
        }
        seconds = {name: [] for name in commands}
        for _ in range(arguments.rounds):  # in turn, so that a change in load hits all alike
            for name, command in commands.items():
                began = time.perf_counter()
                subprocess.run(command, check=True, capture_output=True)
                seconds[name].append(time.perf_counter() - began)
    medians = {name: statistics.median(times) for name, times in seconds.items()}
    for name, median in medians.items():
        print(f"{name:18}{median * 1000:6.0f} ms  {median / medians['import numpy']:.2f} x")


if __name__ == "__main__":
    main()
