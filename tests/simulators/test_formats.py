"""The solver gets the value that is stored, to the digits that matter."""

from contextlib import nullcontext

import pytest
from small_studies import study_in

from hpcrobust import InputError
from hpcrobust.simulators import check_runnable
from hpcrobust.simulators.placeholders import fill_template

WIDTH = {"range": [1, 2], "tolerance": 0.05}


@pytest.mark.parametrize(
    ("deck", "x", "words"),
    [
        ("{{x:.6f}}", [1e-7, 2e-7], "as 0.000000"),
        ("{{x}} {{x:.6f}}", [1e-7, 2e-7], "as 0.000000"),
        ("{{x:.1f}}", WIDTH, "more digits"),
        ("{{x:.2f}}", {"value": 1, "tolerance": 0.004}, "more digits"),
        ("{{x:.3f}}", {"range": [1e-4, 1], "scale": "log"}, "more digits"),
        ("{{x:.1f}}", {"choices": [0.25, 0.5]}, "0.25 as 0.2"),
        ("{{x}} {{gap:.3f}}", WIDTH, "1.5e-07 as 0.000"),
        ("{{x:8.5f}}{{x:8.5f}}", [50, 150], "runs into the next field"),
        ("{{x:.2f}} {{x:10.6e}} {{gap:g}}", WIDTH, ""),
        ("title {{x:.1f}} {{x}}", WIDTH, ""),
        ("{{x:.1f}}", {"range": [1, 2], "step": 0.1}, ""),
        ("{{x:.0f}}", [100, 900], ""),
    ],
)
def test_a_format_that_spoils_a_value_is_refused(tmp_path, deck, x, words):
    (tmp_path / "deck").write_text(deck)
    keys = {"command": "cat deck", "templates": "deck"}
    with pytest.raises(InputError, match=words) if words else nullcontext():
        check_runnable(study_in(tmp_path, keys, design={"x": x}, constants={"gap": 1.5e-7}))


@pytest.mark.parametrize("mark", ["{{x}}", "{{x:.15e}}"])
def test_a_number_fits_a_field_of_calculix(mark):
    x = 7.851234567890123e-09
    text = fill_template(f"*Density\r\n-{mark}".encode(), {"x": x}).split()[1]
    assert len(text) <= 20
    assert float(text) == pytest.approx(-x, rel=1e-12, abs=0)
    assert float(fill_template(mark.encode(), {"x": x})) == x
