"""Adapter: python truss.py OUTPUT.json

Runs CalculiX on truss.inp in the current folder, and turns truss.dat into outputs.
"""

import json
import shutil
import subprocess
import sys
from collections import defaultdict
from pathlib import Path
from statistics import fmean


def read_blocks(path):
    """The rows of numbers in each block of a .dat file, by the first word of its title."""
    blocks = {}
    for words in filter(None, map(str.split, path.read_text().splitlines())):
        if words[0].isdigit():
            blocks[next(reversed(blocks))].append(words)
        else:
            blocks[words[0]] = []
    return blocks


def axial_stresses(rows):
    """A bar is stressed along its axis only, so that stress is the trace of the tensor."""
    points = defaultdict(list)
    for element, _point, *tensor in rows:
        points[int(element)].append(sum(map(float, tensor[:3])))
    return [fmean(points[element]) for element in sorted(points)]


if __name__ == "__main__":
    if not shutil.which("ccx"):
        sys.exit("ccx was not found: install CalculiX, or put its folder on PATH")
    if status := subprocess.run(["ccx", "-i", "truss"]).returncode:
        sys.exit(f"ccx ended with status {status}")
    blocks = read_blocks(Path("truss.dat"))
    ((_node, _x, y, _z),) = blocks["displacements"]
    outputs = {"stress": axial_stresses(blocks["stresses"]), "sag": -float(y)}
    Path(sys.argv[1]).write_text(json.dumps(outputs))
