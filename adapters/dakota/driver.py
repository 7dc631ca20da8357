#!/usr/bin/env python3
"""An analysis driver as Dakota calls it: driver.py PARAMETERS RESULTS

It knows nothing of hpcrobust. Put your own driver in its place, unchanged.
"""

import sys
from pathlib import Path


def read_variables(path):
    """The variables of a parameters file in the standard or the aprepro format."""
    rows = [line.split() for line in path.read_text().splitlines()]
    pairs = [(row[1], row[3]) if row[0] == "{" else (row[1], row[0]) for row in rows]
    count = int(pairs[0][1])
    return {name: float(value) for name, value in pairs[1 : count + 1]}


if __name__ == "__main__":
    parameters, results = map(Path, sys.argv[1:])
    beam = read_variables(parameters)
    area = beam["width"] * beam["height"]
    bending = beam["down_load"] / beam["height"] + beam["side_load"] / beam["width"]
    stress = 6 * beam["length"] * bending / area
    results.write_text(f"{area:.15e} area\n{stress:.15e} stress\n")
