"""Values that would never reach the solver are warned of before the first run."""

import pytest
from small_studies import study_in

from hpcrobust.simulators import check_runnable


@pytest.fixture
def warnings(tmp_path, caplog):
    def check(deck, **keys):
        (tmp_path / "deck").write_text(deck)
        design = {"x": [0, 1], "width": [0, 1]}
        keys = {"command": "cat deck", "templates": "deck", **keys}
        check_runnable(study_in(tmp_path, keys, design=design))
        return caplog.text

    return check


@pytest.mark.parametrize(
    "mark",
    [
        *("{width}", "{width = 1.5}", "${width}", "$width", "$(width)", "<width>", "[[width]]"),
        *("@width@", "%width%", "__width__", "{{ width | round }}"),
    ],
)
def test_a_placeholder_in_another_syntax(warnings, mark):
    said = warnings(f"{{{{x}}}}\nw = {mark}\n")
    assert f"deck, line 2: {mark} is not filled in. Write {{{{width}}}}" in said
    assert "'width' reaches the solver nowhere" in said


@pytest.mark.parametrize(
    ("deck", "keys", "words"),
    [
        ("{{x}}", {}, "'width' reaches the solver nowhere"),
        ("", {"command": "echo {x} $width"}, "the command: $width is not filled in"),
        ("{{width}}", {"templates": [], "files": "deck"}, "List the file under `templates`"),
        ("{width}", {"command": "cat {input}"}, "deck, line 1: {width} is not filled in"),
    ],
)
def test_other_slips(warnings, deck, keys, words):
    assert words in warnings(deck, **keys)


@pytest.mark.parametrize(
    ("deck", "keys"),
    [
        (".param width={{width}}\nR1 a b {width*{{x}}} {width}", {}),
        ("{{x}}", {"command": "cat deck {width}"}),
        ("open('input.json')", {"templates": []}),
        ("{width}", {"templates": [], "files": "deck", "protocol": "dakota"}),
    ],
)
def test_sound_wiring_gets_no_warning(warnings, deck, keys):
    assert warnings(deck, **keys) == ""
