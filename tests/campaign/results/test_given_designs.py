"""Results for the design in hand, for a design of the user's, and for a tolerance analysis."""

import json
import math

import pytest
from asking import drive
from scipy import stats
from toy import Toy

import hpcrobust
from hpcrobust import InputError, Optimizer, Study, plots
from hpcrobust.campaign.results.review import Review
from hpcrobust.campaign.store.editing import edit_campaign
from hpcrobust.report.page import render_page

OFFSETS = {"plain": 0.2, "<b>$x$": 0.0, "=heavy": 0.5}
CORNERS = {"ss": 0.0, "tt": 0.05, "ff": 0.02}


def stored(folder, tables, solver, runs):
    """A campaign that holds these runs, made without any worker."""
    study = Study.from_dict(tables | {"run": {"budget": runs}}, folder.parent)
    trials = drive(Optimizer(study), solver, runs)
    with edit_campaign(folder, study) as campaign:
        campaign.store.add_imported((t.component, t.inputs, solver(**t.inputs)) for t in trials)
    return hpcrobust.load(folder)


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    tables = {
        "design": {
            "kind": {"choices": list(OFFSETS), "start": "plain"},
            "x": {"range": [0, 1], "tolerance": 0.05, "start": 0.7},
            "y": {"value": 2},
        },
        "uncertain": {"corner": {"choices": list(CORNERS)}},
        "simulator": {"outputs": ["f"], "requires": ["10 * x >= y"]},
        "objective": {"minimize": "f"},
    }

    def solver(kind, x, y, corner):
        return {"f": (x - 0.4) ** 2 + OFFSETS[kind] + CORNERS[corner]}

    return stored(tmp_path_factory.mktemp("mixed") / "campaign", tables, solver, 24)


def test_the_design_in_hand_stands_beside_the_recommended_one(mixed):
    data = mixed.to_dict()
    assert data["design"] == {"kind": "<b>$x$", "x": pytest.approx(0.4, abs=5e-3), "y": 2}
    assert data["worst_case"]["corner"] == "tt"
    assert data["in_hand"]["design"] == {"kind": "plain", "x": 0.7, "y": 2}
    assert data["in_hand"]["value"] == pytest.approx(0.35**2 + 0.25, abs=2e-3)
    assert "gains 0.32 in the worst case over the design in hand" in " ".join(str(mixed).split())


def test_a_users_design_keeps_the_recommended_values_that_it_leaves_out(mixed):
    own = mixed.assess({"kind": "=heavy"})
    assert own.design == mixed.design | {"kind": "=heavy"}
    assert own.value == pytest.approx(0.05**2 + 0.55, abs=2e-3)
    assert str(own).startswith("At your design, the worst case of f")
    assert own.to_dict().keys() == mixed.to_dict().keys()


def test_a_users_design_must_be_one_that_the_study_allows(mixed):
    for design, message in (
        ({"kind": "plane"}, "Did you mean 'plain'"),
        ({"x": 1.5}, "it is 0 to 1"),
        ({"y": 3}, "fixed at 2"),
        ({"corner": "tt"}, "no design variable"),
        ({"x": 0.1}, "breaks the rule"),
    ):
        with pytest.raises(InputError, match=message):
            mixed.assess(design)
    on_the_edge = mixed.assess({"kind": "plain", "x": 0.22})
    assert not on_the_edge.feasible and "Some builds" in on_the_edge.warnings[0]
    with pytest.raises(InputError, match="no run may"):
        on_the_edge.verify()


def test_the_report_shows_texts_as_text(mixed):
    page = render_page(mixed._review)
    assert "&lt;b&gt;$x$" in page and "<b>$x$" not in page
    kinds, _ = plots.profiles(mixed).axes
    assert [tick.get_text() for tick in kinds.get_xticklabels()] == ["plain", r"<b>\$x\$", "=heavy"]
    (axes, _) = plots.response(mixed).axes
    assert [tick.get_text() for tick in axes.get_yticklabels()] == list(CORNERS)


def test_a_tolerance_analysis_of_yield(tmp_path):
    tables = {
        "design": {"a": {"value": 10, "sd": 0.3}, "b": {"value": 9, "sd": 0.4}},
        "uncertain": {"batch": {"choices": [0, 0.25], "weights": [3, 1]}},
        "simulator": {"outputs": ["gap"]},
        "objective": {"measure": "yield", "constraints": ["gap >= 0"]},
    }
    result = stored(tmp_path / "c", tables, lambda a, b, batch: {"gap": a - b - batch}, 12)
    assert result.design == {"a": 10, "b": 9}
    assert result.value == pytest.approx(stats.norm.cdf([2, 1.5]) @ [0.75, 0.25], abs=2e-3)
    page = render_page(Review(result._review.campaign))
    assert "Tolerance analysis" in page
    assert "ecommended" not in page and "optimum" not in page
    with pytest.raises(InputError, match="every design variable of this study is fixed"):
        plots.profiles(result)


def test_verify_at_runs_the_users_design_and_leaves_the_other_verdict_alone(tmp_path):
    toy = Toy(tmp_path / "toy").write(uncertain={"u": {"choices": [-1, 0.2, 0.5, 1]}})
    toy.command("run", toy.study, "--budget", 10)
    check = json.loads(toy.command("verify", toy.study, "--at", "x=0.8", "--json").stdout)
    assert check["design"] == {"x": 0.8} and check["confirmed"]
    assert math.isclose(check["measured"], 0.55**2 + 0.085)
    assert {case["built"]["u"] for case in check["scenarios"]} == {-1, 0.2, 0.5, 1}
    assert json.loads(toy.command("result", toy.study, "--json").stdout)["verification"] is None
    assert "was of this design" in toy.command("result", toy.study, "--at", "x=0.8").stdout
    assert "twice" in toy.command("result", toy.study, *["--at", "x=1"] * 2, status=2).stderr
