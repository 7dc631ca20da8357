"""`verify` goes where failures are likeliest, and finds what the surrogates missed there."""

import pytest
from known_answers import study_of, tables, tilted, verify_with
from pytest import approx
from scipy import special

from hpcrobust import Optimizer
from hpcrobust.analysis.findings import Findings
from hpcrobust.summary.answer import describe_answer
from hpcrobust.summary.blocks import as_text

RARE = {"require": "g <= 0.7", "probability": 0.999999}
OBJECTIVES = {
    "rare": {"minimize": "f", "measure": "expected", "constraints": [RARE]},
    "yield": {"measure": "yield", "constraints": ["g <= 0.7", "x + 0.1 * u >= 0.2"]},
    "quantile": {"minimize": "f", "measure": "quantile", "probability": 0.9},
    "cvar": {"minimize": "f", "measure": "cvar", "probability": 0.9},
    "sigmas": {"minimize": "f", "measure": "expected", "sigmas": 1},
}


def findings_for(kind):
    data = tables(uncertain={"u": {"mean": 0, "sd": 1}}) | {"objective": OBJECTIVES[kind]}
    optimizer = Optimizer(study_of(data))
    for trial in optimizer.ask(20):
        optimizer.tell(trial, tilted(trial.inputs))
    return Findings(optimizer.conclude())


@pytest.mark.parametrize("kind", OBJECTIVES)
def test_the_true_solver_confirms_and_one_with_a_heavier_tail_refutes(kind):
    findings = findings_for(kind)
    check = verify_with(tilted, findings)
    assert check.verdict == "confirmed"
    assert check.measured == approx(check.predicted, abs=1e-3)
    begins = {"rare": 4, "sigmas": 0}.get(kind, 1)

    def heavier(v):
        return {name: y + 0.3 * max(v["u"] - begins, 0) for name, y in tilted(v).items()}

    assert verify_with(heavier, findings).verdict == "refuted"


def test_the_likeliest_failure_is_run_and_the_result_speaks_of_parts():
    findings = findings_for("rare")
    scenarios = verify_with(tilted, findings).scenarios
    (case,) = (each for each in scenarios if "likeliest failure" in each.purpose)
    assert case.built["u"] == approx(special.ndtri(0.999999), abs=0.02)
    text = " ".join(as_text(describe_answer(findings, "")).split())
    assert "reliability index 4.7" in text
    assert "per million" in text
    assert "Most worth tightening is the spread of u" in text
