"""The benchmarks reach into private parts, so a change there can break them unseen."""

import subprocess
import sys
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[2] / "benchmarks"


@pytest.mark.parametrize(
    ("arguments", "printed"),
    [
        ("controller_cost.py --runs 4 --rounds 1", "10000 stored"),
        ("startup.py --stored 10 --rounds 1", "hpcrobust status"),
    ],
)
def test_the_stand_ins_fit_the_controller_and_the_store(arguments, printed):
    command = [sys.executable, *arguments.split()]
    ended = subprocess.run(command, cwd=FOLDER, capture_output=True, text=True, check=False)
    assert ended.returncode == 0, ended.stderr
    assert printed in ended.stdout
