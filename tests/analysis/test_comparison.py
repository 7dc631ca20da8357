import pytest
from known_answers import KINDS, findings_of, part, tilted, verify_with
from pytest import approx

from hpcrobust.analysis.plan import Plan
from hpcrobust.summary.blocks import as_text
from hpcrobust.summary.verdict import describe_verification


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
    assert check.confirmed == (kind != "infeasible")
    assert ("Warning" in words(findings, check)) == (kind == "infeasible")
    nominal = check.scenarios[0]
    assert nominal.purpose.startswith("nominal")
    assert {name: nominal.built[name] for name in check.design} == check.design


def test_the_plan_holds_each_worst_case_exactly_and_no_run_twice():
    findings = findings_of("ball")
    best, plan = findings.recommendation, Plan(findings)
    inputs = [run.inputs for run in plan.runs]
    assert inputs[:3] == [best.design, best.worst_case, best.constraints[0].worst_case]
    assert len({tuple(run.values()) for run in inputs}) == len(inputs) == 7
    assert len(Plan(findings, 1).runs) == 4
    assert len(Plan(findings_of("nominal")).runs) == 1


def test_a_worse_scenario_that_the_surrogate_missed_sets_the_measured_value():
    findings = findings_of("worst case")
    check = verify_with(changed("f", lambda v: v["u"] < -0.2), findings)
    assert check.scenarios[1].measured == approx(0.16, abs=1e-3)
    assert check.measured > 0.9 and not check.confirmed
    assert "Warning: The solver and the prediction disagree" in words(findings, check)


def test_a_wide_error_does_not_excuse_a_large_miss():
    findings = findings_of("worst case")
    findings.errors[0] = 10
    assert not verify_with(changed("f", lambda _: 0.2), findings).confirmed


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
    assert (check.measured, check.confirmed) == (measured, False)
    assert {s.measured for s in check.scenarios if s.failure} == {None}
    assert "could not be measured" in words(findings, check) and "no mesh" in words(findings, check)


@pytest.mark.parametrize("kind", ["chance", "system", "nominal"])
def test_nothing_is_measured_when_every_run_fails(kind):
    findings = findings_of(kind)
    check = verify_with(lambda _: None, findings)
    assert {check.measured, *(constraint.measured for constraint in check.constraints)} == {None}
    assert "not measured" in words(findings, check)
