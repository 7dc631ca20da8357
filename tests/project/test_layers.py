"""Imports run one way, a class's name says which class it is, and public names load."""

import ast
import re
import subprocess
import sys
import tomllib
from collections import defaultdict
from pathlib import Path

import hpcrobust

ROOT = Path(__file__).parents[2]


def test_the_import_contracts_of_pyproject_hold():
    command = [Path(sys.executable).with_name("lint-imports"), "--no-cache"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_architecture_page_lists_the_packages_in_their_order():
    table = (ROOT / "docs/architecture.md").read_text().split("## ")[1]
    listed = re.findall(r"`(\w+)`", "".join(re.findall(r"^\| `[^|]*", table, re.MULTILINE)))
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]
    *packages, _ = settings["contracts"][0]["layers"]
    assert listed[: len(packages)] == packages
    assert {path.parent.name for path in ROOT.glob("hpcrobust/*/__init__.py")} <= {*packages}


def test_every_public_name_loads():
    assert {"Result", "Recommendation", "Verification", "plots"} <= {*hpcrobust.__all__}
    for name in hpcrobust.__all__:
        assert getattr(hpcrobust, name).__name__.rpartition(".")[2] == name


def test_no_two_classes_share_a_name():
    homes = defaultdict(list)
    for path in (ROOT / "hpcrobust").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.ClassDef):
                homes[node.name.lstrip("_")].append(path)
    assert {name: places for name, places in homes.items() if len(places) > 1} == {}
