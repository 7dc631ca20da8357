import numpy as np
import pytest
from asking import make_study
from known_answers import KINDS, LAYERS, coating, findings_of, study_of, tables, tilted, told
from pytest import approx

from hpcrobust import Optimizer
from hpcrobust.analysis.convergence import trace_convergence
from hpcrobust.analysis.findings import Findings
from hpcrobust.analysis.profiles import trace_profiles
from hpcrobust.analysis.variation import list_sources, map_response
from hpcrobust.analysis.yields import estimate_yield


@pytest.mark.parametrize(
    ("kind", "turn"), [("worst case", lambda f: f), ("maximum", lambda f: 1 - f)]
)
def test_the_price_and_gain_of_robustness(kind, turn):
    findings = findings_of(kind)
    optimum = findings.nominal_optimum
    assert findings.recommendation.value == approx(turn(0.16), abs=1e-3)
    assert findings.nominal.value == approx(turn(0.04), abs=1e-3)
    assert optimum.robust.design["x"] == approx(0.5, abs=2e-3)
    assert (optimum.nominal.value, optimum.robust.value) == approx((turn(0), turn(0.2)), abs=1e-3)


def test_the_nominal_optimum_breaks_a_constraint_that_it_only_just_meets():
    optimum = findings_of("constrained").nominal_optimum.robust
    assert (optimum.design["x"], optimum.constraints[0].margin) == approx((0.3, -0.1), abs=2e-3)
    assert not optimum.feasible
    assert findings_of("nominal").nominal_optimum is None


def test_of_nominal_optima_that_tie_a_sturdy_one_is_shown():
    # Every x * y = 0.2 is a nominal optimum, with a worst case of 0.05 * x.
    design = {"x": [0.2, 1], "y": {"range": [0, 1.2], "tolerance": 0.05}}
    data = tables({"minimize": "abs(f - 0.2)"}, design=design, uncertain=None)
    optimizer = Optimizer(study_of(data))
    for trial in optimizer.ask(16):
        optimizer.tell(trial, {"f": trial.inputs["x"] * trial.inputs["y"], "g": 0})
    optimum = Findings(optimizer.conclude()).nominal_optimum
    assert (optimum.nominal.value, optimum.robust.value) == approx((0, 0.01), abs=5e-4)


def test_no_analysis_depends_on_which_came_first():
    first, second = findings_of("noisy"), findings_of("noisy")
    one = first.outlook, first.nominal_optimum.robust
    assert (second.nominal_optimum.robust, second.outlook) == one[::-1]


@pytest.mark.parametrize("kind", ["ball", "truncated", "stepped and log", "system"])
def test_worst_scenarios_give_the_values_that_the_result_states(kind):
    findings = findings_of(kind)
    assert findings.worst
    for q, scenario in findings.worst.items():
        built = findings.space.build(findings.design, scenario)
        assert built == approx(findings.worst_built[q], rel=1e-9, abs=1e-9)


def test_profiles_follow_the_true_curves():
    (profile,) = trace_profiles(findings_of("constrained"))
    x = profile.values
    assert profile.nominal == approx((x - 0.5) ** 2, abs=2e-3)
    assert profile.robust == approx((x - 0.5) ** 2 + 0.4 * x, abs=2e-3)
    assert x[profile.feasible].max() == approx(0.2, abs=0.02)
    whole, _ = trace_profiles(findings_of("stepped and log"))
    assert whole.values == approx(range(1, 10))


def test_swings_and_the_map_are_in_the_users_units():
    findings = findings_of("constrained")
    assert findings.swings[:, 0] == approx([0.16, 0.2], abs=2e-3)
    findings = findings_of("ball")
    assert [source.name for source in list_sources(findings)] == [
        f"error of x{i}" for i in range(3)
    ]
    found = map_response(findings, findings.swings)
    assert np.hypot(*found.coordinates).max() <= 0.1 + 1e-9
    assert found.objective.max() == approx(findings.recommendation.value, rel=0.02)


def test_yield_matches_the_distribution():
    ours, optimum = findings_of("constrained").yields
    assert (ours.overall.value, optimum.overall.value) == approx((1, 0.5), abs=0.01)
    assert ours.curve.level_at(0.9) == approx(0.09 + 0.08 * 0.8, abs=2e-3)
    assert optimum.curve.level_at(0.9) is None
    assert findings_of("maximum").yields[0].curve.level_at(0.9) == approx(
        0.96 - 0.12 * 0.8, abs=2e-3
    )
    chance = findings_of("chance")
    assert chance.yields[0].overall.value == chance.recommendation.constraints[0].probability


def test_a_yield_from_a_poor_surrogate_has_a_range_that_holds_the_truth():
    rng = np.random.default_rng(2)
    study = make_study(LAYERS, {"minimize": "t0", "constraints": ["f <= 6"]})
    findings = Findings(told(study, coating, rng.uniform(8, 140, (30, 6))).conclude())
    builds = {
        name: x + rng.uniform(-2, 2, 999) for name, x in findings.recommendation.design.items()
    }
    found = findings.yields[0].overall
    assert found.low <= np.mean(coating(builds)["f"] <= 6) <= found.high
    sure = findings_of("constrained").yields[0].overall
    assert 0.99 < sure.low < sure.high == 1


def test_builds_fill_a_ball_evenly_and_count_as_lost_outside_their_range():
    # At the bowl's centre the objective is the squared radius.
    found = estimate_yield(findings_of("ball", runs=32), np.full(3, 0.4))
    assert found.curve.levels[found.builds // 2] == approx(0.01 * 0.5 ** (2 / 3), rel=0.05)
    findings = findings_of("zero outside")
    assert estimate_yield(findings, np.array([0.0, 0.5])).overall.value == approx(0.494, abs=2e-3)


def test_validation_recovers_the_runs_and_the_noise():
    data, solve = KINDS["noisy"]
    (found,) = findings_of("noisy", runs=64).validations
    outputs = [solve(trial.inputs)["f"] for trial in Optimizer(study_of(data)).ask(64)]
    assert found.measured[:, 0] == approx(outputs, abs=1e-8)
    assert (found.noise, found.rms_error) == approx((0.01, 0.01), rel=0.4)
    assert found.covered.mean() > 0.85


def test_convergence_uses_only_the_runs_made_by_then():
    findings = findings_of("worst case")
    trials = Optimizer(findings.study).ask(24)
    results = [(trial, tilted(trial.inputs)) for trial in trials]
    first, *_, last = trace_convergence(findings, results)
    early = findings_of("worst case", first.runs).recommendation
    assert (first.value, first.error) == (early.value, early.error)
    assert first.hindsight == approx(tilted({**early.design, "u": 1})["f"], abs=1e-3)
    assert (last.runs, last.value) == (24, findings.recommendation.value)


def test_rounding_error_is_no_swing():
    design = {"x": {"range": [0, 1]}, "y": {"range": [0, 1], "tolerance": 0.1}}
    points = np.random.default_rng(0).random((20, 3))
    optimizer = told(study_of(tables(design=design)), lambda v: {"f": 140 + v["x"], "g": 0}, points)
    findings = Findings(optimizer.conclude())
    assert not findings.swings.any()
    assert np.ptp(map_response(findings, findings.swings).objective) == 0


def test_a_level_needs_a_yield_that_is_surely_reached():
    ours, optimum = findings_of("constrained").yields
    assert ours.sure_level_at(0.9).value == ours.curve.level_at(0.9)
    # Half of the nominal optimum's builds pass, which sampling knows to about 2%.
    assert optimum.at_worst.level_at(0.49) and optimum.sure_level_at(0.49) is None


def test_arrays_give_a_nominal_and_an_untuned_optimum():
    data, solve = KINDS["array"]
    data = data | {"tuned": {"t": [0, 1]}, "objective": {"minimize": "max(r) + t"}}
    optimizer = Optimizer(study_of(data))
    for trial in optimizer.ask(32):
        optimizer.tell(trial, solve(trial.inputs))
    findings = Findings(optimizer.conclude())
    assert findings.nominal_optimum.nominal.value < findings.nominal.value
    assert findings.untuned.value == approx(0.16, abs=0.01)
