"""The search for worst scenarios, on solvers that their surrogates know exactly."""

import numpy as np
import pytest
from asking import drive, make_study

from hpcrobust import Optimizer
from hpcrobust.optimize.prediction.response import NO_PESSIMISM


def worst_from(solver, sources, pool):
    uncertain = {f"u{i}": [-1, 1] for i in range(sources)}
    optimizer = Optimizer(
        make_study({"x": [0, 1]}, "f", uncertain=uncertain, run={"method": "lhs"})
    )
    drive(optimizer, lambda x, **u: x + solver(*u.values()), 40)
    (estimator,) = optimizer.conclude().search.with_pessimism(NO_PESSIMISM).estimators
    (value,), active = estimator.examine(np.zeros(1), np.empty((0, sources)), np.array(pool), 12)
    return value, active


def test_it_climbs_to_a_peak_inside_the_errors():
    value, active = worst_from(lambda a, b: 1 - (a - 0.3) ** 2 - 2 * (b + 0.4) ** 2, 2, [[0.0, 0]])
    assert value == pytest.approx(1, abs=1e-4)
    assert active[0] == pytest.approx([0.3, -0.4], abs=0.01)


def test_it_leaves_a_corner_that_is_only_a_lesser_peak():
    value, active = worst_from(lambda a, b: a * a + b * b - 0.3 * a + 0.2 * b, 2, [[1.0, 1]])
    assert value == pytest.approx(2.5, abs=1e-4)
    assert active[0] == pytest.approx([-1, 1])
