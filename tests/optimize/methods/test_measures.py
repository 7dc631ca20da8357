"""The default method finds the optimum of each measure, in every shape of study."""

import numpy as np
import pytest
from asking import make_study, solve
from pytest import approx
from scipy import special, stats

from hpcrobust import InputError, Optimizer, Study
from hpcrobust.optimize.rules import whole_space

NORMAL = {"u": {"mean": 0, "sd": 1}}


def tilted(x, u):
    """Its mean plus k sd is least at x = 1 - 0.1 k."""
    return (x - 1) ** 2 + 0.2 * x * u


@pytest.mark.parametrize(
    ("keys", "k"),
    [
        ({"measure": "quantile", "probability": 0.9}, special.ndtri(0.9)),
        ({"measure": "cvar", "probability": 0.7}, stats.norm.pdf(special.ndtri(0.7)) / 0.3),
        ({"measure": "expected", "sigmas": 3}, 3),
    ],
)
@pytest.mark.parametrize("shape", ["plain", "maximum of an array, in flight"])
def test_a_measure_of_a_normal_cost(keys, k, shape):
    sign, tables, solver, goal = 1, {}, tilted, {"minimize": "f"}
    if shape != "plain":
        sign, goal = -1, {"maximize": "min(f)"}
        tables = {"components": {"part": {"outputs": {"f": {"size": 3}}}}}

        def solver(x, u):
            return {"f": np.arange(3) - tilted(x, u)}

    study = make_study({"x": [0.2, 2]}, goal | keys, uncertain=NORMAL, **tables)
    # With an array and a tail, the first 14 runs only look for other valleys.
    best, _ = solve(study, solver, *((14, 1) if shape == "plain" else (20, 4)))
    assert best.design["x"] == approx(1 - 0.1 * k, abs=0.03)
    assert sign * best.value == approx(0.2 * k - 0.01 * k * k, abs=0.003)


def test_the_search_finds_a_yield_that_is_zero_nearly_everywhere():
    study = make_study(
        {"x": {"range": [0, 10], "sd": 0.01}, "y": {"range": [0, 10], "sd": 0.01}},
        {"measure": "yield", "constraints": ["abs(f - 9) <= 0.04", "abs(g - 5) <= 0.04"]},
        outputs=("f", "g"),
    )
    best, _ = solve(study, lambda x, y: {"f": x + y, "g": x - y}, 7)
    assert best.design == approx({"x": 7, "y": 2}, abs=0.002)
    assert best.value == approx((2 * special.ndtr(0.04 / 0.0002**0.5) - 1) ** 2, abs=5e-4)


def test_a_noisy_system_has_the_yield_of_its_true_outputs():
    rng = np.random.default_rng(0)
    uses = {"a": {"gap": "ga"}, "b": {"gap": "gb"}}
    study = make_study(
        {"ga": {"range": [0, 1], "sd": 0.05}, "gb": {"value": 0.3, "sd": 0.05}},
        {"measure": "yield", "constraints": ["0.9 <= a.f + b.f <= 1.1"]},
        components={"part": {"inputs": ["gap"], "outputs": ["f"], "uses": uses, "noise": 0.005}},
    )
    best, _ = solve(study, lambda gap: gap + rng.normal(0, 0.005), 8)
    assert best.design["ga"] == approx(0.7, abs=0.015)
    assert best.value == approx(2 * special.ndtr(2**0.5) - 1, abs=0.02)


def test_the_yield_of_an_array_leaves_the_valley_in_the_middle_for_a_better_one():
    def solver(x):
        return {"f": np.array([0, 0.02]) + 1 - np.cos(14 * (x - 0.5)) + 0.3 * (0.95 - x)}

    study = make_study(
        {"x": {"range": [0, 1.1], "sd": 0.02}},
        {"measure": "yield", "constraints": ["f <= 0.2"]},
        components={"part": {"outputs": {"f": {"size": 2}}}},
    )
    best, _ = solve(study, solver, 16)
    assert best.design["x"] == approx(0.95, abs=0.01)
    builds = best.design["x"] + 0.02 * special.ndtri((np.arange(10**4) + 0.5) / 10**4)
    assert best.value == approx((solver(builds[:, None])["f"].max(1) <= 0.2).mean(), abs=0.005)


@pytest.mark.parametrize(
    ("objective", "message"),
    [
        ({"measure": "yield"}, "give at least one"),
        ({"measure": "yield", "minimize": "f", "constraints": ["f <= 1"]}, "itself the objective"),
        ({"measure": "cvar", "minimize": "f"}, "needs one, such as probability"),
        ({"measure": "expected", "minimize": "f", "probability": 0.9}, "states its own"),
        ({"measure": "quantile", "minimize": "f", "probability": 0.9999999}, "0.999999"),
        ({"measure": "cvar", "minimize": "f", "probability": 0.9, "sigmas": 1}, "goes with"),
    ],
)
def test_keys_that_do_not_suit_the_measure_are_refused(objective, message):
    with pytest.raises(InputError, match=message):
        make_study({"x": [0, 1]}, objective, uncertain=NORMAL)


@pytest.mark.parametrize(("in_flight", "asks_knowledge_gradient"), [(2, True), (8, False)])
def test_many_runs_in_flight_on_a_mean_skip_the_knowledge_gradient(
    in_flight, asks_knowledge_gradient, monkeypatch
):
    calls = []
    monkeypatch.setattr(whole_space, "knowledge_runs", lambda _: calls.append(1) or {})
    tables = {
        "design": {name: {"range": [0, 1], "sd": 0.03} for name in "ab"},
        "simulator": {"outputs": ["f"]},
        "objective": {"minimize": "f", "measure": "expected"},
    }
    optimizer = Optimizer(Study.from_dict(tables))
    trials = optimizer.ask(in_flight)
    for done in range(24):
        a, b = trials[done].inputs.values()
        optimizer.tell(trials[done], {"f": (a - 0.3) ** 2 + (b - 0.6) ** 2})
        trials += optimizer.ask()
    assert bool(calls) == asks_knowledge_gradient
    assert optimizer.recommend().design == pytest.approx({"a": 0.3, "b": 0.6}, abs=0.01)
