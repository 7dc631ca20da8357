import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, DotProduct, Matern

from hpcrobust.surrogate.integrals import normal_average, uniform_average
from hpcrobust.surrogate.kernels import KERNELS
from hpcrobust.surrogate.likelihood import Hyperparameters, Likelihood, first_guess
from hpcrobust.surrogate.posterior import Posterior
from hpcrobust.surrogate.trend import GROUPS
from hpcrobust.surrogate.warps import WARPS

RNG = np.random.default_rng(1)
SAMPLES, POINTS = RNG.uniform(-1, 1, (25, 3)), RNG.uniform(-1, 1, (7, 3))
LATENT = np.sin(3 * SAMPLES[:, 0]) + SAMPLES[:, 1] * SAMPLES[:, 2] ** 2
LENGTHS = np.array([0.6, 1.1, 0.9])
ORACLES = {
    "gaussian": RBF(LENGTHS),
    "matern52": Matern(LENGTHS, nu=2.5),
    "matern32": Matern(LENGTHS, nu=1.5),
}


def posterior(kernel="gaussian", rows=slice(None)):
    hyper = Hyperparameters(kernel, LENGTHS, np.array([0.4] + [0.1] * GROUPS), 1e-6)
    return Posterior(SAMPLES[rows], LATENT[rows], hyper, noise=1e-3)


def differences(function, at, step=1e-5):
    moves = step * np.eye(at.shape[-1])
    return np.stack([(function(at + m) - function(at - m)) / (2 * step) for m in moves], axis=-1)


@pytest.mark.parametrize("kernel", KERNELS)
def test_predictions_agree_with_scikit_learn(kernel):
    # With three inputs, the linear trend's covariance is the plain dot product.
    shares = np.array([0.7, 0.3] + [0.0] * (GROUPS - 1))
    ours = Posterior(SAMPLES, LATENT, Hyperparameters(kernel, LENGTHS, shares, 1e-4), noise=0.02)
    covariance = ConstantKernel(4.0) * (
        1.0 + 0.7 * ORACLES[kernel] + 0.3 * DotProduct(0.0, "fixed")
    )
    oracle = GaussianProcessRegressor(covariance, alpha=0.02**2, optimizer=None)
    mean, joint = oracle.fit(SAMPLES, LATENT).predict(POINTS, return_cov=True)
    assert ours.mean(POINTS) == pytest.approx(mean, abs=1e-9)
    assert ours.sd(POINTS) == pytest.approx(np.sqrt(joint.diagonal()), abs=1e-9)
    assert ours.covariance(POINTS) == pytest.approx(joint, abs=1e-9)


@pytest.mark.parametrize("kernel", KERNELS)
def test_gradients_agree_with_finite_differences(kernel):
    model = posterior(kernel)
    mean, gradient = model.mean_and_gradient(POINTS)
    assert mean == pytest.approx(model.prior(POINTS, SAMPLES) @ model.weights)
    assert gradient == pytest.approx(differences(model.mean, POINTS), abs=1e-6)
    assert model.sd_and_gradient(POINTS)[1] == pytest.approx(
        differences(model.sd, POINTS), abs=1e-6
    )


@pytest.mark.parametrize("trend", [None, [], [0, 4, 13]])
@pytest.mark.parametrize("noise", [0.0, 0.05, "fit"])
@pytest.mark.parametrize("kernel", KERNELS)
def test_likelihood_gradient_agrees_with_finite_differences(kernel, noise, trend):
    likelihood, at = Likelihood(SAMPLES, LATENT, kernel, noise, trend), first_guess(3, 1e-3) - 0.3
    expected = differences(lambda vector: likelihood(vector)[0], at)
    assert likelihood(at)[1] == pytest.approx(expected, abs=1e-5)


def test_pending_runs_remove_variance_and_leave_the_mean():
    believer = posterior(rows=slice(20)).with_pending(SAMPLES[20:])
    assert believer.mean(POINTS) == pytest.approx(posterior(rows=slice(20)).mean(POINTS))
    assert believer.sd(POINTS) == pytest.approx(posterior().sd(POINTS))


def test_pending_runs_have_no_part_in_leave_one_out():
    known = posterior(rows=slice(20))
    believer = known.with_pending(SAMPLES[20:])
    assert np.array(believer.leave_one_out()) == pytest.approx(np.array(known.leave_one_out()))


def test_draws_have_the_posterior_covariance_even_at_repeated_points():
    model, points = posterior(), np.concatenate([POINTS, POINTS[:2]])
    errors = model.sample_errors(points, 40_000, np.random.default_rng(0))
    expected = model.covariance(points)
    assert np.cov(errors) == pytest.approx(expected, abs=0.03 * expected.max())


def test_leave_one_out_equals_refitting():
    residuals, sds = posterior().leave_one_out()
    rest = posterior(rows=slice(1, None))
    assert residuals[0] == pytest.approx(LATENT[0] - rest.mean(SAMPLES[:1])[0])
    assert sds[0] ** 2 == pytest.approx(rest.sd(SAMPLES[:1])[0] ** 2 + rest.noise_variance)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("name", WARPS)
def test_warps_rise_invert_and_know_their_slope(name, sign):
    values = np.sort(sign * np.geomspace(1e-9, 1e-4, 12))
    warp = WARPS[name](values)
    latent = warp.to_latent(values)
    assert (np.diff(latent) > 0).all()
    assert warp.to_output(latent) == pytest.approx(values, rel=1e-9, abs=0)
    slope = (warp.to_output(latent + 1e-6) - warp.to_output(latent - 1e-6)) / 2e-6
    assert warp.slope(values) == pytest.approx(slope, rel=1e-6, abs=0)


@pytest.mark.parametrize("size", [1e-7, 0.05, 0.8])
@pytest.mark.parametrize("offset", [-1.3, 0.0, 0.2])
def test_kernel_averages_agree_with_quadrature(offset, size):
    def kernel(error):
        return np.exp(-0.5 * ((offset + size * error) / 0.3) ** 2)

    arguments = np.array(offset), np.array(size), 0.3
    assert uniform_average(*arguments) == pytest.approx(quad(kernel, -1, 1)[0] / 2)
    normal = quad(lambda error: kernel(error) * norm.pdf(error), -9, 9)[0]
    assert normal_average(*arguments) == pytest.approx(normal)
