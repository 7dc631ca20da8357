"""Closed forms and gradients against brute force."""

import math

import numpy as np
import pytest
from asking import drive, gradients_of, make_study
from scipy.integrate import quad
from scipy.stats import norm

from hpcrobust import Optimizer
from hpcrobust.optimize.acquisition.improvement import log_improvement, log_normal_excess
from hpcrobust.optimize.acquisition.knowledge import RobustMeans, log_knowledge_gradient
from hpcrobust.optimize.methods.mimarek import log_improvement_of_maximum
from hpcrobust.optimize.prediction.response import Pessimism, pair


def fitted_response(study, solver, runs):
    optimizer = Optimizer(study)
    drive(optimizer, solver, runs, in_flight=runs)
    return optimizer.conclude().search.response


@pytest.mark.parametrize("gain", [-6, -1.5, 0, 4])
def test_expected_improvement_agrees_with_quadrature(gain):
    exact = quad(lambda g: g * norm.pdf(g, gain, 2), 0, 40)[0]
    assert np.exp(log_improvement(np.array(gain), np.array(2.0))) == pytest.approx(exact)


def test_expected_improvement_ranks_far_into_the_tail():
    assert (np.diff(log_normal_excess(-np.geomspace(1e12, 0.1, 200))) > 0).all()


def test_the_knowledge_gradient_agrees_with_monte_carlo():
    rng = np.random.default_rng(0)
    means, slopes = rng.normal(size=12), rng.normal(size=(5, 12))
    slopes[1, :6], slopes[2] = slopes[1, 0], 0.3  # parallel lines
    normals = rng.standard_normal(100_000)
    normals = np.concatenate([normals, -normals])[:, None]
    sampled = [means.min() - (means + row * normals).min(1).mean() for row in slopes]
    assert np.exp(log_knowledge_gradient(means, slopes)) == pytest.approx(sampled, abs=5e-3)


def test_the_improvement_of_a_maximum_agrees_with_monte_carlo():
    rng = np.random.default_rng(0)
    means, sds = rng.normal(size=(4, 3)) - 1, rng.uniform(0.1, 1, (4, 3))
    maxima = (means + sds * rng.standard_normal((200_000, 4, 3))).max(2)
    exact = np.exp(log_improvement_of_maximum(0.2, means, sds))
    assert exact == pytest.approx(np.maximum(0.2 - maxima, 0).mean(0), abs=3e-3)


@pytest.mark.parametrize(("error", "edges"), [("sd", "extend"), ("tolerance", "truncate")])
def test_the_robust_mean_agrees_with_quadrature(error, edges):
    study = make_study(
        {"x": {"range": [0, 1], error: 0.1}},
        {"maximize": "2 * f + 1", "measure": "expected", "edges": edges},
        uncertain={"u": [1, 2]},
        noise=0.01,
        run={"method": "rkg"},
    )
    response = fitted_response(study, lambda x, u: math.sin(5 * x) * u, 12)
    designs, points = np.array([[0.02], [0.5], [0.8]]), np.array([[-0.3, 0.1], [0.6, -0.9]])
    uniform, normal = np.polynomial.legendre.leggauss(30), np.polynomial.hermite_e.hermegauss(30)
    nodes, weights = normal if error == "sd" else uniform
    scenarios = np.stack(np.meshgrid(nodes, uniform[0], indexing="ij"), -1).reshape(-1, 2)
    weights = np.outer(weights / weights.sum(), uniform[1] / 2).ravel()

    found, (model,) = RobustMeans(response, designs), response.surrogates["simulator"].models
    assert found.means == pytest.approx(response.grid(designs, scenarios)[0] @ weights, abs=0.03)
    at = response.problem.points("simulator", *pair(designs, scenarios))[0]
    covariance = model.covariance_between(points, at).reshape(2, 3, -1) @ weights
    sd = np.sqrt(model.variance(model.predict(points)) + model.nugget)
    slopes = -2 * model.warp.spread * (model.errors @ model.basis) * covariance / sd[:, None]
    assert found.slopes("simulator", points) == pytest.approx(slopes, abs=0.15 * abs(slopes).max())


@pytest.mark.parametrize("formula", ["a - 2 * one.b + x", "a * sin(one.b) + two.b**2 + etch * y"])
@pytest.mark.parametrize("edges", ["extend", "truncate", "zero"])
def test_response_gradients_agree_with_finite_differences(edges, formula):
    uses = {"one": {"z": "x"}, "two": {"z": "y"}}
    study = make_study(
        {
            "x": {"range": [1, 3], "scale": "log", "tolerance": "20%"},
            "y": {"range": [1, 2], "sd": 0.2},
        },
        {
            "minimize": formula,
            "constraints": [{"require": "a + two.b <= 9", "probability": 0.9}],
            "measure": "expected",
            "edges": edges,
        },
        uncertain={"etch": {"range": [0, 0.1], "shifts": {"x": 1, "y": -1}}, "t": [4, 6]},
        components={
            "p": {"inputs": ["x", "t"], "outputs": ["a"], "noise": 0.05},
            "q": {"inputs": ["z", "t"], "outputs": ["b"], "uses": uses, "noise": 0.05},
        },
    )
    solvers = {"p": lambda x, t: {"a": math.cos(x * t)}, "q": lambda z, t: {"b": math.sin(z + t)}}
    response, rng = fitted_response(study, solvers, 16), np.random.default_rng(0)
    both = np.concatenate([rng.uniform(0.1, 0.9, (5, 2)), rng.uniform(-1, 1, (5, 4))], axis=1)

    def cautious(rows):
        mean, sd = response.mean_and_sd(rows[:, :2], rows[:, 2:])
        return mean + np.array([[0], [2]]) * sd

    found = gradients_of(response, both[:, :2], both[:, 2:], Pessimism(constraints=2))
    slopes = np.stack(
        [(cautious(both + m) - cautious(both - m)) / 2e-5 for m in 1e-5 * np.eye(6)], -1
    )
    assert found.values == pytest.approx(cautious(both))
    assert found.by_design == pytest.approx(slopes[..., :2], abs=1e-4)
    # A worst case is never sought for a cost that counts as zero outside.
    first = int(edges == "zero")
    assert found.by_scenario[first:] == pytest.approx(slopes[first:, :, 2:], abs=1e-4)
