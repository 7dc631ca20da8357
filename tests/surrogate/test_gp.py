"""The Gaussian process at fixed hyperparameters, against scikit-learn's and against differences."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, DotProduct, Matern

from hpcrobust.surrogate.covariance import Setting
from hpcrobust.surrogate.gp import GaussianProcess
from hpcrobust.surrogate.hyperparameters import Hyperparameters
from hpcrobust.surrogate.likelihood import Likelihood
from hpcrobust.surrogate.log_inputs import LogInputs
from hpcrobust.surrogate.parts.correlations import KERNELS
from hpcrobust.surrogate.rows import Observations
from hpcrobust.surrogate.warps import WARPS

RNG = np.random.default_rng(1)
RUNS, POINTS = RNG.uniform(-1, 1, (24, 3)), RNG.uniform(-0.9, 0.9, (7, 3))
LENGTHS = np.array([0.6, 1.1, 0.9])
LOGS = LogInputs.of(np.array([-1.1, 0.0, -1.2]))
ORACLES = {
    "gaussian": RBF(LENGTHS),
    "matern52": Matern(LENGTHS, nu=2.5),
    "matern32": Matern(LENGTHS, nu=1.5),
}
VALUES = {"lengths": np.log(LENGTHS).tolist(), "nuggets": [np.log(1e-4)] * 2}
PLAIN = Hyperparameters(trend_groups=1, values=VALUES | {"shares": np.log([0.7, 0.3]).tolist()})
BENT = Hyperparameters(values=VALUES | {"tilt": [0.3, -0.2, 0.1], "scales": [0.8]})
FORMS = {
    "linear": PLAIN,
    "full": BENT,
    "sparse": replace(BENT, terms=[0, 4, 7, 13, 16]),
    "metric": replace(BENT, directions=[[1.0, -0.5, 0.7]], kernel="matern52"),
    "logs": replace(BENT, warp="log", has_log_inputs=True, kernel="matern32"),
    "bare": replace(BENT, trend_groups=0),
}


def spectrum(points, size=5):
    return 2 + np.sin(
        np.outer(points[:, 0], np.linspace(1, 3, size)) + points[:, 1:2] * points[:, 2:]
    )


def differences(function, at, step=1e-5):
    moves = step * np.eye(at.shape[-1])
    return np.stack([(function(at + m) - function(at - m)) / (2 * step) for m in moves], axis=-1)


def rows_of(aid, count=24):
    """With gradients for every third run, or with all but the last eight at a cheap level."""
    points = RUNS[:count]
    levels = 1 * (np.arange(count) >= count - 8) * ("levels" in aid)
    slopes = dict(enumerate(differences(spectrum, points).swapaxes(1, 2)))
    known = {run: slopes[run] for run in range(0, count, 3) if "gradients" in aid}
    return Observations.of(points, spectrum(points) * (1 + 0.1 * levels[:, None]), levels, known)


def setting_of(aid, noise=0.0):
    return Setting(noise=noise, logs=LOGS, levels=1 + ("levels" in aid))


def model_of(form="full", aid="", count=24):
    return GaussianProcess(rows_of(aid, count), FORMS[form], setting_of(aid))


@pytest.mark.parametrize("size", [1, 5, 40])
@pytest.mark.parametrize("kernel", KERNELS)
def test_every_output_agrees_with_scikit_learn(kernel, size):
    values = spectrum(RUNS, size)
    model = GaussianProcess(Observations.of(RUNS, values), replace(PLAIN, kernel=kernel), Setting())
    # With three inputs, the linear trend's covariance is the plain dot product.
    covariance = 1.0 + 0.7 * ORACLES[kernel] + 0.3 * DotProduct(0.0, "fixed")
    oracle = GaussianProcessRegressor(covariance, alpha=1e-4, optimizer=None)
    centre = values.mean(0)
    mean, joint = oracle.fit(RUNS, values - centre).predict(POINTS, return_cov=True)
    joint = joint.reshape(7, 7, -1)[..., 0]
    assert pytest.approx(centre + mean.reshape(7, -1), abs=1e-5) == model.mean(POINTS).T
    assert model.covariance(POINTS) == pytest.approx(joint, abs=1e-9)
    assert model.covariance_between(POINTS[:2], POINTS) == pytest.approx(joint[:2], abs=1e-9)
    assert model.variance(model.predict(POINTS)) == pytest.approx(joint.diagonal(), abs=1e-9)
    # The errors have the likeliest variance, while the runs are too few to prefer the latest.
    likeliest = np.sqrt((oracle.alpha_.reshape(24, -1) * (values - centre)).mean(0))
    sd = model.mean_and_sd(POINTS)[1]
    assert sd == pytest.approx(np.outer(likeliest, np.sqrt(joint.diagonal())), rel=1e-4)


@pytest.mark.parametrize("aid", ["", "gradients", "levels", "gradients levels"])
@pytest.mark.parametrize("form", FORMS)
def test_gradients_agree_with_differences(form, aid):
    model = model_of(form, aid).with_pending(POINTS[:2] / 2, np.array([0, int("levels" in aid)]))
    found = model.predict(POINTS, with_gradient=True)
    by_score = np.outer(np.ones(7) * found.slopes[3], model.basis[:, 3])
    element = differences(lambda points: model.mean(points)[3], POINTS)
    assert model.gradient(found, by_score) == pytest.approx(element, abs=2e-5)
    variance = differences(lambda points: model.variance(model.predict(points)), POINTS)
    assert model.variance_and_gradient(found)[1] == pytest.approx(variance, abs=2e-5)


@pytest.mark.parametrize("noise", [0.0, 0.05, "fit"])
@pytest.mark.parametrize("aid", ["", "gradients levels"])
@pytest.mark.parametrize("form", FORMS)
def test_the_likelihood_s_gradient_agrees_with_differences(form, aid, noise):
    likelihood = Likelihood(rows_of(aid), FORMS[form], setting_of(aid, noise))
    inexact = {name: np.array([-3.0]) for name in ("slope_noise", "slope_bias")}
    at = likelihood.pack(likelihood.values | inexact) - 0.1
    expected = differences(lambda vector: likelihood(vector)[0], at, 1e-4)
    assert likelihood(at)[1] == pytest.approx(expected, rel=1e-3, abs=1e-3)


def test_the_likelihood_agrees_with_scikit_learn():
    def theirs(log_nugget):
        latent = (values[:, 0] - values.mean()) / values.std()
        kernel = 1.0 + 0.7 * RBF(LENGTHS) + 0.3 * DotProduct(0.0, "fixed")
        variance = (0.02 / values.std()) ** 2 / np.exp(log_nugget)
        oracle = GaussianProcessRegressor(
            variance * kernel, alpha=variance * np.exp(log_nugget), optimizer=None
        )
        return 0.2 * log_nugget - oracle.fit(RUNS, latent).log_marginal_likelihood_value_

    def ours(log_nugget):
        return likelihood(likelihood.pack(start | {"nuggets": np.array([log_nugget])}))[0]

    likelihood = Likelihood(
        Observations.of(RUNS, values := spectrum(RUNS, 1)), PLAIN, Setting(noise=0.02)
    )
    start = likelihood.values
    assert ours(-4) - ours(-8) == pytest.approx(theirs(-4) - theirs(-8))


@pytest.mark.parametrize("form", ["linear", "logs"])
def test_it_passes_through_the_values_and_the_known_derivatives(form):
    exact = {"nuggets": [-28.0], "slope_noise": [-18.0], "slope_bias": [-18.0]}
    hyper = replace(FORMS[form], kernel="gaussian", values=FORMS[form].values | exact)
    model = GaussianProcess(rows_of("gradients", 9), hyper, setting_of(""))
    assert pytest.approx(spectrum(RUNS[:9])) == model.mean(RUNS[:9]).T
    slopes = differences(lambda points: model.mean(points).T, RUNS[:9:3])
    assert slopes == pytest.approx(differences(spectrum, RUNS[:9:3]), abs=0.02, rel=0.06)


def test_pending_runs_remove_variance_and_leave_the_mean_and_the_validation():
    known, every = model_of(count=20), model_of()
    believer = known.with_pending(RUNS[20:])
    assert believer.mean(POINTS) == pytest.approx(known.mean(POINTS))
    assert believer.covariance(POINTS) == pytest.approx(every.covariance(POINTS))
    assert np.array(believer.leave_one_out()) == pytest.approx(np.array(known.leave_one_out()))


def test_draws_have_the_posterior_covariance_even_at_repeated_points():
    model, points = model_of(), np.concatenate([POINTS, POINTS[:2]])
    draws, expected = model.sample(points, 20_000, RNG)[0], model.covariance(points)
    assert np.cov(draws) == pytest.approx(expected, abs=0.04 * expected.max())


def test_a_sampled_model_scatters_as_the_posterior_does():
    model, rng = model_of("linear"), np.random.default_rng(0)
    drawn = [model.with_pending(POINTS, rng=rng).mean(POINTS) for _ in range(300)]
    assert np.std(drawn, axis=0) == pytest.approx(model.mean_and_sd(POINTS)[1], rel=0.2)


@pytest.mark.parametrize("aid", ["", "gradients", "levels"])
def test_leaving_a_run_out_equals_a_model_without_it(aid):
    rows, model = rows_of(aid), model_of("linear", aid)
    rest = GaussianProcess(
        rows.take(rows.runs != rows.runs[rows.is_value][21]), PLAIN, model.setting
    )
    measured, predicted, sd = (part[-3] for part in model.leave_one_out())
    assert measured == pytest.approx(rows.values[rows.is_value][21])
    # The two differ a little in the mean about which they standardise.
    assert predicted == pytest.approx(rest.mean(RUNS[[21]])[:, 0], abs=5e-3)
    variance = rest.variance(rest.predict(RUNS[[21]])) + rest.nugget
    assert sd == pytest.approx(model.warp.spread[:, 0] * model.element_errors * np.sqrt(variance))


def test_a_gap_counts_for_nothing_and_the_rest_of_its_run_in_full():
    values = spectrum(RUNS)
    holed = np.where((np.arange(24) < 6)[:, None] & (np.arange(5) == 2), np.nan, values)
    model = GaussianProcess(Observations.of(RUNS, holed), PLAIN, Setting()).mean(POINTS)
    without = GaussianProcess(Observations.of(RUNS[6:], values[6:]), PLAIN, Setting()).mean(POINTS)
    assert model[2] == pytest.approx(without[2], abs=5e-3)
    assert model[0] == pytest.approx(model_of("linear").mean(POINTS)[0], abs=1e-5)


def test_errors_are_measured_on_the_latest_runs():
    points = np.random.default_rng(0).uniform(-1, 1, (120, 3))
    jitter = np.random.default_rng(1).normal(0, 0.3, (120, 1)) * (np.arange(120) < 20)[:, None]
    values = spectrum(points, 1) + jitter
    hyper = replace(PLAIN, values=PLAIN.values | {"nuggets": [-2.0]})

    def error(order):
        return GaussianProcess(
            Observations.of(points[order], values[order]), hyper, Setting()
        ).errors[0, 0]

    assert abs(error(np.arange(120))) < abs(error(np.arange(120)[::-1])) / 1.5


def test_a_run_that_misses_its_forecast_has_that_residual():
    before = model_of("linear", count=23)
    mean, sd = before.mean_and_sd(RUNS[23:])
    noise = before.noise[:, None]
    values = np.vstack([spectrum(RUNS[:23]), (mean + 3 * np.hypot(sd, noise)).T])
    after = GaussianProcess(Observations.of(RUNS, values), PLAIN, Setting())
    assert after.residuals(1) == pytest.approx([3], rel=0.05)


def test_a_stated_noise_is_the_model_s_noise():
    model = GaussianProcess(Observations.of(RUNS, spectrum(RUNS, 1)), PLAIN, Setting(noise=0.02))
    assert model.noise == pytest.approx([0.02])


def test_thinning_keeps_each_derivative_with_its_run():
    rows = rows_of("gradients levels")
    thin = rows.thinned(24)
    assert 18 <= len(thin.runs) <= 30
    assert (~thin.is_value).any()
    assert np.abs(thin.points - thin.points[thin.runs]).max() < 3e-3
    assert (thin.levels == thin.levels[thin.runs]).all()


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("name", WARPS)
def test_warps_rise_invert_and_know_their_slope(name, sign):
    values = np.sort(sign * np.geomspace([1e-9, 1], [1e-4, 7], 12).T)
    warp = WARPS[name](values)
    latent = warp.to_latent(values)
    assert (np.diff(latent) > 0).all()
    assert warp.to_outputs(latent) == pytest.approx(values, rel=1e-9, abs=0)
    slopes = (warp.to_outputs(latent + 1e-6) - warp.to_outputs(latent - 1e-6)) / 2e-6
    assert warp.slopes(values) * np.ones(12) == pytest.approx(slopes, rel=1e-6, abs=0)


def test_the_likelihood_and_the_model_agree_on_what_a_warp_costs():
    def costs(hyper):
        likelihood = Likelihood(rows, hyper, Setting())
        return likelihood(likelihood.pack(likelihood.values))[0], GaussianProcess(
            rows, hyper, Setting()
        ).cost

    rows = Observations.of(RUNS, 50 * np.exp(spectrum(RUNS, 1)))
    fitted, built = np.subtract(costs(replace(PLAIN, warp="log")), costs(PLAIN))
    assert fitted == pytest.approx(built)
    assert fitted < 0
