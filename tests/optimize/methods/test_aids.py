"""Ask and tell with gradients, and with levels of fidelity."""

import json
import math

import numpy as np
import pytest

from hpcrobust import InputError, Optimizer, Study, Trial

FIDELITY = {"input": "mesh", "levels": ["coarse", "fine"], "costs": [0.1, 1]}


def study_with(objective=None, design=None, uncertain=None, **simulator):
    return Study.from_dict(
        {
            "design": design or {"x": {"range": [0, 1], "tolerance": 0.02}, "y": [0, 1]},
            **({"uncertain": uncertain} if uncertain else {}),
            "simulator": {"outputs": ["f"], **simulator},
            "objective": objective or {"minimize": "f"},
        }
    )


def two_valleys(x, y):
    """Forrester's function, whose deeper valley lies at 0.757, and a bowl."""
    return (6 * x - 2) ** 2 * math.sin(12 * x - 4) + 10 * (y - 0.3) ** 2


def with_gradients(function, inputs):
    def slope(name):
        step = 1e-6 * max(abs(inputs[name]), 1e-3)
        ahead, behind = (function(**inputs | {name: inputs[name] + s}) for s in (step, -step))
        return (ahead - behind) / (2 * step)

    return {"f": function(**inputs), "gradients": {"f": {name: slope(name) for name in inputs}}}


def meshed(x, y, mesh):
    return {"f": two_valleys(x, y) if mesh == "fine" else 0.9 * two_valleys(x, y) + 2 * x - 1}


def spend(optimizer, solver, budget, in_flight=1):
    """Returns the trials and their outputs."""
    runs, pending = [], []
    while True:
        new = optimizer.ask(in_flight - len(pending), most_cost=budget)
        budget -= sum(0.1 if trial.inputs.get("mesh") == "coarse" else 1 for trial in new)
        if not (pending := pending + new):
            return runs
        runs.append((trial := pending.pop(0), solver(trial.inputs)))
        optimizer.tell(*runs[-1])


def levels_of(runs):
    return [trial.inputs["mesh"] for trial, _ in runs]


def assert_at_the_deeper_valley(best):
    truth = max(two_valleys(best.design["x"] + s, best.design["y"]) for s in (-0.02, 0.02))
    assert truth == pytest.approx(-5.81, abs=0.03)
    assert best.value == pytest.approx(truth, abs=2 * best.error + 1e-3)


def test_gradients_find_the_global_optimum():
    optimizer = Optimizer(study_with(gradients=True))
    spend(optimizer, lambda inputs: with_gradients(two_valleys, inputs), 30)
    assert_at_the_deeper_valley(optimizer.recommend())


def test_gradients_pass_through_log_scales_and_shifts():
    def solver(r, w):
        return math.log(r / 300) ** 2 + (w - 1) ** 2 + 0.5 * math.log(r) * (w - 1)

    design = {"r": {"range": [10, 1e4], "scale": "log", "tolerance": "10%"}, "w": [-2, 3]}
    etch = {"etch": {"range": [-0.1, 0.1], "shifts": {"w": 2}}}
    optimizer = Optimizer(study_with(None, design, etch, gradients=True))
    spend(optimizer, lambda inputs: with_gradients(solver, inputs), 8)
    best = optimizer.assess({"r": 200, "w": 0.5})
    truth = max(solver(r, w) for r in (180, 220) for w in (0.3, 0.7))
    assert best.value == pytest.approx(truth, abs=0.01)


def test_derivatives_that_are_left_out_are_unknown():
    def solver(inputs):
        x, y = inputs["x"], inputs["y"]
        outputs = {"f": (x - 0.4) ** 2 + (y - 0.6) ** 2, "g": [x + y, x - y]}
        return outputs | {"gradients": {"f": {"x": 2 * (x - 0.4), "y": math.nan, "other": 1}}}

    objective = {"minimize": "f", "constraints": ["g <= 0.82"]}
    optimizer = Optimizer(
        study_with(objective, outputs={"f": {}, "g": {"size": 2}}, gradients=True)
    )
    spend(optimizer, solver, 14)
    assert optimizer.recommend().design == pytest.approx({"x": 0.31, "y": 0.49}, abs=0.005)


def test_the_answer_says_when_no_gradient_came():
    optimizer = Optimizer(study_with(gradients=True))
    spend(optimizer, lambda inputs: {"f": two_valleys(**inputs)}, 5)
    assert "but no run has" in optimizer.recommend().warnings[-1]


@pytest.mark.parametrize(
    ("gradients", "words"),
    [
        ([1, 2], "'gradients' should be a dict by output"),
        ({"f": [1, 2]}, "the gradient of 'f' should be a dict by input"),
        ({"f": {"x": "steep"}}, "the derivative of 'f' by 'x' is not a number"),
    ],
)
def test_malformed_gradients_are_refused_and_the_trial_can_be_told_again(gradients, words):
    optimizer = Optimizer(study_with(gradients=True))
    (trial,) = optimizer.ask()
    with pytest.raises(InputError, match=words):
        optimizer.tell(trial, {"f": 1, "gradients": gradients})
    optimizer.tell(trial, {"f": 1})


def test_levels_find_the_optimum_of_the_last_and_spend_exactly_what_they_may():
    optimizer = Optimizer(study_with(fidelity=FIDELITY))
    levels = levels_of(spend(optimizer, lambda inputs: meshed(**inputs), 16, in_flight=3))
    assert levels.count("fine") + 0.1 * levels.count("coarse") == pytest.approx(16)
    # The cheap level shows where to look, and is run only for as long as it has something to teach.
    assert levels[:32].count("coarse") > 3 * levels[:32].count("fine")
    assert_at_the_deeper_valley(optimizer.recommend())


@pytest.mark.parametrize("coarse", [lambda x, y: {"f": math.sin(1e3 * x * y)}, lambda x, y: None])
def test_a_level_that_teaches_nothing_is_dropped(coarse):
    def solver(inputs):
        x, y, mesh = inputs.values()
        return coarse(x, y) if mesh == "coarse" else {"f": (x - 0.4) ** 2 + (y - 0.6) ** 2}

    optimizer = Optimizer(study_with(fidelity=FIDELITY))
    assert levels_of(spend(optimizer, solver, 24))[-8:] == ["fine"] * 8
    conclusion = optimizer.conclude()
    assert conclusion.search.response.surrogates["simulator"].dropped_levels == (0,)
    assert conclusion.recommendation.design == pytest.approx({"x": 0.4, "y": 0.6}, abs=0.02)


def test_without_costs_the_run_times_serve():
    optimizer = Optimizer(study_with(fidelity={"input": "mesh", "levels": ["coarse", "fine"]}))
    assert optimizer.ask(most_cost=0.9) == []
    for trial in optimizer.ask(9):
        seconds = 60 if trial.inputs["mesh"] == "fine" else 12
        optimizer.tell(trial, meshed(**trial.inputs), seconds=seconds)
    last = [trial.inputs for trial in optimizer.ask(9, most_cost=0.9)]
    assert [inputs["mesh"] for inputs in last] == ["coarse"] * 4
    assert len({(inputs["x"], inputs["y"]) for inputs in last}) == 4


def test_both_aids_in_a_system_resume_exactly():
    study = Study.from_dict(
        {
            "design": {"x": {"range": [0, 1], "sd": 0.02}, "y": [0, 1], "z": [0, 1]},
            "components": {
                "a": {
                    "inputs": ["x", "y"],
                    "outputs": ["f"],
                    "gradients": True,
                    "fidelity": {"input": "cells", "levels": [8, 16, 64], "costs": [1, 2, 20]},
                },
                "b": {"inputs": ["z"], "outputs": ["g"]},
            },
            "objective": {"minimize": "f + g", "measure": "expected"},
        }
    )

    def solver(inputs):
        if "z" in (inputs := dict(inputs)):
            return {"g": (inputs["z"] - 0.2) ** 2}
        error = 1 / inputs.pop("cells") - 1 / 64
        return with_gradients(lambda x, y: np.cosh(x - 0.7 + error) + (y - 0.3) ** 2, inputs)

    first, second = Optimizer(study), Optimizer(study)
    # The first 30 or so are the cheap runs of the initial design.
    for _ in range(56):
        (trial,) = first.ask()
        second.restore(trial)
        for each in (first, second):
            each.tell(trial, solver(trial.inputs))
    second.state = json.loads(json.dumps(first.state))
    assert second.ask(4) == first.ask(4)
    assert first.recommend().design == pytest.approx({"x": 0.7, "y": 0.3, "z": 0.2}, abs=0.02)


@pytest.mark.parametrize(
    ("given", "words"), [({}, "lacks the input 'mesh'"), ({"mesh": "fin"}, "'fine'")]
)
def test_a_restored_trial_must_name_its_level(given, words):
    with pytest.raises(InputError, match=words):
        Optimizer(study_with(fidelity=FIDELITY)).restore(
            Trial(0, "simulator", {"x": 0, "y": 0} | given)
        )
