"""What the evidence chooses, and what gradients and cheap levels add."""

from dataclasses import replace

import numpy as np
import pytest

from hpcrobust.surrogate.covariance import Setting
from hpcrobust.surrogate.fit import FitState, fit_model, roughened
from hpcrobust.surrogate.hyperparameters import Hyperparameters
from hpcrobust.surrogate.log_inputs import LogInputs
from hpcrobust.surrogate.options import ModelOptions
from hpcrobust.surrogate.rows import Observations

THOROUGH = Setting(ModelOptions(most_refits=9))
MIXING = np.array([[1.0, 0.4], [-0.8, 1.1], [0.5, 0.9]])
PROBES = np.random.default_rng(9).uniform(-0.8, 0.8, (40, 3))


def truth(points):
    return 3 + np.sin(points @ MIXING)


def coarse(points):
    return 1.2 * truth(points) + 0.1 * points[:, :1] - 0.5


def uniform(count, size=3, seed=0):
    return np.random.default_rng(seed).uniform(-1, 1, (count, size))


def slopes_at(points):
    return np.cos(points @ MIXING)[:, None] * MIXING


def fitted(points, values, setting=THOROUGH, state=None, **aids):
    return fit_model(Observations.of(points, values, **aids), setting, state or FitState())


def miss(model, function=truth, probes=PROBES):
    return np.abs(model.mean(probes).T - function(probes)).mean()


@pytest.mark.parametrize("error", ["none", "bias", "noise"])
def test_gradients_help_even_when_they_are_a_little_wrong(error):
    points = uniform(12)
    factors = {
        "none": 1,
        "bias": 1.05,
        "noise": np.random.default_rng(1).normal(1, 0.03, (12, 3, 2)),
    }
    model = fitted(
        points, truth(points), slopes=dict(enumerate(slopes_at(points) * factors[error]))
    )
    assert miss(model) < miss(fitted(points, truth(points))) / (10 if error == "none" else 2)
    assert pytest.approx(truth(points), abs=5e-3) == model.mean(points).T


def test_a_cheap_level_teaches_the_last():
    cheap, dear = uniform(60), uniform(7, seed=1)
    points, values = np.vstack([cheap, dear]), np.vstack([coarse(cheap), truth(dear)])
    model = fitted(points, values, THOROUGH._replace(levels=2), levels=np.repeat([0, 1], [60, 7]))
    assert miss(model) < miss(fitted(dear, truth(dear))) / 10
    assert miss(model.at_level(0), coarse) < 0.02


def test_runs_that_crowd_around_one_point_do_not_set_the_length():
    points = np.vstack([uniform(40) / 1000, uniform(25, seed=1)])
    # A solver's rounding is all that varies within the crowd.
    values = truth(points) + 1e-7 * np.random.default_rng(0).standard_normal((65, 2))
    assert miss(fitted(points, values, slopes=dict(enumerate(slopes_at(points))))) < 1e-3


def test_a_learned_metric_finds_a_ridge_that_no_length_scale_can():
    def ridge(points):
        return np.sin(points.sum(1, keepdims=True))

    points, fresh = uniform(80, 8), uniform(200, 8, seed=1)
    model = fitted(points, ridge(points))
    leading = model.hyper.directions[-1]
    assert abs(np.mean(leading)) > 0.9 * np.sqrt(np.square(leading).mean())
    without = fitted(points, ridge(points), Setting(replace(THOROUGH.options, metric_rank=0)))
    assert miss(model, ridge, fresh) < miss(without, ridge, fresh) / 2


def test_a_polynomial_of_few_terms_is_found_exactly():
    def cubic(z):
        return z[:, :1] ** 2 * z[:, 1:2] - 2 * z[:, 2:3] * z[:, 4:5] + z[:, 5:] ** 3

    points = uniform(36, 6)
    assert miss(fitted(points, cubic(points)), cubic, uniform(50, 6, seed=1)) < 1e-3


def test_jitter_is_measured_even_after_a_smooth_start():
    points, state = uniform(150), FitState(Hyperparameters(values={"nuggets": [-26.0]}), 100, 2)
    values = truth(points) + 0.02 * np.random.default_rng(0).standard_normal((150, 2))
    assert fitted(points, values, Setting(), state).noise == pytest.approx(0.02, rel=0.4)


def test_few_runs_leave_jitter_open_and_many_rule_it_out():
    few, many = (fitted(uniform(n), truth(uniform(n))) for n in (6, 60))
    assert few.possible_nugget > 1e-3 > 1e-6 > many.possible_nugget


def test_constant_outputs_stay_constant():
    values = np.column_stack([np.zeros(30), np.full(30, 7.0)])
    assert pytest.approx(values[:6]) == fitted(uniform(30), values).mean(PROBES[:6]).T


@pytest.mark.parametrize("is_power_law", [True, False])
def test_the_evidence_chooses_whether_inputs_are_in_logarithms(is_power_law):
    def stress(points):
        return ((points[:, 0] + 1.1) ** -1 * (points[:, 2] + 1.2) ** -0.5)[:, None]

    function, logs = stress if is_power_law else truth, LogInputs.of(np.array([-1.1, 0.0, -1.2]))
    model = fitted(uniform(60), function(uniform(60)), THOROUGH._replace(logs=logs))
    assert model.hyper.has_log_inputs == is_power_law
    assert pytest.approx(function(PROBES), rel=1e-2) == model.mean(PROBES).T


def test_a_refit_waits_for_new_results_and_their_forecasts_are_kept():
    points, state = uniform(110), FitState()
    fit_model(Observations.of(points[:100], truth(points[:100])), Setting(), state)
    hyper = state.hyper
    fit_model(Observations.of(points[:102], truth(points[:102])), Setting(), state, new=2)
    assert (state.hyper, len(state.residuals)) == (hyper, 2)
    fit_model(Observations.of(points, truth(points)), Setting(), state, new=8)
    assert (state.fitted_at, len(state.residuals)) == (110, 10)


def test_a_rough_kernel_keeps_to_the_runs_and_is_less_sure_between_them():
    points = uniform(40)
    rough = roughened(model := fitted(points, truth(points)))
    assert pytest.approx(truth(points), abs=1e-3) == rough.mean(points).T
    assert (rough.mean_and_sd(PROBES)[1] > 3 * model.mean_and_sd(PROBES)[1]).all()
