"""The manual's examples run, and its links lead somewhere."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from hpcrobust import Study
from hpcrobust.study import limits
from hpcrobust.study.formula import functions

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def shell(lines, folder):
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    options = {"cwd": folder, "env": {**os.environ, "PATH": path}, "text": True}
    return subprocess.check_output(["sh", "-ec", lines], **options)


def test_the_tutorial(tmp_path):
    (tmp_path / "solver.py").write_text(*blocks("docs/tutorial.md", "python"))
    (tmp_path / "study.toml").write_text(*blocks("docs/tutorial.md", "toml"))
    shell("".join(blocks("docs/tutorial.md", "sh")), tmp_path)
    result = json.loads(shell("hpcrobust result study.campaign --json", tmp_path))
    assert result["design"]["spring"] == pytest.approx(9810 * 400 / 150 / 0.9, rel=2e-3)
    assert result["verification"]["confirmed"]
    assert "spring" in (tmp_path / "report.html").read_text()


def test_the_python_page(tmp_path):
    script = "\n".join(blocks("docs/python-api.md", "python"))
    (tmp_path / "page.py").write_text(f"{script}\nprint('reached the end')")
    assert "reached the end" in shell("python page.py", tmp_path)


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "docs/study-file.md",
        "docs/variables.md",
        "docs/yield.md",
        "docs/tuning.md",
        "docs/fronts.md",
    ],
)
def test_the_example_studies_are_valid(page, tmp_path):
    assert blocks(page, "toml")
    for block in blocks(page, "toml"):
        (tmp_path / "study.toml").write_text(block)
        assert Study.from_file(tmp_path / "study.toml").design


def test_the_stated_limits_are_the_real_ones():
    stated = (ROOT / "docs/study-file.md").read_text().partition("## Limits")[2]
    for limit in (limits.MAX_VARIABLES, limits.MAX_ELEMENTS, limits.MAX_RUNS, limits.MAX_WORKERS):
        assert f"| {limit:,} " in stated


def test_every_function_of_formulas_is_listed():
    quoted = re.findall(r"`([^`\n]+)`", (ROOT / "docs/study-file.md").read_text())
    assert set(functions.NAMES) <= set(re.findall(r"\w+", " ".join(quoted)))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
