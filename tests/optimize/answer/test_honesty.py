"""Stated errors beside the truth. benchmarks/honesty.py does this at full size."""

import numpy as np

from hpcrobust import Optimizer, Study, Trial, problems

# None is a polynomial, so no surrogate is exact.
PROBLEMS = ("minimax-f9", "minimax-f11", "ie-forrester", "engineering-reactor", "expected-f4")


def stated_and_true_errors(problem, seed):
    optimizer, rng = Optimizer(problem.study(seed=seed)), np.random.default_rng(seed)
    budget = min(problem.budget, 32)
    for done in range(1, budget + 1):
        (trial,) = optimizer.ask()
        optimizer.tell(trial, problem.simulate(trial, rng))
        if done in (budget // 2, 3 * budget // 4, budget):
            best = optimizer.recommend()
            yield 2 * best.error, abs(best.value - problem.true_value(best.design))


def test_error_bars_cover_the_truth_without_being_huge():
    stated, true = np.transpose(
        [
            pair
            for name in PROBLEMS
            for seed in (11, 12)
            for pair in stated_and_true_errors(problems.get(name), seed)
        ]
    )
    # At a true coverage of 93%, fewer than 25 of 30 are covered in one sample of 60.
    assert len(true) == 30 and (true <= stated + 1e-9).sum() >= 25
    matters = true > 1e-4
    assert matters.sum() >= 10 and np.median(stated[matters] / true[matters]) <= 10


def test_a_large_study_does_not_follow_an_unsure_slope_far_beyond_its_runs():
    """The runs all lie on one side of a valley at 0.5, and the fit would cross it to below zero."""
    tables = {
        "design": {"x": [0, 1]},
        "simulator": {"outputs": {"r": {"size": 2}}, "noise": "fit"},
        "objective": {"minimize": "max(r)"},
    }
    optimizer, rng = Optimizer(Study.from_dict(tables)), np.random.default_rng(0)
    for i, x in enumerate(np.linspace(0.52, 0.7, 30)):
        optimizer.restore(trial := Trial(i, "simulator", {"x": x}))
        optimizer.tell(trial, {"r": 4 * abs(x - 0.5) + 0.02 * rng.standard_normal(2)})
    assert 0.47 < optimizer.recommend().design["x"] < 0.53
