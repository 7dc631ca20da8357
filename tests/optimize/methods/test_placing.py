"""Runs that are asked for together, and the runs that a model holds."""

import numpy as np
from asking import drive, make_study

from hpcrobust import Optimizer
from hpcrobust.optimize.methods.placing import RunPlacer
from hpcrobust.optimize.minimax.search import CAUTIOUS
from hpcrobust.optimize.prediction.window import nearest_and_spread


def after_a_few_runs():
    optimizer = Optimizer(make_study({"x": [-1, 1], "y": [-1, 1]}, "f"))
    drive(optimizer, lambda x, y: np.sin(3 * x) * np.cos(2 * y), 7)
    return optimizer


def test_a_batch_passes_over_the_neighbours_of_its_first_run():
    search = after_a_few_runs().conclude().search
    points, scores = np.array([[0.9, 0.9], [0.899, 0.9], [-0.9, 0.9]]), np.array([0, -0.01, -1])
    runs = RunPlacer(search.problem).best_runs(search, {"simulator": (points, scores)}, 2)
    assert [round(run.inputs["x"], 3) for run in runs] == [0.9, -0.9]


def test_a_search_takes_a_pending_run_as_known():
    optimizer, rng = after_a_few_runs(), np.random.default_rng(0)
    (trial,) = optimizer.ask()
    build = (np.array([[*trial.inputs.values()]]) + 1) / 2, np.empty((1, 0))
    before = optimizer._engine.response().mean_and_sd(*build)[1]
    assert optimizer._engine.search(rng, CAUTIOUS).response.mean_and_sd(*build)[1] < before / 10


def test_a_window_holds_the_nearest_runs_and_spreads_the_rest():
    points = np.linspace(0, 1, 11)[:, None]
    assert np.flatnonzero(nearest_and_spread(points, points[:, 0], 3, 3)).tolist() == [0, 1, 2]
    assert np.flatnonzero(nearest_and_spread(points, points[:, 0], 2, 4)).tolist() == [0, 1, 2, 10]
