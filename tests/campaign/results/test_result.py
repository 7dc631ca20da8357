import json
import math

import pytest
from known_answers import KINDS, store_campaign
from small_studies import command

import hpcrobust
from hpcrobust.summary.numbers import estimate, percent, to_json, variable


def test_the_result_as_text_data_and_a_notebook_cell(tmp_path, capsys):
    folder = store_campaign(tmp_path / "c", *KINDS["worst case"])
    result, text = hpcrobust.load(folder), command(capsys, "result", folder).out
    assert text == f"{result}\n" and text.startswith("Best worst case of f: 0.16")
    sentence = "Robustness costs 0.04 in the nominal value, and gains 0.04 in the worst case."
    assert sentence in " ".join(text.split()) and sentence in result._repr_html_()
    assert "unlikely to help" in text
    data = json.loads(command(capsys, "result --json", folder).out)
    assert data == result.to_dict()
    assert [data[key] for key in ("value", "error")] == [result.value, result.error]
    assert data["nominal_optimum"]["value"] == pytest.approx(0.2, abs=1e-3)

    early = store_campaign(tmp_path / "early", *KINDS["worst case"], runs=2)
    printed = command(capsys, "result --json", early)
    assert (printed.status, json.loads(printed.out)) == (1, dict.fromkeys(data))
    assert "too few runs" in printed.err and "No result yet" in hpcrobust.load(early)._repr_html_()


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
