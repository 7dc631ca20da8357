import itertools
from dataclasses import replace

import numpy as np
import pytest
from asking import make_study
from known_answers import (
    KINDS,
    LAYERS,
    bowl,
    coating,
    erring,
    findings_of,
    noisy,
    part,
    study_of,
    tables,
    tilted,
    told,
    verify_with,
)
from pytest import approx

from hpcrobust.analysis.findings import Findings
from hpcrobust.analysis.verification import Verification
from hpcrobust.analysis.verify.verifier import Verifier
from hpcrobust.summary.blocks import as_text
from hpcrobust.summary.verdict import announce, describe_verification


def changed(output, change):
    return lambda v: tilted(v) | {output: tilted(v)[output] + change(v)}


def words(findings, check):
    return " ".join(as_text(describe_verification(findings.study, check)).split())


@pytest.mark.parametrize("kind", KINDS)
def test_the_true_solver_agrees_with_every_kind_of_study(kind):
    findings = findings_of(kind, runs=32)
    check = verify_with(KINDS[kind][1], findings)
    assert check.measured == approx(check.predicted, abs=0.01)
    assert all(constraint.agrees for constraint in check.constraints)
    assert check.verdict == ("refuted" if kind == "infeasible" else "confirmed")
    assert len(check.runs) <= Verifier(findings).most_runs
    assert ("Warning" in words(findings, check)) == (kind == "infeasible")
    nominal = check.scenarios[0]
    assert nominal.purpose.startswith("nominal")
    assert {name: nominal.built[name] for name in check.design} == check.design


def flat_in(count):
    """A study with so many sources of error, whose solver gave the sum of its inputs."""
    study = make_study(erring(count, tolerance=0.1), "f")
    points = np.random.default_rng(0).random((2 * count + 8, count))
    return Findings(told(study, lambda v: {"f": sum(v.values())}, points).conclude())


def test_the_first_round_holds_each_worst_case_exactly_and_no_run_twice():
    findings = findings_of("ball")
    best, verifier = findings.recommendation, Verifier(findings)
    inputs = [run.inputs for run in verifier.runs]
    assert inputs[:3] == [best.design, best.worst_case, best.constraints[0].worst_case]
    assert len({tuple(run.values()) for run in inputs}) == len(inputs)
    assert f"{len(inputs)} solver runs at first, and at most {verifier.most_runs}" in announce(
        verifier
    )
    assert announce(Verifier(findings_of("nominal"))) == "Verifying with 1 solver run."


@pytest.mark.parametrize("scenarios", [1, 5, 40])
def test_the_user_sets_the_number_of_scenarios(scenarios):
    findings = findings_of("ball", runs=32)
    check = verify_with(bowl, findings, scenarios)
    assert len(check.runs) == Verifier(findings, scenarios).most_runs == 3 + scenarios
    assert check.confirmed


def test_a_worst_corner_among_thousands_is_found_where_the_surrogate_has_wrong_slopes():
    findings, signs = flat_in(12), np.resize([1, -1, -2], 12)
    design = np.array(list(findings.recommendation.design.values()))
    stated = findings.recommendation.value

    def twisted(v):
        return {"f": stated + signs @ (np.array(list(v.values())) - design)}

    check = verify_with(twisted, findings)
    assert (check.measured, check.verdict) == (approx(stated + 1.6), "refuted")
    worst = max(check.scenarios, key=lambda scenario: scenario.measured)
    assert (worst.purpose, worst.round) == ("search", 2)
    independent = [s for s in check.scenarios if s.purpose == "independent"]
    assert len(independent) > 12 and Verifier(flat_in(3)).most_runs < Verifier(findings).most_runs


def test_the_worst_corner_of_a_kinked_output_is_found():
    good = np.array([13.4, 34.6, 130, 130, 128, 94])
    points = (good + np.random.default_rng(0).normal(0, 6, (30, 6))).clip(8, 140)
    findings = Findings(told(make_study(LAYERS, "f"), coating, points).conclude())
    check = verify_with(coating, findings)
    steps = np.array(list(itertools.product([-2, 0, 2], repeat=6))).T
    builds = {name: x + step for (name, x), step in zip(check.design.items(), steps, strict=True)}
    assert check.measured == approx(coating(builds)["f"].max(), rel=0.02)


def test_each_element_of_an_array_is_searched_for_its_own_worst_case():
    slopes = np.random.default_rng(0).choice([-1.0, 1.0], (400, 10))
    goal, simulator = (
        {"minimize": "x0", "constraints": ["s <= 30"]},
        {"outputs": {"s": {"size": 400}}},
    )
    design = erring(10, tolerance=0.1)
    study = study_of(tables(goal, design=design, uncertain=None, simulator=simulator))
    points = np.random.default_rng(0).random((40, 10))
    findings = Findings(told(study, lambda v: {"s": slopes @ list(v.values())}, points).conclude())
    design = np.array(list(findings.recommendation.design.values()))

    def one_is_high(v):
        """Element 7 is never the largest, except in the one corner of 1,024 where it breaks."""
        stress = np.full(400, 29.9)
        stress[7] = 29.02 - slopes[7] @ (np.array(list(v.values())) - design)
        return {"s": stress.tolist()}

    check = verify_with(one_is_high, findings)
    assert (check.constraints[0].measured, check.verdict) == (approx(-0.02), "refuted")


def test_agreement_at_too_few_scenarios_is_not_established_and_more_settle_it():
    findings = flat_in(6)
    worst = np.array(list(findings.recommendation.worst_case.values()))

    def gentler(v):
        """Right in the predicted worst case, which is the true one, and wrong elsewhere."""
        return {"f": worst.sum() + 3 * (np.array(list(v.values())) - worst).sum()}

    check = verify_with(gentler, findings, 1)
    assert check.objective_agrees and check.verdict == "not established"
    assert "could be as bad as" in words(findings, check)
    assert verify_with(gentler, findings, int(check.advice.split()[-1].rstrip("."))).confirmed


def test_the_worst_of_many_noisy_results_is_not_taken_for_the_worst_case():
    study = make_study({"x": [0, 1]}, "f", noise=0.01, uncertain={"u": [-1, 1]})
    points = np.random.default_rng(0).uniform([0, -1], 1, (48, 2))
    findings = Findings(told(study, noisy, points).conclude())
    check = verify_with(noisy, findings, 40)
    assert check.measured == approx(tilted({**check.design, "u": 1})["f"], abs=0.008)
    assert check.confirmed and 0 < check.noise < 0.01


def test_a_noisy_solver_is_run_repeatedly_where_nothing_varies():
    rng, study = np.random.default_rng(0), make_study({"x": [0, 1]}, "f", noise=0.05)

    def solver(offset):
        return lambda v: {"f": 1 + offset + 4 * (v["x"] - 0.5) ** 2 + rng.normal(0, 0.05)}

    findings = Findings(told(study, solver(0), rng.random((60, 1))).conclude())
    check = verify_with(solver(0), findings)
    assert check.confirmed and check.noise < 0.03 and len(check.runs) == len(check.scenarios) > 8
    assert not verify_with(solver(0.12), findings).confirmed


def test_the_steps_of_a_mesh_neither_refute_a_right_value_nor_hide_a_wrong_one():
    def meshed(v):
        x = 0.02 * round(v["x"] / 0.02)
        return {"f": np.cosh(4 * x - 2.1) - 0.9 + 0.01 * v["u"]}

    design = {"x": {"range": [0, 1], "tolerance": 0.067}}
    study = make_study(design, "f", uncertain={"u": [-1, 1]})
    points = np.random.default_rng(0).uniform([0, -1], 1, (60, 2))
    findings = Findings(told(study, meshed, points).conclude())
    check = verify_with(meshed, findings)
    assert check.mesh == {"x": 0.02} and "rounds x to 0.02" in words(findings, check)
    assert check.confirmed and check.measured == approx(np.cosh(4 * 0.067) - 0.89, rel=0.005)
    assert verify_with(lambda v: {"f": 1.4 * meshed(v)["f"]}, findings).verdict == "refuted"


def test_a_formula_that_the_solver_leaves_undefined_is_refuted():
    study = make_study({"x": [0, 1]}, "sqrt(f)", uncertain={"u": [-1, 1]})
    points = np.random.default_rng(0).uniform([0, -1], 1, (12, 2))
    findings = Findings(told(study, lambda v: {"f": 2 + v["x"] + v["u"]}, points).conclude())
    check = verify_with(lambda v: {"f": 3 * v["u"] + v["x"]}, findings)
    assert check.verdict == "refuted" and "undefined" in words(findings, check)


@pytest.mark.parametrize(
    ("confirmed", "verdict"), [(True, "confirmed"), (False, "not established")]
)
def test_a_record_from_before_there_were_verdicts_opens(confirmed, verdict):
    scenario = {"purpose": "nominal", "built": {"x": 0.3, "u": 0}, "predicted": 1, "measured": 1}
    margin = {"predicted": 1, "measured": 1, "error": 0, "agrees": True, "holds": True}
    record = {"design": {"x": 0.3}, "predicted": 1, "measured": 1, "error": 0, "noise": 0}
    record |= {"objective_agrees": confirmed, "confirmed": confirmed}
    record["scenarios"] = [scenario | {"margins": [1], "runs": [9], "failure": ""}]
    record["constraints"] = [{"require": "g <= 0.3", **margin}]
    check = Verification.from_dict(record)
    assert check.verdict == verdict and Verification.from_dict(check.to_dict()) == check
    assert ("confirms" in words(findings_of("constrained"), check)) == confirmed


def test_a_worse_scenario_that_the_surrogate_missed_sets_the_measured_value():
    findings = findings_of("worst case")
    check = verify_with(changed("f", lambda v: v["u"] < -0.2), findings)
    assert check.scenarios[1].measured == approx(0.16, abs=1e-3)
    assert check.measured > 0.9 and not check.confirmed
    assert "Warning: Refuted. The solver and the prediction disagree" in words(findings, check)


def test_a_wide_error_does_not_excuse_a_large_miss():
    findings = findings_of("worst case")
    findings.errors[0] = 10
    findings.recommendation = replace(findings.recommendation, error=10)
    check = verify_with(changed("f", lambda _: 0.05), findings)
    assert check.verdict == "not established" and not check.confirmed
    assert "too vague" in words(findings, check) and "larger budget" in check.advice


@pytest.mark.parametrize("kind", ["constrained", "chance"])
def test_a_broken_constraint_is_named(kind):
    findings = findings_of(kind)
    check = verify_with(changed("g", lambda _: 0.05), findings)
    (constraint,) = check.constraints
    assert constraint.measured == approx(constraint.predicted - 0.05, abs=1e-3)
    assert check.objective_agrees and not (constraint.holds or check.confirmed)
    assert f"The design breaks {constraint.require}" in words(findings, check)


def test_the_expected_value_follows_the_solver_and_not_the_surrogate():
    findings = findings_of("chance")
    check = verify_with(changed("f", lambda v: 0.5 + v["u"]), findings)
    assert check.measured == approx((check.design["x"] - 0.5) ** 2 + 0.5, abs=1e-3)


def test_a_system_is_applied_to_what_each_use_measured():
    findings = findings_of("system")
    check = verify_with(lambda v: {"k": 2 * part(v)["k"]}, findings)
    for scenario in check.scenarios:
        a, b = (2 * part({**scenario.built, "gap": scenario.built[g]})["k"] for g in ("ga", "gb"))
        assert scenario.measured == approx((a - 0.25) ** 2 + (b - 0.64) ** 2)
        assert len(scenario.runs) == 2
    assert check.measured == max(scenario.measured for scenario in check.scenarios)


@pytest.mark.parametrize(("side", "measured"), [(1, None), (-1, approx(0.16, abs=1e-3))])
def test_a_failed_run_is_reported_and_never_counted(side, measured):
    findings = findings_of("worst case")
    check = verify_with(lambda v: None if side * v["u"] > 0.2 else tilted(v), findings)
    assert (check.measured, check.verdict) == (measured, "not established")
    assert {s.measured for s in check.scenarios if s.failure} == {None}
    assert "could not be measured" in words(findings, check) and "no mesh" in words(findings, check)


@pytest.mark.parametrize("kind", ["chance", "system", "nominal"])
def test_nothing_is_measured_when_every_run_fails(kind):
    findings = findings_of(kind)
    check = verify_with(lambda _: None, findings)
    assert {check.measured, *(constraint.measured for constraint in check.constraints)} == {None}
    assert "not measured" in words(findings, check)
