"""Each adapter against a closed form, or against a stand-in for a commercial solver."""

import math
import os
import sys

import pytest

from hpcrobust import Study
from hpcrobust.simulators import check_runnable, evaluate
from hpcrobust.simulators.nominal import nominal_point
from hpcrobust.templates import write_template

XVFB = """
import os, sys
assert sys.argv[1] == "--auto-servernum"
os.execvpe(sys.argv[2], sys.argv[2:], {**os.environ, "DISPLAY": ":99"})
"""
MODE = r"""
import os, re, sys
assert sys.argv[1:] == ["-hide", "-trust-script", "-run", "coupler.lsf", "-exit"]
if os.environ.get("DISPLAY") != ":99" or "NO_SEAT" in os.environ:
    print("Error: Failed to start messaging, check licenses", file=open("mode.log", "a"))
    sys.exit()
script = open("coupler.lsf").read()
assert "{{" not in script
gap = float(re.search(r"^gap = (\S+) \* 1e-6;", script, re.M)[1])
name, label = re.search(r'write\("(.*?)", "(.*?)"', script).groups()
print(f"{label}{100 * gap}", file=open(name, "a"))
if "BREAK" in os.environ:
    print("Error: coupler.lsf line 41: no modes were found", file=open("coupler_p0.log", "w"))
"""
COMSOL = r"""
import os, sys
assert sys.argv[1] == "batch"
options = dict(zip(sys.argv[2:], sys.argv[3:]))
folders = ("-tmpdir", "-prefsdir", "-recoverydir", "-configuration", "-data")
assert all(os.path.isdir(options[name]) for name in folders)
assert options.get("-np") == os.environ.get("SLURM_CPUS_PER_TASK")
if "NO_SEAT" in os.environ:
    print("Could not obtain license for COMSOL.", file=open(options["-batchlog"], "w"))
    sys.exit()
assert open(options["-inputfile"]).read() == "model"
if "-nosave" not in options:
    open(options["-outputfile"][:-4] + "_" + options["-plist"] + ".mph", "w").write("solved")
given = dict(zip(options["-pname"].split(","), options["-plist"].split(",")))
assert given == {"length": "120.0[um]", "width": "4.0[um]", "modulus": "160.0[GPa]"}
table = "% Model: model.mph\n% length (um)    frequency (Hz)\n120    3.75E5\n"
open("results.txt", "w").write(table)
if "BREAK" in os.environ:
    banner = f"/******************/\n/*****{os.environ['BREAK']}********/\n/******************/\n"
    open(options["-batchlog"], "wb").write(f"{banner}Singular: no modes were found.".encode())
"""


@pytest.fixture
def stand_ins(tmp_path, monkeypatch):
    (tmp_path / "bin").mkdir()
    for name, code in {"xvfb-run": XVFB, "mode-solutions-app": MODE, "comsol": COMSOL}.items():
        (tmp_path / "bin" / name).write_text(f"#!{sys.executable}{code}")
        (tmp_path / "bin" / name).chmod(0o755)
    (tmp_path / "model.mph").write_text("model")
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}:{os.environ['PATH']}")
    monkeypatch.setenv("DISPLAY", "localhost:10.0")  # as `ssh -X` leaves it to a job
    for name in ("MODE_APP", "COMSOL", "SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"):
        monkeypatch.delenv(name, raising=False)


def run(name, folder, keys=None, **inputs):
    write_template(name, folder)
    study = Study.from_file(folder / "study.toml").updated("simulator", **keys or {})
    check_runnable(study)
    point = nominal_point(study)
    inputs = {name: point[name] for name in study.components["simulator"].inputs} | inputs
    return evaluate(study, "simulator", inputs, folder / "run", 1)


def test_the_absorber_nears_den_hartogs_peak_at_his_tuning(tmp_path):
    outcome = run("python", tmp_path, frequency=1 / 1.1, damping=math.sqrt(0.3 / 8.8))
    assert outcome.outputs["peak"] == pytest.approx(math.sqrt(1 + 2 / 0.1), rel=0.01)


def test_a_quarter_wave_coating_reflects_as_it_should(tmp_path):
    outcome = run("shell", tmp_path, index=1.4, thickness=700 / 4 / 1.4)
    assert outcome.outputs["reflectance"] == pytest.approx(((3.8 - 1.96) / (3.8 + 1.96)) ** 2)


@pytest.mark.parametrize("protocol", ["dakota", "dakota-aprepro"])
def test_the_driver_reads_both_formats(tmp_path, protocol):
    assert run("dakota", tmp_path, {"protocol": protocol}).outputs == {"area": 4000, "stress": 55.5}


@pytest.mark.parametrize(
    ("name", "outputs"), [("lumerical", {"l_pi": 22.5}), ("comsol", {"frequency": 375e3})]
)
def test_a_commercial_solvers_stand_in(tmp_path, stand_ins, monkeypatch, name, outputs):
    outcome = run(name, tmp_path)
    assert outcome.outputs == outputs, outcome.log_tail
    assert not list((tmp_path / "run").glob("solved*"))
    for word in ("Error", "错误"):
        monkeypatch.setenv("BREAK", word)  # it still leaves a result, and exits with 0
        outcome = run(name, tmp_path)
        assert (outcome.status, "no modes were found" in outcome.reason) == ("failed", True)
    monkeypatch.delenv("BREAK")
    monkeypatch.setenv("NO_SEAT", "1")
    assert run(name, tmp_path).status == "retry"
    monkeypatch.delenv("NO_SEAT")
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "4")
    assert run(name, tmp_path).outputs == outputs


@pytest.mark.parametrize(("name", "variable"), [("lumerical", "MODE_APP"), ("comsol", "COMSOL")])
def test_a_missing_product_is_named(tmp_path, stand_ins, monkeypatch, name, variable):
    monkeypatch.setenv(variable, "no-such-solver")
    assert "no-such-solver was not found" in run(name, tmp_path).reason
