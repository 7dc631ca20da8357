"""The templates with array outputs, on solvers that others wrote, against formulas of our own."""

import json
from itertools import product

import numpy as np
import pytest
from small_studies import command
from template_needs import require_solver_of

from hpcrobust import Study
from hpcrobust.campaign.store.campaign import Campaign
from hpcrobust.simulators.nominal import nominal_point

pytestmark = pytest.mark.full


def coating(v):
    """By the admittance that each layer shows to the one above it."""
    admittance, wavelength = v["glass_index"], np.array(v["wavelength"])
    for layer in (4, 3, 2, 1):
        index = v["low_index"] if layer % 2 else v["high_index"]
        turn = 1j * np.tan(2 * np.pi * index * v[f"d{layer}"] / wavelength)
        admittance = index * (admittance + index * turn) / (index + admittance * turn)
    return {"reflectance": 100 * abs((1 - admittance) / (1 + admittance)) ** 2}


def ladder(v):
    """From 1 V at the load back to the source."""
    s, volts, amps = 2j * np.pi * np.array(v["frequency"]), 1, 1 / 50
    for shunt, series in ((v["c5"], s * v["l4"]), (v["c3"], s * v["l2"]), (v["c1"], 50)):
        amps = amps + s * shunt * volts
        volts = volts + series * amps
    return {"gain": 20 * np.log10(abs(2 / volts))}


def match(v):
    """From 1 V at the 200 ohm port back to the other. Real parts come first, as in a stored run."""
    s, volts, amps = 2e9j * np.pi * np.array(v["f"]), 1, 1 / 200
    for shunt, series in ((v["c2"], v["l2"]), (v["c1"], v["l1"])):
        amps = amps + s * shunt * volts
        volts = volts + (0.5 + s * series) * amps
    waves = {"s11": volts - 50 * amps, "s21": 1}
    ratios = {name: wave / (volts + 50 * amps) for name, wave in waves.items()}
    return {name: np.append(ratio.real, ratio.imag) for name, ratio in ratios.items()}


def truss(v):
    """By the stiffness method."""
    nodes = 1000.0 * np.array([[0, 0], [1, 0], [2, 0], [0, 1], [1, 1]])
    strain, volumes = np.zeros((7, 5, 2)), np.zeros(7)
    for bar, (a, b) in enumerate([(0, 1), (1, 2), (3, 4), (1, 4), (3, 1), (0, 4), (4, 2)]):
        span = nodes[b] - nodes[a]
        strain[bar, b], strain[bar, a] = span / (span @ span), -span / (span @ span)
        volumes[bar] = v[f"a{bar + 1}"] * np.hypot(*span)
    strain = strain[:, [1, 2, 4]].reshape(7, 6)
    load = [0, 0, v["side_load"], -v["down_load"], 0, 0]
    moved = np.linalg.solve(210e3 * strain.T * volumes @ strain, load)
    return {"stress": 210e3 * strain @ moved, "sag": -moved[3]}


def worst_case(study, model, design):
    """The objective and the largest violation, over the corners of all that varies."""
    ends = {name: variable.range for name, variable in study.uncertain.items()}
    for name, value in design.items():
        tolerance = study.design[name].tolerance.at(value)
        ends[name] = value - tolerance, value + tolerance
    values, violations = [], [-np.inf]
    for corner in product(*ends.values()):
        built = dict(zip(ends, corner, strict=True))
        built |= model(study.solver_constants | built)
        values.append(study.objective.formula(built))
        violations += [np.max(limit.violation(built)) for limit in study.objective.constraints]
    return max(values), max(violations)


@pytest.mark.parametrize(
    ("name", "model", "budget", "accuracy"),
    [
        ("tmm", coating, 24, 1e-9),
        ("ngspice-sweep", ladder, 40, 0.05),
        ("touchstone", match, 25, 1e-5),
        ("calculix", truss, 40, 0.01),
    ],
)
def test_a_small_budget_beats_the_middle_design(tmp_path, capsys, name, model, budget, accuracy):
    require_solver_of(name)
    command(capsys, f"init {name} --dir", tmp_path)
    assert "read from" in command(capsys, "check", tmp_path / "study.toml").out
    ran = command(capsys, f"run --budget {budget} --workers 1", tmp_path / "study.toml")
    assert ran.status == 0, ran.err
    study, folder = Study.from_file(tmp_path / "study.toml"), tmp_path / "study.campaign"
    rows = Campaign.read(folder).rows
    assert [row.status for row in rows] == ["done"] * budget
    for row in rows:
        for output, expected in model(study.solver_constants | row.inputs).items():
            assert row.outputs[output] == pytest.approx(expected, abs=accuracy)
    design = json.loads(command(capsys, "result --json", folder).out)["design"]
    middle = {name: nominal_point(study)[name] for name in design}
    (value, violation), (start, _) = (worst_case(study, model, each) for each in (design, middle))
    assert value < start - 0.1 * abs(start)
    assert violation < 1  # in dB or MPa: so few runs leave the limits a little uncertain


def test_meeps_splitter_is_passive_and_passes_most_light(tmp_path, capsys):
    require_solver_of("meep")
    command(capsys, "init meep --dir", tmp_path)
    assert command(capsys, "run --budget 5 --workers 1", tmp_path / "study.toml").status == 0
    rows = Campaign.read(tmp_path / "study.campaign").rows
    shares = np.array([np.divide(row.outputs["through"], row.outputs["forward"]) for row in rows])
    assert shares.shape == (5, 5)
    assert 0.8 < shares.max() < 1


def test_ceviches_adjoint_is_right_and_improves_a_straight_taper(tmp_path, capsys):
    require_solver_of("ceviche")
    command(capsys, "init ceviche --dir", tmp_path)
    assert "finite differences give" not in command(capsys, "check", tmp_path / "study.toml").out
    assert command(capsys, "run --budget 14 --workers 1", tmp_path / "study.toml").status == 0
    answer = json.loads(command(capsys, "result --json", tmp_path / "study.campaign").out)
    assert np.abs(np.diff(answer["design"]["w"])).max() <= 0.4
    least = [
        min(row.outputs["transmission"]) for row in Campaign.read(tmp_path / "study.campaign").rows
    ]
    assert max(least) > least[0] + 0.02
