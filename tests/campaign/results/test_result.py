import json
import math
import re

import pytest
from known_answers import KINDS, store_campaign, tables
from small_studies import command

import hpcrobust
from hpcrobust.summary.numbers import estimate, percent, percent_range, to_json, variable


def test_the_result_as_text_data_and_a_notebook_cell(tmp_path, capsys):
    folder = store_campaign(tmp_path / "c", *KINDS["worst case"])
    result, text = hpcrobust.load(folder), command(capsys, "result", folder).out
    assert text == f"{result}\n" and text.startswith("Best worst case of f: 0.16")
    sentence = "Robustness costs 0.04 in the nominal value, and gains 0.04 in the worst case."
    assert sentence in " ".join(text.split()) and sentence in result._repr_html_()
    assert "unlikely to help" in text and "Warning" not in text and result.warnings == []
    data = json.loads(command(capsys, "result --json", folder).out)
    assert data == result.to_dict()
    assert [data[key] for key in ("value", "error")] == [result.value, result.error]
    assert data["nominal_optimum"]["value"] == pytest.approx(0.2, abs=1e-3)

    early = store_campaign(tmp_path / "early", *KINDS["worst case"], runs=2)
    printed = command(capsys, "result --json", early)
    assert (printed.status, json.loads(printed.out)) == (1, dict.fromkeys(data))
    assert "too few runs" in printed.err and "No result yet" in hpcrobust.load(early)._repr_html_()


def test_warnings_stand_beside_the_answer(tmp_path, capsys):
    folder = store_campaign(tmp_path / "c", *KINDS["ball"], runs=4)
    data = json.loads(command(capsys, "result --json", folder).out)
    assert data["warnings"] == hpcrobust.load(folder).warnings and "too few" in data["warnings"][0]
    assert (data["runs_set_aside"], data["runs_penalised"]) == (0, 0)
    text = " ".join(command(capsys, "result", folder).out.split())
    assert all(f"Warning: {w}" in text.partition("Recommended")[0] for w in data["warnings"])


@pytest.mark.parametrize("limit", [2.3, 2.32, 2.326, 2.33])
def test_a_broken_constraint_is_never_said_to_hold_often_enough(tmp_path, limit):
    rule = {"require": f"g <= {limit}", "probability": 0.99}
    goal = {"maximize": "x", "measure": "expected", "constraints": [rule]}
    data = tables(goal, uncertain={"u": {"mean": 0, "sd": 1}})
    folder = store_campaign(tmp_path / "c", data, lambda v: {"f": 0, "g": v["x"] + v["u"]}, 10)
    said = re.findall(r"(broken, )?holds in (just \w+ )?([\d.]+)% \(", str(hpcrobust.load(folder)))
    assert len(said) == 2
    for broken, just, share in said:
        assert bool(broken) == (just == "just under " or float(share) < 99)


def test_a_share_shows_its_range_and_its_side_of_the_target():
    assert percent_range(0.9898, 0.985, 0.9932, 0.99) == "98.98% (98.50 to 99.32%)"
    assert percent_range(0.9898, 0.985, 0.9932) == "99.0% (98.5 to 99.4%)"
    assert percent_range(0.99991, 0.9993, 1, 0.9999) == "99.99% (99.93 to 100%)"
    assert percent_range(1, 0.031, 1) == "3 to 100%"


def test_an_infeasible_result_says_so(tmp_path):
    result = hpcrobust.load(store_campaign(tmp_path / "c", *KINDS["infeasible"]))
    assert "Warning: No design is known to meet every constraint" in str(result)
    assert str(result).count("broken") == 2 and "Robustness" not in str(result)


@pytest.mark.parametrize("content", ["", "[]", '{"scenarios": 1, "constraints": []}'])
def test_a_damaged_record_of_verification_is_ignored(tmp_path, content):
    folder = store_campaign(tmp_path / "c", *KINDS["nominal"], runs=8)
    (folder / "verification.json").write_text(content)
    assert hpcrobust.load(folder).to_dict()["verification"] is None


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (60.5296, 0.07, "60.53 ± 0.14"),
        (-3e-12, 0.0005, "0.0000 ± 0.0010"),
        (0.16, 0, "0.16 ± 1.6e-09"),
        (1550.00123, 1e-4, "1550.00123 ± 0.00020"),
        (12345.6, 60, "12346 ± 120"),
        (1.55321e-9, 2e-12, "1.5532e-09 ± 4e-12"),
        (1.9341e14, 2e11, "1.9341e+14 ± 4e+11"),
        (0, 0, "0 ± 0"),
        (1, math.inf, "1 ± inf"),
    ],
)
def test_a_value_has_the_digits_that_its_error_allows(value, error, text):
    assert estimate(value, error) == text


def test_numbers_keep_what_matters():
    design = {"x": [1550.001, 1550.002], "n": {"range": [0, 1e7], "step": 1}}
    study = hpcrobust.Study.from_dict(KINDS["worst case"][0] | {"design": design})
    assert variable(study, "x", 1550.00123456) == "1550.00123456"
    assert variable(study, "n", 7654321) == "7654321"
    assert [percent(share) for share in (0, 1e-5, 0.99999, 1)] == ["0%", "0.1%", "99.9%", "100%"]
    assert to_json({"NaN": [math.nan, -math.inf, 0.1]}) == '{"NaN": [null, null, 0.1]}'
