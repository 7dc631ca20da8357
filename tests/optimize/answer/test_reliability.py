"""Stated probabilities against closed forms."""

import numpy as np
import pytest
from asking import make_study, solve
from pytest import approx
from scipy import special, stats

from hpcrobust import Optimizer

NORMAL = {"mean": 0, "sd": 1}


def chance(require, failures):
    return [{"require": require, "probability": 1 - failures}]


def filled(study, solver, runs):
    optimizer = Optimizer(study.updated("run", method="lhs"))
    for trial in optimizer.ask(runs):
        optimizer.tell(trial, solver(**trial.inputs))
    return optimizer


def assert_covers(best, failures):
    low, high = best.reliability.probability_range
    assert 1 - high <= failures <= 1 - low


@pytest.mark.parametrize("allowed", [1e-2, 1e-6])
def test_a_gumbel_load_is_met_as_often_as_asked_and_as_stated(allowed):
    load = stats.gumbel_r(90, 15)
    study = make_study(
        {"height": [2, 12]},
        {"minimize": "height", "measure": "expected", "constraints": chance("f >= 0", allowed)},
        uncertain={"flow": {"distribution": "gumbel", "mean": load.mean(), "sd": load.std()}},
    )
    best, trials = solve(study, lambda height, flow: height - 0.25 * flow**0.6, 12)
    failures = load.sf((4 * best.design["height"]) ** (1 / 0.6))
    assert 0.85 * allowed < failures <= allowed
    assert_covers(best, failures)
    assert best.reliability.parts_per_million == approx(1e6 * failures, rel=0.05)
    assert best.reliability.index == approx(-special.ndtri(failures), abs=0.02)
    assert max(trial.inputs["flow"] for trial in trials) > load.isf(3 * allowed)


def test_limits_that_hold_at_once_count_together_whatever_their_units():
    study = make_study(
        {"x": [0, 8]},
        {"minimize": "x", "measure": "expected", "constraints": chance(["f >= 0", "g >= 0"], 1e-5)},
        outputs=("f", "g"),
        uncertain={"u": NORMAL, "v": NORMAL},
    )
    best = filled(study, lambda x, u, v: {"f": x - u, "g": 1e6 * (x - v)}, 12).recommend()
    failures = 1 - special.ndtr(best.design["x"]) ** 2
    assert failures == approx(1e-5, rel=0.08)
    assert_covers(best, failures)


def test_a_limit_that_is_broken_in_every_direction():
    study = make_study(
        {"x": [1, 8]},
        {"minimize": "x", "measure": "expected", "constraints": chance("f >= 0", 1e-4)},
        uncertain={"u": NORMAL, "v": NORMAL},
    )
    best = filled(study, lambda x, u, v: {"f": x * x - u * u - v * v}, 24).recommend()
    failures = np.exp(-(best.design["x"] ** 2) / 2)
    assert 0.7e-4 < failures <= 1e-4
    assert 1 - best.reliability.probability == approx(failures, rel=0.1)


def test_the_weakest_limit_and_the_tolerance_to_tighten_are_named():
    study = make_study(
        {"x": {"value": 0, "sd": 1}},
        {"measure": "yield", "constraints": ["g <= 3.5", "f <= 4"]},
        outputs=("f", "g"),
        uncertain={"u": NORMAL},
        correlation={"x": {"u": 0.5}},
    )
    found = filled(study, lambda x, u: {"f": 0.5 * x + 2 * u, "g": x}, 10).recommend().reliability
    assert found.losses == approx(
        {"f <= 4": special.ndtr(-4 / 5.25**0.5), "g <= 3.5": special.ndtr(-3.5)}, rel=0.03
    )
    assert list(found.losses) == ["f <= 4", "g <= 3.5"]
    assert list(found.tightened) == ["u", "x"]
    assert found.tightened["u"] == approx(special.ndtr(-4 / 4.39**0.5), rel=0.05)
