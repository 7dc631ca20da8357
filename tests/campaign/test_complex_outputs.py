"""Complex outputs, from a solver's text to the store, a table and the formulas."""

import numpy as np
import pytest
import zarr
from small_studies import command, solve
from solver_output import read_output

from hpcrobust import InputError, Optimizer, Study
from hpcrobust.campaign.store.campaign import Campaign
from hpcrobust.campaign.store.samples import read_samples
from hpcrobust.optimize.problem.problem import RobustProblem
from hpcrobust.study.element_limits import element_limits

STUDY = """
design.x = [1, 2]
axes.f.values = [1, 2]
simulator.outputs = { s = { axis = "f", complex = true }, z.complex = true }
simulator.gradients = true
objective = { minimize = "abs(z)", constraints = "db(s[f > 1]) <= 20" }
"""


@pytest.mark.parametrize(
    ("rule", "text"),
    [
        ({}, '{"gain": {"re": [1.5, 3], "im": [-2, 0]}}'),
        ({}, '{"gain": [{"real": 1.5, "imag": -2}, {"real": 3, "imag": 0}]}'),
        ({}, '{"gain": ["(1.5-2j)", 3]}'),
        ({}, "(1.5,-2) (3,0)\n"),
        ({"regex": r"gain = (\S+)"}, "gain = (1.5,-2),\ngain = 3\n"),
        ({"regex": r"gain = (.*)"}, "gain = [1.5 - 2i, 3 + 0i]\n"),
        ({"column": "gain"}, "f  gain\n1  1.5-2i\n2  3\n"),
        ({"column": "gain"}, "f  gain\n1  ( 0.15D+01, -2.0 )\n2  (3,0)\n"),
        ({"column": "gain"}, "f,gain\n1,(1.5,-2)\n2,(3,0)\n"),
        ({"column": "gain"}, "Index  gain\n0\t1.5e+00,\t-2.0e+00\t\n1\t3.0e+00,\t0.0e+00\t\n"),
    ],
)
def test_each_spelling_is_read_only_for_a_complex_output(tmp_path, rule, text):
    assert read_output(tmp_path, text, rule | {"size": 2, "complex": True}) == [1.5, 3, -2, 0]
    assert "complex = true" in read_output(tmp_path, text, rule | {"size": 2})


@pytest.mark.parametrize(
    ("rows", "middle"), [("0.8-0.6i 0.8+0.6i", [1, 0]), ("1+1i -1-1i", [0, 0])]
)
def test_a_phase_turns_between_rows_and_a_null_is_crossed(tmp_path, rows, middle):
    text = "f gain\n1 {}\n3 {}\n".format(*rows.split())
    rule = {"column": "gain", "axis_column": "f", "complex": True}
    assert read_output(tmp_path, text, rule, [2]) == pytest.approx(middle)


def test_a_function_and_a_dakota_driver_give_complex_numbers(tmp_path):
    (tmp_path / "a.py").write_text("def f(v): return {'y': 1j / 3, 'gradients': {'y': {'x': 2j}}}")
    keys = {"outputs": {"y": {"complex": True}}, "gradients": True}
    driver = {"command": ["sh", "-c", f"echo '(0,{1 / 3}) y [ 2i ]' > $1"], "protocol": "dakota"}
    for name, way in (("a", {"python": "a.py:f"}), ("b", driver)):
        outcome = solve(tmp_path, keys | way, objective={"minimize": "abs(y)"})
        assert (outcome.outputs, outcome.gradients) == ({"y": [0, 1 / 3]}, {"y": {"x": [0, 2]}})
        (tmp_path / "run").rename(tmp_path / name)


def test_a_table_and_the_store_carry_them_exactly(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.toml").write_text(STUDY)
    header = "x,s[f=1],s[f=2],z,d(z.re)/d(x),d(z.im)/d(x)"
    (tmp_path / "a.csv").write_text(f"{header}\n1.5,{1 / 3 - 2j},4,1e-300j,5,6\n2,failed,,,,\n")
    for line in ("import s.toml a.csv --dir a", "export a b.csv", "import s.toml b.csv --dir b"):
        assert not command(capsys, line).err
    campaign = Campaign.read("b")
    row = campaign.rows[0]
    assert row.for_user(campaign.study).outputs == {"s": [1 / 3 - 2j, 4], "z": 1e-300j}
    arrays = zarr.open_group("b/samples.zarr")
    assert (arrays["s"][0].tolist(), arrays["_gradient_z"][0, 0]) == ([1 / 3 - 2j, 4], 5 + 6j)
    assert read_samples(tmp_path / "b/samples.zarr", campaign.study)[0] == row
    assert campaign.optimizer().next_id == 2


def test_tell_takes_complex_numbers_and_no_list_of_their_parts(tmp_path):
    (tmp_path / "s.toml").write_text(STUDY)
    optimizer = Optimizer(study := Study.from_file(tmp_path / "s.toml"))
    (trial,) = optimizer.ask()
    with pytest.raises(InputError, match="a list of 2 complex numbers, not 4"):
        optimizer.tell(trial, {"s": [1, 2, 3, 4], "z": 1})
    history = RobustProblem(study).histories["simulator"]
    history.add(trial)
    history.finish(
        trial.id, {"s": np.array([1 + 3j, 2 + 4j]), "z": 5j, "gradients": {"z": {"x": 1j}}}
    )
    assert history.outputs_of(trial.id).tolist() == [1, 2, 3, 4, 0, 5]
    assert history.gradients(trial.id)[0, 4:].tolist() == [0, 1]
    assert element_limits(study, "s", 2)[1] == pytest.approx([np.inf, 10])


def test_a_system_function_gets_and_gives_complex_arrays(tmp_path):
    (tmp_path / "a.py").write_text("def f(v): return {'t': v['s'] * v['z'], 'u': v['z'] ** 2}")
    text = STUDY.replace("abs(z)", "imag(sum(t)) + real(u)") + 'system.python = "a.py:f"'
    (tmp_path / "s.toml").write_text(text)
    system = RobustProblem(Study.from_file(tmp_path / "s.toml")).system
    table = system.table({"s": np.c_[[1, 2, 3, 4]], "z": np.c_[[0, 5]]}, np.ones((3, 1)))
    assert system.evaluate(table)[0].tolist() == [15 - 25] * 3
