"""Kriging with gradients and with levels of fidelity."""

import numpy as np
import pytest

from hpcrobust.surrogate.aided.covariance import Link, SlopeErrors
from hpcrobust.surrogate.aided.fit import AidedFitState, fit_aided
from hpcrobust.surrogate.aided.observations import AidedRuns
from hpcrobust.surrogate.aided.posterior import AidedPosterior
from hpcrobust.surrogate.kernels import KERNELS
from hpcrobust.surrogate.log_inputs import LogInputs
from hpcrobust.surrogate.shared.posterior import SharedHyperparameters

SIZE, STEP = 3, 1e-5
MIXING = np.array([[1.0, 0.4], [-0.8, 1.1], [0.5, 0.9]])
TRANSFORM = np.array([[0.9, 0.2, 0.0], [0.1, 0.7, 0.3], [0.0, -0.2, 1.1]])
PROBES = np.random.default_rng(9).uniform(-0.8, 0.8, (40, SIZE))


def truth(points):
    return 3 + np.sin(points @ MIXING)


def differences(function, points):
    """Shape (points, inputs, outputs)."""
    steps = STEP * np.eye(SIZE)
    return np.stack([function(points + s) - function(points - s) for s in steps], 1) / (2 * STEP)


def runs_of(counts, solvers, share_known=0.0, spoil=lambda slopes: slopes):
    rng = np.random.default_rng(0)
    samples = [rng.uniform(-1, 1, (count, SIZE)) for count in counts]
    pairs = list(zip(solvers, samples, strict=True))
    known = rng.random((sum(counts), SIZE)) < share_known
    slopes = spoil(np.concatenate([differences(*pair) for pair in pairs]))[known]
    values, levels = np.concatenate([f(x) for f, x in pairs]), np.repeat(range(len(counts)), counts)
    return AidedRuns(np.concatenate(samples), values, levels, known, slopes)


def fitted(runs):
    counts = np.bincount(runs.levels).tolist()
    return fit_aided(runs, np.arange(len(runs.levels)), AidedFitState(), counts, None)


def miss(model, function=truth):
    return np.abs(model.predict(PROBES).outputs.T - function(PROBES)).mean()


def coarse(points):
    return 1.2 * truth(points) + 0.1 * points[:, :1] - 0.5


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("is_log", [False, True])
def test_it_passes_through_the_values_and_the_known_derivatives(kernel, is_log):
    runs = runs_of([6], [truth], share_known=0.7)
    logs = LogInputs(np.array([1]), np.array([-1.4])) if is_log else None
    hyper = SharedHyperparameters(kernel, TRANSFORM, 0.5, 1e-12, is_log, logs)
    model = AidedPosterior(runs, hyper, [Link(1e-12)], SlopeErrors(1e-12, 0))
    assert pytest.approx(runs.values) == model.predict(runs.samples).outputs.T
    slopes = differences(lambda points: model.predict(points).outputs.T, runs.samples)
    assert slopes[runs.known] == pytest.approx(runs.slopes, abs=1e-4)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("share_known", [0.0, 0.6])
def test_its_own_gradients_are_exact(kernel, share_known):
    runs = runs_of([7, 4], [coarse, truth], share_known)
    links = [Link(1e-8), Link(1e-8, 0.8, 0.3, 0.2, 0.1)]
    hyper = SharedHyperparameters(kernel, TRANSFORM, 0.5, 1e-8, False)
    model = AidedPosterior(runs, hyper, links, SlopeErrors(1e-6, 1e-3))
    model = model.with_pending(PROBES[:2] / 2, np.array([0, 1]))
    at, factors = model.predict(PROBES, with_gradient=True), np.array([0.3, -1.0])
    scores = differences(lambda z: model.predict(z).prior @ model.weights @ factors, PROBES)
    assert model.gradient(at, np.tile(factors, (40, 1))) == pytest.approx(scores, abs=1e-6)
    variances = differences(lambda z: model.variance(model.predict(z)), PROBES)
    assert model.variance_and_gradient(at)[1] == pytest.approx(variances, abs=1e-6)


def test_a_run_is_left_out_with_its_gradient():
    runs = runs_of([8], [truth], share_known=1.0)
    hyper = SharedHyperparameters("gaussian", TRANSFORM, 0.0, 1e-9, False)
    given = hyper, [Link(1e-9)], SlopeErrors(1e-9, 0)
    others = AidedPosterior(runs.subset(np.arange(8) != 2), *given)
    predicted = AidedPosterior(runs, *given).leave_one_out()[0][2]
    assert predicted == pytest.approx(others.predict(runs.samples[[2]]).outputs[:, 0], abs=2e-3)


def test_gradients_help_even_when_they_are_a_little_wrong():
    def biased(slopes):
        return 1.05 * slopes

    def noisy(slopes):
        return slopes * np.random.default_rng(1).normal(1, 0.03, slopes.shape)

    without = miss(fitted(runs_of([12], [truth])))
    assert miss(fitted(runs_of([12], [truth], 1.0))) < without / 10
    for spoil in (biased, noisy):
        model = fitted(runs := runs_of([12], [truth], 1.0, spoil))
        assert miss(model) < without / 2
        assert pytest.approx(runs.values, abs=5e-3) == model.predict(runs.samples).outputs.T


def test_a_cheap_level_teaches_the_last():
    model = fitted(runs_of([60, 7], [coarse, truth]))
    assert miss(model) < miss(model.without_cheap_runs()) / 10
    assert miss(model.at_level(0), coarse) < 0.02


def test_what_a_run_would_teach_is_what_it_then_teaches():
    model, point = fitted(runs_of([12, 5], [coarse, truth])), PROBES[:1]
    before = model.variance(model.predict(point))
    for level, removed in enumerate(model.variance_removed(point)):
        after = model.with_pending(point, np.array([level]))
        assert before - after.variance(after.predict(point)) == pytest.approx(removed, rel=1e-3)


def test_runs_that_crowd_around_one_point_do_not_set_the_length():
    rng = np.random.default_rng(0)
    samples = np.vstack([rng.uniform(-1e-3, 1e-3, (40, SIZE)), rng.uniform(-1, 1, (25, SIZE))])
    # A solver's rounding is all that varies within the crowd.
    values = truth(samples) + 1e-7 * rng.standard_normal((65, 2))
    known, levels = np.ones(samples.shape, bool), np.zeros(65, int)
    runs = AidedRuns(samples, values, levels, known, differences(truth, samples)[known])
    state = AidedFitState()
    for results in range(65, 105, 8):
        model = fit_aided(runs, np.square(samples).sum(1), state, [results], None)
    assert miss(model) < 1e-3
