import numpy as np
import pytest

from hpcrobust.surrogate.folds import FoldState, unfold
from hpcrobust.surrogate.selection import Family, FitState, fit_model
from hpcrobust.surrogate.shared.fit import SharedFitState, fit_shared
from hpcrobust.surrogate.shared.folds import SharedFoldState, unfold_shared
from hpcrobust.surrogate.signs import signs_outwards

RNG = np.random.default_rng(0)
SAMPLES, POINTS = RNG.uniform(-1, 1, (50, 2)), RNG.uniform(-0.9, 0.9, (200, 2))


def deviation(points):
    return np.sin(1.5 * points[:, 0] + points[:, 1] ** 2) - 0.3 * points[:, 1]


def fitted(function):
    fit, fold, values = FitState(), FoldState(), function(SAMPLES)
    for count in range(20, 51, 5):
        plain = fit_model(SAMPLES[:count], values[:count], Family(), fit)
        model = unfold(plain, values[:count], Family(), fit, fold)
    return plain, model


def test_the_size_of_a_deviation_is_predicted_across_its_kink():
    def miss(model):
        return np.abs(model.to_output(model.posterior.mean(POINTS)) - abs(deviation(POINTS))).max()

    plain, unfolded = fitted(lambda points: abs(deviation(points)))
    assert miss(unfolded) < 0.005 < 0.05 < miss(plain)
    signs = unfolded.direction(unfolded.posterior.mean(POINTS))
    assert abs((signs * np.sign(deviation(POINTS))).mean()) > 0.98


@pytest.mark.parametrize(
    "function",
    [
        lambda points: deviation(points) ** 2,
        lambda points: np.maximum(deviation(points), 0),
        lambda points: np.hypot(*points.T) ** 1.5,
    ],
)
def test_other_outputs_that_reach_zero_are_not_unfolded(function):
    assert not fitted(function)[1].is_folded


def shared(function):
    fit, fold, values = SharedFitState(), SharedFoldState(), function(SAMPLES)[:, None]
    for count in range(20, 51, 5):
        plain = fit_shared(SAMPLES[:count], values[:count], fit, count)
        distances = np.square(SAMPLES[:count]).sum(1)
        model = unfold_shared(plain, np.arange(count), distances, count, None, fold)
    return plain, model


def test_a_shared_model_is_unfolded_too():
    def miss(model):
        return np.abs(model.predict(POINTS).outputs[0] - abs(deviation(POINTS))).max()

    plain, unfolded = shared(lambda points: abs(deviation(points)))
    assert miss(unfolded) < 0.005 < 0.05 < miss(plain)
    assert np.median(np.abs(unfolded.leave_one_out()[0] - plain.values)) < 0.002
    at, step = unfolded.predict(POINTS, with_gradient=True), np.array([1e-5, 0])
    slopes = (abs(deviation(POINTS + step)) - abs(deviation(POINTS))) / step[0]
    found = unfolded.gradient(at, at.slopes.T @ unfolded.basis.T)[:, 0]
    assert np.median(np.abs(found - slopes)) < 0.01


def test_a_shared_model_of_a_smooth_square_stays_plain():
    plain, model = shared(lambda points: deviation(points) ** 2)
    assert model is plain


@pytest.mark.parametrize("seed", range(4))
def test_signs_are_found_from_the_nearest_runs_outwards_despite_jitter(seed):
    rng = np.random.default_rng(seed)
    points = rng.uniform(-1, 1, (60, 3)) * np.linspace(0.05, 0.6, 60)[:, None]
    signed = deviation(points) + 0.5 * points[:, 2] + rng.normal(0, 0.005, 60)
    signs = signs_outwards(points, np.abs(signed), rng)
    is_clear = np.abs(signed) > 0.04
    assert abs((signs * np.sign(signed))[is_clear].mean()) == 1
