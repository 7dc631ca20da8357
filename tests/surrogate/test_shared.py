import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, DotProduct

from hpcrobust.surrogate.kernels import KERNELS
from hpcrobust.surrogate.log_inputs import LogInputs
from hpcrobust.surrogate.shared.fit import SharedFitState, fit_shared, negative_log_posterior
from hpcrobust.surrogate.shared.posterior import SharedHyperparameters, SharedPosterior, standardise

RNG = np.random.default_rng(2)
SAMPLES, POINTS = RNG.uniform(-1, 1, (30, 3)), RNG.uniform(-1, 1, (6, 3))
TRANSFORM = np.eye(3) + 0.3 * RNG.standard_normal((3, 3))
LOGS = LogInputs.of(np.array([-1.1, 0.0, -1.2]))


def spectrum(points, size=40):
    return 2 + np.sin(
        np.outer(points[:, 0], np.linspace(1, 2, size)) + points[:, 1:].sum(1)[:, None]
    )


def posterior(kernel="gaussian", rows=slice(None), size=40, logs=None):
    hyper = SharedHyperparameters(kernel, TRANSFORM, 0.5, 1e-4, is_log=False, log_inputs=logs)
    return SharedPosterior(SAMPLES[rows], spectrum(SAMPLES[rows], size), hyper)


def differences(function, at, step=1e-5):
    moves = step * np.eye(at.shape[-1])
    return np.stack([(function(at + m) - function(at - m)) / (2 * step) for m in moves], axis=-1)


@pytest.mark.parametrize("size", [5, 40])
def test_every_output_agrees_with_scikit_learn(size):
    model, centre = posterior(size=size), SAMPLES.mean(0)
    latent, offset, spread = standardise(spectrum(SAMPLES, size))
    kernel = 1.0 + RBF(1.0) + 0.5 * DotProduct(0.0, "fixed")
    oracle = GaussianProcessRegressor(kernel, alpha=1e-4, optimizer=None)
    oracle.fit((SAMPLES - centre) @ TRANSFORM, latent)
    mean, sd = oracle.predict((POINTS - centre) @ TRANSFORM, return_std=True)
    at = model.predict(POINTS)
    assert pytest.approx(offset + spread * mean, abs=1e-5) == at.outputs.T
    assert model.variance(at) == pytest.approx(sd[:, 0] ** 2, abs=1e-9)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("logs", [None, LOGS])
def test_gradients_agree_with_finite_differences(kernel, logs):
    model = posterior(kernel, logs=logs)
    at = model.predict(POINTS, with_gradient=True)
    by_score = np.tile(model.basis[:, 7] * at.slopes[7], (len(POINTS), 1))
    element = differences(lambda points: model.predict(points).outputs[7], POINTS)
    assert model.gradient(at, by_score) == pytest.approx(element, abs=1e-6)
    variance = differences(lambda points: model.variance(model.predict(points)), POINTS)
    assert model.variance_and_gradient(at)[1] == pytest.approx(variance, abs=1e-6)


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_likelihood_s_gradient_agrees_with_finite_differences(kernel):
    latent, vector = standardise(spectrum(SAMPLES, 4))[0], np.array([0.1, -0.2, 0.4, -6, -1])
    expected = differences(
        lambda v: negative_log_posterior(v, SAMPLES, latent, kernel, 3)[0], vector
    )
    found = negative_log_posterior(vector, SAMPLES, latent, kernel, 3)[1]
    assert found == pytest.approx(expected, abs=1e-4)


def test_pending_runs_remove_variance_and_leave_the_mean():
    before = posterior(rows=slice(24))
    believer = before.with_pending(SAMPLES[24:])
    at = believer.predict(POINTS)
    assert at.outputs == pytest.approx(before.predict(POINTS).outputs)
    assert (believer.variance(at) < before.variance(before.predict(POINTS))).all()


def test_a_learned_metric_finds_a_ridge_that_no_length_scale_can():
    rng = np.random.default_rng(0)
    samples, fresh = rng.uniform(-1, 1, (80, 8)), rng.uniform(-1, 1, (200, 8))

    def miss(state):
        model = fit_shared(samples, np.sin(samples.sum(1))[:, None], state, 80)
        return np.abs(model.predict(fresh).outputs[0] - np.sin(fresh.sum(1))).mean()

    state = SharedFitState()
    learned = miss(state)
    assert abs(np.mean(state.directions[-1])) > 0.9 * np.sqrt(
        np.square(state.directions[-1]).mean()
    )
    state.directions = []
    assert learned < miss(state) / 2


def test_jitter_is_measured_even_after_a_smooth_start():
    rng = np.random.default_rng(0)
    samples = rng.uniform(-1, 1, (150, 3))
    state = SharedFitState(vector=[0, 0, 0, -26, 0], runs=100, refits=2)
    values = spectrum(samples, 3) + 0.02 * rng.standard_normal((150, 3))
    assert fit_shared(samples, values, state, 150).noise == pytest.approx(0.02, rel=0.4)


def test_constant_outputs_stay_constant():
    values = np.column_stack([np.zeros(30), np.full(30, 7.0)])
    outputs = fit_shared(SAMPLES, values, SharedFitState(), 30).predict(POINTS).outputs
    assert pytest.approx(values[:6]) == outputs.T


@pytest.mark.parametrize("is_power_law", [True, False])
def test_the_evidence_chooses_whether_inputs_are_in_logarithms(is_power_law):
    def stress(points):
        return ((points[:, 0] + 1.1) ** -1 * (points[:, 2] + 1.2) ** -0.5)[:, None]

    samples, state = np.random.default_rng(0).uniform(-1, 1, (60, 3)), SharedFitState()
    model = fit_shared(samples, (stress if is_power_law else spectrum)(samples), state, 60, LOGS)
    assert state.has_log_inputs == is_power_law
    if is_power_law:
        assert pytest.approx(stress(POINTS), rel=1e-2) == model.predict(POINTS).outputs.T
