"""ngspice, a real outside solver, from `init` to `result`; and the manual's walk through it."""

import csv
import json
import os
import re
import subprocess
import sys
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize
from tools import require

from hpcrobust import Study
from hpcrobust.simulators import evaluate

MANUAL = Path(__file__).parents[2] / "docs/solvers.md"


def type_in(lines, folder):
    require("ngspice")
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    options = {"cwd": folder, "env": {**os.environ, "PATH": path}, "text": True}
    return subprocess.check_output(["sh", "-ec", lines], **options)


def test_the_robust_filter_beats_the_nominal_optimum_at_the_corners(tmp_path):
    type_in("hpcrobust init ngspice; hpcrobust run study.toml", tmp_path)
    result = json.loads(type_in("hpcrobust result study.campaign --json", tmp_path))
    study = Study.from_file(tmp_path / "study.toml")

    def margin(c1, c2, r1=1e4, r2=1e4):
        inputs = {"c1": c1, "c2": c2, "r1": r1, "r2": r2}
        outcome = evaluate(study, "simulator", inputs, tmp_path / "corner", 0)
        return float(study.objective.formula(outcome.outputs))

    def worst_margin(c1, c2):
        corners = product((0.9, 1.1), (0.9, 1.1), (9900, 10100), (9900, 10100))
        return min(margin(c1 * a, c2 * b, r1, r2) for a, b, r1, r2 in corners)

    best = minimize(
        lambda nf: -margin(*nf * 1e-9), np.array([24, 7.5]), method="Nelder-Mead", tol=1e-3
    )
    nominal, robust = worst_margin(*best.x * 1e-9), worst_margin(**result["design"])
    print(f"nominal optimum {-best.fun:.3f}, at worst {nominal:.3f}; robust at worst {robust:.3f}")
    assert nominal < 0 < robust  # only the robust design stays inside the mask
    assert result["value"] == pytest.approx(robust, abs=0.1)


def test_listed_parts_and_named_corners_reach_the_netlist(tmp_path):
    type_in("hpcrobust init ngspice-parts", tmp_path)
    study = Study.from_file(tmp_path / "study.toml")
    stops = []
    for corner in study.uncertain["corner"].choices:
        inputs = {"r1": 3300, "r2": 8200, "c1": 2.2e-9, "c2": 1e-9, "corner": corner}
        outputs = evaluate(study, "simulator", inputs, tmp_path / corner, 0).outputs
        assert float(study.objective.formula(outputs)) < 0.5  # dB from the Butterworth response
        stops.append(outputs["stop"])
    assert stops[0] < stops[1] < stops[2]  # a slower amplifier attenuates more


def test_the_manuals_steps_give_a_running_study(tmp_path):
    blocks = re.findall(r"```(\w+)\n(.*?)```", MANUAL.read_text(), re.DOTALL)
    names = {"spice": "divider.cir", "toml": "study.toml", "csv": "sweep.csv"}
    for language, text in blocks:
        if language == "sh":
            type_in(text, tmp_path)
        else:
            (tmp_path / names[language]).write_text(text)
    with (tmp_path / "runs.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["origin"] for row in rows] == ["imported"] * 2 + ["proposed"] * 20
    for row in rows:
        r1, r2, supply = (float(row[name]) for name in ("r1", "r2", "supply"))
        current = supply / (r1 + 1 / (1 / r2 + 1 / 100e3))
        assert float(row["amps"]) == pytest.approx(-current, rel=1e-3)
        assert float(row["volts"]) == pytest.approx(supply - r1 * current, rel=1e-3)
