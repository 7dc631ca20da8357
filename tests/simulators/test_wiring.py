"""Values that would never reach the solver are refused before the first run."""

import pytest
from small_studies import study_in

from hpcrobust import InputError
from hpcrobust.simulators import check_runnable


@pytest.fixture
def refusal(tmp_path):
    def check(deck, **keys):
        (tmp_path / "deck").write_text(deck)
        design = {"x": [0, 1], "width": [0, 1]}
        keys = {"command": "cat deck", "templates": "deck", **keys}
        (tmp_path / "plain.sh").write_text("awk '{ print $2 }' deck")
        (tmp_path / "fills.sh").write_text("sed s/WIDTH/$2/ deck")
        try:
            check_runnable(study_in(tmp_path, keys, design=design))
        except InputError as error:
            return str(error)
        return ""

    return check


@pytest.mark.parametrize(
    "mark",
    [
        *("{width}", "{width = 1.5}", "${width}", "$width", "$(width)", "<width>", "[[width]]"),
        *("@width@", "%width%", "__width__", "{{ width | round }}"),
    ],
)
def test_a_placeholder_in_another_syntax(refusal, mark):
    said = refusal(f"{{{{x}}}}\nw = {mark}\n")
    assert f"deck, line 2: {mark} is not filled in. Write {{{{width}}}}" in said


@pytest.mark.parametrize(
    ("deck", "keys", "words"),
    [
        ("{{x}}", {}, "'width' reaches the solver nowhere"),
        ("", {"command": "echo {x} $width"}, "the command: $width is not filled in"),
        ("{{width}}", {"templates": [], "files": "deck"}, "List the file under `templates`"),
        ("{width}", {"command": "sh plain.sh {input}"}, "deck, line 1: {width} is not filled in"),
        ("{{x}}", {"templates": [], "command": "sh plain.sh deck {x} {width}"}, "`templates`"),
    ],
)
def test_other_slips(refusal, deck, keys, words):
    assert words in refusal(deck, **keys)


@pytest.mark.parametrize(
    ("deck", "keys"),
    [
        (".param width={{width}}\nR1 a b {width*{{x}}} {width}", {}),
        ("{{x}}", {"command": "cat deck {width}"}),
        ("{{width}}", {"templates": [], "files": "deck", "command": "sh fills.sh {x} {width}"}),
        ("{{x}}", {"input_file": "input.json"}),
        ("open('input.json')", {"templates": []}),
        ("{width}", {"templates": [], "files": "deck", "protocol": "dakota"}),
    ],
)
def test_sound_wiring_is_accepted(refusal, deck, keys):
    assert refusal(deck, **keys) == ""
