"""Each update of a trust region, on a solver that its surrogates know exactly."""

import numpy as np
import pytest
from asking import drive, make_study

from hpcrobust import Optimizer
from hpcrobust.optimize.minimax.relaxation import Solution
from hpcrobust.optimize.minimax.search import Search, SearchState, Settings
from hpcrobust.optimize.rules.region import (
    Progress,
    Region,
    Step,
    adapted_penalty,
    penalised_costs,
)


@pytest.fixture(scope="module")
def response():
    goal = {"minimize": "f", "constraints": ["x + y <= 1.5"]}
    optimizer = Optimizer(make_study({"x": [0, 1], "y": [0, 1]}, goal, run={"method": "lhs"}))
    drive(optimizer, lambda x, y: (x - 0.7) ** 2 + y, 16)
    return optimizer.conclude().search.response


def search_at(response, design, penalty=4.0):
    state = SearchState(design, active=[[]])
    return Search(response, state, np.random.default_rng(0), Settings(penalty=penalty))


@pytest.mark.parametrize(
    ("to", "promised", "radius", "moves"),
    [
        (0.5, 0.12, 0.26, True),  # to the edge, and gaining as promised
        (0.4, 0.07, 0.2, True),  # gaining, from inside the box
        (0.33, 0.02, 0.17, True),  # gaining, but so short that the box is too wide
        (0.5, 0.4, 0.2, True),  # gaining three tenths of the promise
        (0.5, 2.0, 0.17, True),  # gaining next to nothing of it
        (0.1, 0.1, 0.17, False),  # losing
    ],
)
def test_a_step_moves_the_incumbent_and_resizes_the_box(response, to, promised, radius, moves):
    search = search_at(response, [0.3, 0.2])
    region = Region(0.2, steps=[Step(0, [0.3, 0.2], [to, 0.2], promised)])
    region.judge_steps(search)
    assert region.radius == pytest.approx(radius)
    assert (search.state.incumbent, region.steps) == ([to if moves else 0.3, 0.2], [])


@pytest.mark.parametrize(("radius", "after", "held"), [(0.49, 0, 0.5), (0.042, 2, 0.1 / 6**0.5)])
def test_the_radius_keeps_within_its_limits(response, radius, after, held):
    region = Region(radius)
    region.resize(search_at(response, [0, 0]), Step(0, [0, 0], [radius, 0], 1), 1, after)
    assert region.radius == pytest.approx(held)


@pytest.mark.parametrize(("design", "after"), [([1, 0.9], 20), ([0.5, 0.5], 9)])
def test_the_penalty_doubles_while_a_step_breaks_a_limit(response, design, after):
    step = Solution(np.array(design), np.nan, np.empty((1, 0)))
    assert adapted_penalty(search_at(response, design, 10), step) == pytest.approx(after)


def test_a_penalised_cost_is_in_the_objective_s_units(response):
    search, designs = search_at(response, [0.5, 0.5]), np.array([[0.2, 0.5], [0.7, 0.9]])
    inside, outside = penalised_costs(search, designs, search.active)
    assert inside == pytest.approx(0.75, abs=1e-4)
    assert outside == pytest.approx(0.9 + 0.4 * search.scales[0] / search.scales[1], abs=1e-3)


@pytest.mark.parametrize(
    ("fall", "error", "results", "best", "is_spent"),
    [
        (0, 1e-3, 5, np.inf, False),  # too early to tell
        (0, 1e-3, 12, np.inf, True),
        (0.02, 1e-3, 12, np.inf, False),  # still gaining
        (0.02, 1e-3, 12, -1.0, True),  # but too slowly to catch up
        (0, 0.5, 12, np.inf, False),  # not known well enough to say
        (0, 0.5, 32, np.inf, True),  # and no better after three windows
    ],
)
def test_when_a_region_is_spent(response, fall, error, results, best, is_spent):
    region = Region(0.1, progress=[Progress(i, 1 - fall * i, error) for i in range(results)])
    assert region.is_spent(search_at(response, [0, 0]), best, 0.01, 0.01) == is_spent
