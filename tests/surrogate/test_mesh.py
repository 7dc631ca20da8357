import numpy as np
import pytest
from asking import make_study

from hpcrobust import Optimizer, Trial
from hpcrobust.surrogate.covariance import Setting
from hpcrobust.surrogate.fit import FitState, fit_model
from hpcrobust.surrogate.mesh import FittedOutput, Mesh, find_mesh, review_mesh
from hpcrobust.surrogate.rows import Observations

POINTS = np.random.default_rng(0).uniform(-1, 1, (90, 3))


def smooth(points):
    return np.sin(2 * points[:, 0]) + np.exp(points[:, 1]) * np.cos(points[:, 2])


def mesh_of(points, values, present=None):
    samples = present.snap(points) if present else points
    model = fit_model(Observations.of(samples, values[:, None]), Setting(noise="fit"), FitState())
    gradients = model.gradient(model.predict(samples, True), np.ones((len(samples), 1)))
    fit = FittedOutput(model.scores[:, 0], gradients, model.whiten)
    if present:
        return review_mesh(points, np.ones(3), fit, present)
    return find_mesh(points, np.ones(3), fit)


@pytest.mark.parametrize("mesh", [Mesh(0.025, 0.0, [0, 1]), Mesh(0.07, 0.5, [1])])
def test_a_mesh_is_found_with_its_inputs(mesh):
    assert mesh_of(POINTS, smooth(mesh.snap(POINTS))) == mesh


@pytest.mark.parametrize("noise", [0, 0.02])
@pytest.mark.parametrize("crowded", [False, True])
def test_no_mesh_is_seen_in_a_smooth_or_noisy_solver(noise, crowded):
    points = POINTS * np.where(np.arange(90) > 8, 0.02, 1)[:, None] + 0.3 if crowded else POINTS
    values = smooth(points) + noise * np.random.default_rng(1).standard_normal(90)
    assert mesh_of(points, values) is None


def test_a_mesh_is_extended_or_dropped_as_the_runs_show():
    whole, part = Mesh(0.025, 0.0, [0, 1]), Mesh(0.025, 0.0, [0])
    assert mesh_of(POINTS, smooth(whole.snap(POINTS)), part) == whole
    assert mesh_of(POINTS, smooth(POINTS), part) is None
    assert mesh_of(POINTS, smooth(part.snap(POINTS)), whole) == part


def test_a_wrong_mesh_that_helps_a_little_gives_way_to_the_right_one():
    right = Mesh(0.06, 0.0, [0, 1])
    optimizer = Optimizer(make_study(dict.fromkeys("abc", (-1, 1)), "f"))
    for number, (point, value) in enumerate(zip(POINTS, smooth(right.snap(POINTS)), strict=True)):
        optimizer.restore(trial := Trial(number, "simulator", dict(zip("abc", point, strict=True))))
        optimizer.tell(trial, {"f": value})
    state = optimizer.state
    state["engine"]["whole"] = {"simulator": {"mesh": [0.02, 0.0, [0, 1]]}}
    optimizer.state = state
    optimizer.ask()
    assert Mesh(*optimizer.state["engine"]["whole"]["simulator"]["mesh"]) == right
