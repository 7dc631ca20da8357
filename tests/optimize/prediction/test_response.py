"""Pieces of array formulas, and their gradients, against the formulas themselves."""

import numpy as np
import pytest
from asking import drive, gradients_of, make_study

from hpcrobust import Optimizer, Study
from hpcrobust.optimize.answer.assessment import assess
from hpcrobust.optimize.prediction.response import Pessimism
from hpcrobust.optimize.prediction.samples import sample_jointly

AXIS = np.linspace(1, 2, 20)


def solver(x, y, t, w):
    return {"r": 1.5 + np.sin(x * np.array(w) + y) * t, "mass": x + y * y}


def response_for(objective, bounds=None):
    tables = {
        "design": {"x": {"range": [1, 2], "tolerance": "5%"}, "y": [0, 1]},
        "uncertain": {"t": [0.8, 1.0], "etch": {"range": [-0.1, 0.1], "shifts": {"y": 1}}},
        "axes": {"w": {"values": AXIS.tolist()}},
        "simulator": {"outputs": {"r": {"axis": "w", **(bounds or {})}, "mass": {}}},
        "objective": objective,
    }
    optimizer = Optimizer(Study.from_dict(tables).updated("run", method="lhs"))
    drive(optimizer, solver, 14)
    return optimizer.conclude().search.response


@pytest.mark.parametrize(
    "objective",
    [
        {"minimize": "max(r) + 0.1 * x", "constraints": ["abs(r - 2) <= mass"]},
        {"maximize": "min(log10(r[w > 1.5])) * y", "constraints": ["r[3] ** 2 <= 4"]},
        {"minimize": "rms(r - 2) * mass", "constraints": ["mean(r) >= t"]},
        {"minimize": "max(r)", "measure": "expected", "edges": "zero"},
    ],
)
def test_gradients_agree_with_finite_differences(objective):
    response, rng = response_for(objective), np.random.default_rng(0)
    both = np.concatenate([rng.uniform(0.2, 0.8, (12, 2)), rng.uniform(-0.9, 0.9, (12, 3))], axis=1)

    def mean(at):
        return response.mean(at[:, :2], at[:, 2:])

    found = gradients_of(response, both[:, :2], both[:, 2:])
    slopes = np.stack([(mean(both + m) - mean(both - m)) / 2e-5 for m in 1e-5 * np.eye(5)], -1)
    assert found.values == pytest.approx(mean(both))
    assert found.by_design == pytest.approx(slopes[..., :2], abs=1e-3)
    if "edges" not in objective:
        assert found.by_scenario == pytest.approx(slopes[..., 2:], abs=1e-3)


def test_pessimism_adds_each_piece_s_own_error_with_its_gradient():
    response, rng = response_for({"minimize": "r[4]"}), np.random.default_rng(0)
    designs, scenarios = rng.uniform(0.2, 0.8, (5, 2)), rng.uniform(-1, 1, (5, 3))

    def upper(at):
        mean, sd = response.mean_and_sd(at, scenarios)
        return (mean + 2 * sd)[0]

    found = response.piece_gradients(designs, scenarios, np.zeros(5, int), Pessimism(cost=2))
    slopes = np.stack(
        [(upper(designs + m) - upper(designs - m)) / 2e-5 for m in 1e-5 * np.eye(2)], -1
    )
    assert found.values == pytest.approx(upper(designs))
    assert found.by_design == pytest.approx(slopes, abs=1e-4)


def test_no_prediction_leaves_the_bounds():
    runs = response_for({"minimize": "max(r)"}).surrogates["simulator"].runs.outputs[:, :20]
    response = response_for({"minimize": "max(r)"}, {"bounds": [runs.min(), runs.max()]})
    designs = np.random.default_rng(0).random((200, 2))
    r = response.outputs(designs, np.ones((200, 3)))["r"]
    assert (r.min(), r.max()) == (runs.min(), runs.max())


def test_a_bound_that_the_runs_break_holds_no_prediction():
    response = response_for({"minimize": "max(r)"}, {"bounds": [0, 1]})
    assert response.outputs(np.full((1, 2), 0.5), np.zeros((1, 3)))["r"].max() > 2


def test_joint_samples_have_the_stated_mean_and_error():
    response = response_for({"minimize": "r[4] + r[17] * mass", "constraints": ["r[9] <= x"]})
    rng = np.random.default_rng(0)
    builds = rng.uniform(0.2, 0.8, (5, 2)), rng.uniform(-1, 1, (5, 3))
    samples, (mean, sd) = (
        sample_jointly(response, *builds, 8000, rng)[0],
        response.mean_and_sd(*builds),
    )
    assert samples.mean(2) == pytest.approx(mean, abs=0.1 * sd.max())
    assert samples.std(2)[1] == pytest.approx(sd[1], rel=0.06)
    # Outputs that err in many ways get their joint error from a few mixtures of those.
    assert samples.std(2)[0] == pytest.approx(sd[0], rel=0.35)


def test_an_error_does_not_vanish_where_the_formula_is_flat():
    builds = np.full((1, 2), 0.5), np.zeros((1, 3))
    mean, sd = response_for({"minimize": "r[4]"}).mean_and_sd(*builds)
    flat = response_for({"minimize": f"(r[4] - {mean.item()!r}) ** 2"})
    # The square of a normal error has the sd √2 sd². The errors of the modes are taken one at a
    # time, which leaves out their cross terms.
    assert 0.3 < flat.mean_and_sd(*builds)[1] / (2**0.5 * sd**2) <= 1.001


def test_a_stated_error_is_widened_by_how_far_the_latest_forecasts_missed():
    optimizer = Optimizer(make_study({"x": [0, 1]}, "f", run={"method": "lhs"}))
    drive(optimizer, lambda x: np.sin(9 * x), 6)
    _, search, design, active = optimizer.conclude()

    def error(residual):
        search.response.surrogates["simulator"].state.fits[0].residuals = [residual] * 8
        fresh = search.on(search.response.changed(lambda each: each))
        return (
            assess(fresh, design, active).error
            / fresh.response.mean_and_sd(design[None], active[:1])[1].item()
        )

    assert [error(0.5), error(6.0), error(99.0)] == pytest.approx([2, 6, 30], rel=0.1)
