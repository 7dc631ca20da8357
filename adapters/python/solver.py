"""Adapter: python solver.py INPUT.json OUTPUT.json

Replace the body of `simulate` with your own solver. Raise an exception if it fails.
"""

import json
import sys
from pathlib import Path


def simulate(inputs):
    """The largest amplitude of a machine with a tuned mass damper, over its static deflection."""
    mass, tuning = inputs["mass_ratio"], inputs["frequency"]

    def amplitude(omega):
        link = mass * (tuning**2 + 2j * inputs["damping"] * tuning * omega)
        absorber = link - mass * omega**2
        machine = inputs["stiffness"] + link - omega**2
        return abs(absorber / (machine * absorber - link**2))

    return {"peak": max(amplitude(0.5 + step / 2000) for step in range(2001))}


if __name__ == "__main__":
    input_file, output_file = map(Path, sys.argv[1:])
    output_file.write_text(json.dumps(simulate(json.loads(input_file.read_text()))))
