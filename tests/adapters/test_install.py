"""Installed outside the checkout, in an environment that is not on PATH."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest
from template_needs import require_solver_of
from tools import require

from hpcrobust.templates import find_templates

pytestmark = pytest.mark.xdist_group("install")
CHECKOUT = Path(__file__).parents[2]
COMMERCIAL = {"lumerical", "comsol"}


def call(*arguments, folder):
    environment = {**os.environ, "PATH": "/usr/local/bin:/usr/bin:/bin", "PYTHONPATH": ""}
    done = subprocess.run(arguments, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def install(requirement, folder):
    """A new environment that borrows the dependencies from this one. Returns its command."""
    venv.create(folder, symlinks=True)
    (next(folder.glob("lib/*/site-packages")) / "borrow.pth").write_text(
        sysconfig.get_path("purelib")
    )
    python = folder / "bin/python"
    options = ["--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed"]
    call(python, "-m", "pip", "install", *options, requirement, folder=folder)
    home = call(python, "-c", "import hpcrobust; print(hpcrobust.__file__)", folder=folder)
    assert Path(home).is_relative_to(folder)
    return folder / "bin/hpcrobust"


def init_and_run(hpcrobust, folder, *template):
    call(hpcrobust, "init", *template, folder=folder)
    call(hpcrobust, "run", "study.toml", "--budget", "3", "--workers", "1", folder=folder)
    status = json.loads(call(hpcrobust, "status", "study.campaign", "--json", folder=folder))
    assert (status["state"], status["done"], status["failed"]) == ("finished", 3, 0)


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    folder = tmp_path_factory.mktemp("source")
    for name in ("hpcrobust", "adapters", "examples"):
        shutil.copytree(CHECKOUT / name, folder / name)
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(CHECKOUT / name, folder)
    return folder


@pytest.fixture(scope="module")
def from_wheel(source, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    call(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, folder=source)
    return install(next(folder.glob("*.whl")), folder / "environment")


def test_the_wheel_holds_one_package_with_every_template(from_wheel, tmp_path):
    listed = call(from_wheel, "init", "--list", folder=tmp_path)
    assert [line.split()[0] for line in listed.splitlines()] == list(find_templates())
    installed = from_wheel.parents[1].glob("lib/*/site-packages/*")
    assert {path.name for path in installed if not path.suffix} == {"hpcrobust"}


@pytest.mark.parametrize("name", sorted(find_templates().keys() - COMMERCIAL))
def test_a_wheel_runs_every_template(from_wheel, tmp_path, name):
    require_solver_of(name)
    init_and_run(from_wheel, tmp_path, name)


def test_an_install_from_git_runs_the_default_study(source, tmp_path):
    git = [require("git"), "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for words in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Snapshot"]):
        call(*git, *words, folder=source)
    (tmp_path / "study").mkdir()
    init_and_run(install(f"git+{source.as_uri()}", tmp_path / "environment"), tmp_path / "study")
