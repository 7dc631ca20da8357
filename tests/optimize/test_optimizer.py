"""The ask and tell contract, which every method keeps."""

import json
import math

import pytest
from asking import answer, drive, make_study, solve

import hpcrobust
from hpcrobust import InputError, Optimizer, Trial

METHODS = ["auto", "egro", "mimarek1", "mimarek2", "rkg", "dra", "lhs"]


def wave(x, u, **constants):
    return math.sin(3 * x + u) + x * x


def study_for(method, **run):
    measure = "expected" if method in ("rkg", "dra") else "worst-case"
    return make_study(
        {"x": [-1, 1]},
        {"minimize": "f", "measure": measure},
        uncertain={"u": [0, 1]},
        constants={"mesh": "fine"},
        run={"method": method, **run},
    )


@pytest.mark.parametrize("method", METHODS)
def test_a_restored_optimizer_proposes_the_same_points(method):
    half = 10 if "mimarek" not in method else 22
    whole = drive(Optimizer(study_for(method, budget=2 * half)), wave, 2 * half)
    first = Optimizer(study_for(method, budget=half))
    trials = drive(first, wave, half)
    first.recommend()
    second = Optimizer(study_for(method, budget=2 * half))
    for trial in trials:
        second.restore(trial)
        second.tell(trial, answer(wave, trial))
    second.state = json.loads(json.dumps(first.state, allow_nan=False))
    assert trials + drive(second, wave, half) == whole


@pytest.mark.parametrize("method", METHODS)
def test_recommending_changes_no_proposal(method):
    watched, trials = Optimizer(study_for(method)), []
    for _ in range(4):
        trials += drive(watched, wave, 3)
        assert watched.recommend() == watched.recommend()
    assert trials == drive(Optimizer(study_for(method)), wave, 12)


def test_seeds_differ():
    assert Optimizer(study_for("auto", seed=1)).ask(2) != Optimizer(study_for("auto")).ask(2)


@pytest.mark.parametrize("told", [0, 10])
def test_auto_gives_as_many_distinct_trials_as_asked(told):
    optimizer = Optimizer(study_for("auto"))
    drive(optimizer, wave, told)
    trials = optimizer.ask(20) + optimizer.ask(20)
    assert [trial.id for trial in trials] == list(range(told, told + 40))
    assert len({(trial.inputs["x"], trial.inputs["u"]) for trial in trials}) == 40
    assert all(trial.inputs["mesh"] == "fine" for trial in trials)


def test_mimarek_waits_for_results():
    optimizer = Optimizer(study_for("mimarek2"))
    assert len(optimizer.ask(50)) == 20
    assert optimizer.ask() == []


@pytest.mark.parametrize("method", ["auto", "egro", "rkg"])
def test_stop_within_is_met_near_the_optimum(method):
    optimizer, runs = Optimizer(study_for(method, stop_within=1e-3)), 0
    while not optimizer.converged and runs < 60:
        runs += len(drive(optimizer, wave, 1))
    reference, _ = solve(study_for("rkg" if method == "rkg" else "auto"), wave, 40)
    assert optimizer.converged
    assert optimizer.recommend().value == pytest.approx(reference.value, abs=3e-3)


def test_too_early_for_a_recommendation():
    assert solve(study_for("auto"), wave, 2)[0] is None


def test_another_study_s_state_is_dropped():
    other = Optimizer(make_study({"a": [0, 1], "b": [0, 1], "c": [0, 1]}, "f"))
    drive(other, lambda a, b, c: a * b + c, 10)
    optimizer = Optimizer(study_for("auto"))
    optimizer.state = other.state
    assert drive(optimizer, wave, 9) == drive(Optimizer(study_for("auto")), wave, 9)


def test_bad_answers_are_refused_and_the_trial_stays_pending():
    optimizer = Optimizer(study_for("auto"))
    (trial,) = optimizer.ask()
    for outputs, message in [
        ({"F": 1}, "'f' is missing"),
        ({"f": "x"}, "not a number"),
        (3, "dict"),
    ]:
        with pytest.raises(InputError, match=message):
            optimizer.tell(trial, outputs)
    optimizer.tell(trial, {"f": 1, "extra": "ignored"})
    with pytest.raises(InputError, match="told already"):
        optimizer.tell(trial, {"f": 1})
    with pytest.raises(InputError, match="never asked"):
        optimizer.tell(Trial(9, "simulator", trial.inputs), None)
    with pytest.raises(InputError, match="already"):
        optimizer.restore(trial)


@pytest.mark.parametrize(
    ("method", "measure", "message"),
    [
        ("ergo", "worst-case", "Did you mean 'egro'"),
        ("rkg", "worst-case", 'needs measure = "expected"'),
        ("dra", "worst-case", 'needs measure = "expected"'),
        ("egro", "expected", 'needs measure = "worst-case"'),
        ("mimarek1", "nominal", "something uncertain"),
    ],
)
def test_a_method_that_does_not_suit_says_what_to_write(method, measure, message):
    study = study_for(method).updated("objective", measure=measure)
    with pytest.raises(InputError, match=rf"run\.method: .*{message}"):
        Optimizer(study)


def test_a_registered_method_sees_the_runs_so_far():
    seen = []

    def scan(study, component, runs, rng):
        seen.append(runs)
        return {"x": rng.uniform(*study.design["x"].range), "u": len(runs) % 3 / 2}

    hpcrobust.register_method("scan", scan)
    best, trials = solve(study_for("scan"), wave, 30)
    assert [trial.inputs["u"] for trial in trials[:3]] == [0, 0.5, 1]
    assert seen[1] == [({"x": trials[0].inputs["x"], "u": 0}, answer(wave, trials[0]))]
    assert best.value == pytest.approx(solve(study_for("auto"), wave, 30)[0].value, abs=0.01)
    with pytest.raises(InputError, match="built-in"):
        hpcrobust.register_method("auto", scan)


def test_a_method_in_a_file_is_held_to_the_inputs(tmp_path):
    (tmp_path / "mine.py").write_text("def pick(*arguments):\n    return {'x': 0.0, 'U': 0.0}\n")
    study = hpcrobust.Study.from_dict(study_for("mine.py:pick").to_dict(), tmp_path)
    with pytest.raises(InputError, match="no number for the input 'u'"):
        Optimizer(study).ask()


def test_a_method_that_raises_is_named():
    hpcrobust.register_method("broken", lambda *arguments: 1 / 0)
    with pytest.raises(InputError, match="'broken' raised ZeroDivisionError"):
        Optimizer(study_for("broken")).ask()


def test_a_changed_unit_restarts_nothing():
    first = Optimizer(study_for("mimarek2"))
    trials = drive(first, wave, 22)
    tables = study_for("mimarek2").updated("objective", unit="dB").to_dict()
    tables["design"]["x"] = {"range": [-1, 1], "unit": "mm"}
    second = Optimizer(hpcrobust.Study.from_dict(tables))
    for trial in trials:
        second.restore(trial)
        second.tell(trial, answer(wave, trial))
    second.state = first.state
    assert drive(second, wave, 4) == drive(first, wave, 4)
