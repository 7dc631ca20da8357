"""Errors have the distributions that the study states, far into their tails."""

import numpy as np
import pytest
from scipy import special, stats

from hpcrobust import InputError, Study
from hpcrobust.optimize.problem.problem import RobustProblem

NORMALS = np.linspace(-5.5, 5.5, 23)[:, None]


def problem_of(design=None, uncertain=None, correlation=None, **objective):
    tables = {
        "design": design or {"x": [0, 1]},
        "uncertain": uncertain or {},
        "correlation": correlation or {},
        "simulator": {"outputs": ["f"]},
        "objective": {"minimize": "f", "measure": "expected"} | objective,
    }
    return RobustProblem(Study.from_dict(tables))


def built_at(space, normals, design=0.5):
    designs = np.full((len(normals), space.size), design)
    return space.build(designs, space.distribution.from_normals(normals))


@pytest.mark.parametrize(
    ("keys", "known"),
    [
        ({"distribution": "normal"}, stats.norm(3, 2)),
        ({"distribution": "lognormal"}, stats.lognorm(0.7, scale=40)),
        ({"distribution": "gumbel"}, stats.gumbel_r(-5, 12)),
        ({"distribution": "weibull"}, stats.weibull_min(12, scale=8000)),
        ({"distribution": "weibull"}, stats.weibull_min(1.3, scale=2)),
        ({"mean": 1, "sd": 2, "tolerance": 3}, stats.truncnorm(-1.5, 1.5, 1, 2)),
        ({"range": [2, 5], "mean": None, "sd": None}, stats.uniform(2, 3)),
    ],
)
def test_quantiles_are_those_of_scipy(keys, known):
    space = problem_of(uncertain={"u": {"mean": known.mean(), "sd": known.std()} | keys}).space
    expected = np.where(
        NORMALS < 0, known.ppf(special.ndtr(NORMALS)), known.isf(special.ndtr(-NORMALS))
    )
    assert built_at(space, NORMALS)[:, 1:] == pytest.approx(expected, rel=1e-7, abs=1e-9)


def test_correlation_is_that_of_the_underlying_normals():
    space = problem_of(
        {"x": {"range": [0, 2], "sd": 0.1}},
        {"a": {"distribution": "lognormal", "mean": 5, "sd": 3}, "b": [0, 1]},
        {"a": {"x": 0.6, "b": -0.3}},
    ).space
    normals = np.random.default_rng(0).standard_normal((40_000, 3))
    x, a, b = built_at(space, normals).T
    found = np.corrcoef([x, np.log(a), special.ndtri(b)])
    assert found[np.triu_indices(3, 1)] == pytest.approx([0.6, 0, -0.3], abs=0.015)

    distribution, at = space.distribution, normals[:5]
    weights = np.array([1.0, -2.0, 3.0])
    moved = [distribution.from_normals(at + 1e-7 * step) for step in np.eye(3)]
    slopes = (moved - distribution.from_normals(at)) @ weights / 1e-7
    assert distribution.pull_back(at, weights) == pytest.approx(slopes.T, abs=1e-4)


def test_a_cut_normal_is_also_cut_by_the_edges_of_its_range():
    design = {"x": {"range": [0, 10], "sd": 1, "tolerance": 2}}
    space = problem_of(design, edges="truncate").space
    expected = stats.truncnorm(-0.5, 2, 0.5, 1).ppf(special.ndtr(NORMALS))
    assert built_at(space, NORMALS, design=0.05) == pytest.approx(expected, abs=1e-9)


def test_a_cut_normal_has_a_worst_case():
    design = {"x": {"range": [0, 10], "sd": 1, "tolerance": 2}}
    inputs = problem_of(design, measure="worst-case").inputs["simulator"]
    assert (inputs.low, inputs.high) == (-2, 12)


def test_runs_reach_as_far_into_a_skewed_tail_as_into_a_normal_one():
    known = stats.lognorm(0.7, scale=40)
    table = {"distribution": "lognormal", "mean": known.mean(), "sd": known.std()}
    inputs = problem_of(uncertain={"u": table}).inputs["simulator"]
    assert [inputs.low[1], inputs.high[1]] == pytest.approx(known.ppf(special.ndtr([-3, 3])))


@pytest.mark.parametrize(
    ("correlation", "message"),
    [
        ({"a": {"b": 0.9, "c": 0.9, "d": 0.1}}, "'a', 'b' and 'c' cannot all hold"),
        ({"a": {"b": 1}}, "above -1 and below 1"),
        ({"a": {"a": 0.5}}, "with itself"),
        ({"a": {"b": 0.5}, "b": {"a": 0.4}}, "differs from correlation.b.a"),
        ({"a": {"x": 0.5}}, "'x' has no error"),
        ({"e": {"a": 0.5}}, "'e' is no variable"),
    ],
)
def test_impossible_correlations_are_refused(correlation, message):
    with pytest.raises(InputError, match=message):
        problem_of(uncertain={name: [0, 1] for name in "abcd"}, correlation=correlation)
