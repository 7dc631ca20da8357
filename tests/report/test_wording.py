"""Sentences and figures that must not claim more than is known."""

from dataclasses import replace

import pytest
from known_answers import findings_of

from hpcrobust.analysis.nominal import Estimate
from hpcrobust.optimize.answer.outlook import Outlook
from hpcrobust.optimize.answer.recommendation import ConstraintOutcome
from hpcrobust.summary.advice import advise
from hpcrobust.summary.comparison import gain_over, price_of_robustness
from hpcrobust.summary.numbers import per_million, share_of_parts
from hpcrobust.summary.reliability import how_often


@pytest.fixture
def findings():
    return findings_of("worst case", runs=16)


def test_failures_that_are_not_known_at_all_are_not_called_rare():
    assert per_million(1, 0, 1, words="") == "0 to 1,000,000"
    assert per_million(1, 1, 1) == "under 0.001 per million"


def test_a_small_share_is_not_rounded_up():
    assert [share_of_parts(share) for share in (2e-6, 0.0016, 0.31)] == [
        "2 per million",
        "0.16%",
        "31.0%",
    ]


def test_a_share_on_the_other_side_of_its_limit_than_its_margin():
    outcome = ConstraintOutcome("g <= 1", 1e-4, 1e-4, {}, 0.9498, (0.94871234, 0.95091234))
    assert how_often(outcome, 0.95) == "holds in just over 95% (94.87 to 95.10%)"


def test_differences_within_the_errors_are_not_stated_as_facts(findings):
    optimum = findings.nominal_optimum
    findings.nominal_optimum = replace(optimum, nominal=Estimate(0, 1))
    assert price_of_robustness(findings).startswith("Robustness may cost 0.04 in the nominal")
    findings.nominal_optimum = replace(optimum, robust=replace(optimum.robust, value=0, error=1))
    assert price_of_robustness(findings).endswith(
        "than this design, though that is within the errors."
    )


def test_a_design_that_is_predicted_to_be_better_is_not_called_as_good(findings):
    findings.in_hand = other = findings_of("worst case", runs=16)
    other.recommendation = replace(other.recommendation, design={"x": 0.0}, value=0.1)
    assert "predicted to be worse than the design in hand" in gain_over(findings)


def test_nothing_left_to_gain_gets_no_figure(findings):
    findings.outlook = Outlook(False, 3e-17, "")
    assert advise(findings).endswith(": next to nothing is left to gain.")
