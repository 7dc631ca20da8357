"""Design variables with a `size`."""

import json

import numpy as np
import pytest
import zarr
from small_studies import command

from hpcrobust import InputError, Optimizer, Study
from hpcrobust.campaign.store.campaign import Campaign
from hpcrobust.campaign.store.samples import read_samples
from hpcrobust.optimize.problem.problem import RobustProblem
from hpcrobust.simulators import check_runnable, evaluate
from hpcrobust.summary.numbers import design_text, to_json

W = {"range": [0, 2], "size": 3, "unit": "um"}


def study_of(folder=".", w=W, simulator=(), **tables):
    return Study.from_dict(
        {
            "design": {"w": w, "x": [0, 1]},
            "simulator": {"outputs": {"y": {}, "r": {"size": 2}}, **dict(simulator)},
            "objective": {"minimize": "y + max(r) + sum(w * w)"},
            **tables,
        },
        folder,
    )


def test_each_element_has_its_own_error_and_a_shift_moves_them_all():
    etch = {"range": [-1, 1], "shifts": {"w[2]": 0, "w": 0.1}}
    study = study_of(w=W | {"tolerance": 0.01, "start": [0.5, 1, 1.5]}, uncertain={"etch": etch})
    problem = RobustProblem(study)
    built = problem.space.build(problem.space.start[None], np.array([[1, 0, -1, 1]]))
    assert built[0, :3] == pytest.approx([0.61, 1.1, 1.49])
    table = problem.system.table({"y": 1, "r": np.c_[[2, 3]]}, built)
    assert problem.system.evaluate(table)[0] == pytest.approx(4 + 0.61**2 + 1.1**2 + 1.49**2)


def test_every_run_is_a_list_that_keeps_a_rule_on_its_steps():
    w = W | {"size": 40, "tolerance": 0.01}
    study = study_of(w=w, simulator={"requires": "abs(diff(w)) <= 0.1"})
    runs = np.array([trial.inputs["w"] for trial in Optimizer(study).ask(3)])
    assert runs.shape == (3, 40)
    assert 0.05 < np.abs(np.diff(runs)).max() <= 0.1
    space = RobustProblem(study).space
    design = space.to_values(space.snap(np.linspace(0, 1, 41)[None] ** 9))[0, :40]
    assert np.abs(np.diff(design)).max() == pytest.approx(0.08)


def test_derivatives_are_told_as_lists_and_tables():
    study = study_of(simulator={"gradients": True})
    (trial,), history = Optimizer(study).ask(), RobustProblem(study).histories["simulator"]
    history.add(trial)
    slopes = {"y": {"w": [1, 2, 3]}, "r": {"w": np.array([[4, 5, 6], [7, 8, 9]])}}
    with pytest.raises(InputError, match=r"the shape \(2, 3\), not \(3, 2\)"):
        history.finish(0, {"y": 0, "r": [0, 0], "gradients": {"r": {"w": slopes["r"]["w"].T}}})
    history.finish(0, {"y": 0, "r": [0, 0], "gradients": slopes})
    assert history.gradients(0)[:3].tolist() == [[1, 4, 7], [2, 5, 8], [3, 6, 9]]


def test_a_solver_gets_a_list_and_gives_tables(tmp_path):
    slopes = {"y": {"w": [1, 2, 3]}, "r": {"w": [[4, 5, 6], [7, 8, 9]]}}
    (tmp_path / "deck").write_text(
        f'{{"y": {{{{x}}}}, "r": [0, 0], "w": {{{{w}}}}, "gradients": {json.dumps(slopes)} }}'
    )
    keys = {"command": "cp deck output.json", "templates": "deck", "gradients": True}
    check_runnable(study := study_of(tmp_path, simulator=keys))
    inputs = {"w[0]": 0.5, "w[1]": 1.0, "w[2]": 1.5, "x": 0.25}
    outcome = evaluate(study, "simulator", inputs, tmp_path / "run", 1)
    assert json.loads((tmp_path / "run/input.json").read_text()) == {"w": [0.5, 1, 1.5], "x": 0.25}
    assert json.loads((tmp_path / "run/output.json").read_text())["w"] == [0.5, 1, 1.5]
    assert (outcome.gradients["y"]["w[1]"], outcome.gradients["r"]["w[2]"]) == (2, [6, 9])


def test_uses_derived_values_and_a_system_take_vectors(tmp_path):
    (tmp_path / "a.py").write_text("def f(v): return {'z': v['one.y'] + v['b'][-1]}")
    part = {"inputs": ["w"], "outputs": ["y"], "requires": "diff(w) >= 0"}
    tables = {
        "design": {"a": W, "b": W},
        "derived": {"total": "sum(a)"},
        "components": {"part": part | {"uses": {"one": {"w": "a"}, "two": {"w": "b"}}}},
        "system": {"python": "a.py:f"},
        "objective": {"minimize": "z + total"},
    }
    study = Study.from_dict(tables, tmp_path)
    (trial,) = Optimizer(study).ask()
    assert trial.inputs["w"] == sorted(trial.inputs["w"])
    system = RobustProblem(study).system
    table = system.table({"one.y": 10, "two.y": 0}, np.arange(6.0)[None])
    assert system.evaluate(table).tolist() == [[10 + 5 + 3]]


def test_the_store_and_answers_hold_a_vector_as_one(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.toml").write_text(
        'design = { w = { range = [0, 2], size = 3, unit = "um" }, x = [0, 1] }\n'
        'simulator.outputs = { y = {}, r.size = 2 }\nobjective.minimize = "y"'
    )
    study = Study.from_file("s.toml")
    (tmp_path / "a.csv").write_text("w[0],w[1],w[2],x,y,r\n0.5,1,1.5,0,2,[3 4]\n")
    for _ in range(2):  # the second compares the study with the stored one
        assert not command(capsys, "import s.toml a.csv --dir c").err
    assert zarr.open_group("c/samples.zarr")["w"][:].tolist() == [[0.5, 1, 1.5]]
    (row,) = Campaign.read("c").rows
    assert read_samples(tmp_path / "c/samples.zarr", study) == {0: row}
    assert json.loads(to_json({"design": row.inputs})) == {"design": {"w": [0.5, 1, 1.5], "x": 0}}
    assert design_text(study, row.inputs) == "w = [0.5, 1, 1.5] um, x = 0"
    given = RobustProblem(study).space.check_values({"w": "[0.5, 1, 1.5]", "w[1]": 2})
    assert given == {0: 0.5, 1: 2, 2: 1.5}
    assert RobustProblem(study).space.numbers({"w": [1, 2, 3], "x": 4}).tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"w": W | {"start": [1, 2]}}, "design.w.start: has 2 numbers, for 3 elements"),
        ({"w": W | {"start": [1, 2, 3]}}, "design.w.start: 3 is not allowed"),
        ({"w": W | {"size": 50}}, "51 variables, and the limit is 50, or 200 with gradients"),
        ({"w": W | {"size": 200}, "simulator": {"gradients": True}}, "the limit is 200"),
        ({"w": {"choices": ["a", "b"], "size": 2}}, "design.w.size: is for numbers"),
        ({"constants": {"w": 1}}, "the name 'w' is taken"),
        ({"objective": {"minimize": "w"}}, "is an array of 3 elements"),
    ],
)
def test_a_mistake_is_named(keys, words):
    with pytest.raises(InputError, match=words):
        study_of(**keys)
