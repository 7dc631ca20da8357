"""A front in the terminal, the report, an export and a verification."""

import csv
import json

import pytest
from toy import Toy

import hpcrobust
from hpcrobust import plots

# The toy's f is least at x = 0.3 or a little below, so it pulls against a large x.
OBJECTIVE = {"maximize": "x", "unit": ["W", "mm"], "constraints": ["f <= 0.3"]}


def worst_f(x):
    return max((built - 0.3) ** 2 + 0.1 * built for built in (x - 0.05, x + 0.05))


@pytest.fixture(scope="module")
def traded(tmp_path_factory):
    design = {"x": {"range": [0, 1], "tolerance": 0.05, "start": 0.1}}
    toy = Toy(tmp_path_factory.mktemp("front") / "toy").write(design=design, objective=OBJECTIVE)
    toy.printed = " ".join(toy.command("run", toy.study, "--budget", 12).stdout.split())
    return toy


def test_the_terminal_lists_a_few_designs_beside_the_one_in_hand(traded):
    assert traded.printed.startswith("The front of the worst case of f and x: ")
    assert ", knee" in traded.printed and "worst case of x mm" in traded.printed
    assert "is better than the design in hand in every objective" in traded.printed


def test_the_json_and_the_export_hold_the_same_front(traded, tmp_path):
    data = json.loads(traded.command("result", traded.folder, "--json").stdout)
    assert data["front"][data["knee"] - 1]["design"] == data["design"]
    traded.command("export", traded.folder, tmp_path / "front.csv", "--front")
    rows = csv.DictReader((tmp_path / "front.csv").read_text("utf-8-sig").splitlines())
    for row, each in zip(rows, data["front"], strict=True):
        x = each["design"]["x"]
        assert each["values"] == pytest.approx({"f": worst_f(x), "x": x - 0.05}, abs=2e-3)
        assert (float(row["x"]), float(row["value of f"])) == (x, each["values"]["f"])
    assert worst_f(x) == pytest.approx(0.3, abs=5e-3)


def test_any_design_can_be_assessed_and_verified(traded):
    result = hpcrobust.load(traded.folder)
    assert result.assess({"front": 2}).values == result.front[1].values
    assert not result.assess({"x": 0.9}).feasible
    assert "has only" in traded.command("result", traded.folder, "--at=front=99", status=2).stderr
    check = json.loads(traded.command("verify", traded.folder, "--at=x=0.6", "--json").stdout)
    measured = {name: part["measured"] for name, part in check["parts"].items()}
    assert check["confirmed"] and measured == pytest.approx({"f": worst_f(0.6), "x": 0.55})
    runs = [tuple(row.inputs.values()) for row in traded.rows() if row.origin == "verification"]
    assert len(runs) == len(set(runs))
    assert "For x: The solver confirms" in str(hpcrobust.load(traded.folder).assess({"x": 0.6}))


def test_the_report_plots_it_beside_the_nominal_one(traded):
    result = hpcrobust.load(traded.folder)
    (axes,) = plots.front(result).axes
    lines = {line.get_label(): line.get_xydata() for line in axes.lines}
    f, x = lines["nominal front"].T
    assert f == pytest.approx((x - 0.3) ** 2, abs=2e-3)
    assert len(lines["front ± two standard errors"]) == len(result.front)
    traded.command("report", traded.folder)
    assert "Which uncertainty matters most: x" in (traded.folder / "report.html").read_text()
