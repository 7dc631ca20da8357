"""A solver that starts again finds its folder as it was left."""

import pytest
from small_studies import shell, study_in

from hpcrobust.simulators import evaluate

HISTORY = {"y": {"file": "history", "regex": r"y (\d+)"}}


@pytest.fixture
def starts(tmp_path):
    def start_each(*scripts, **keys):
        studies = [study_in(tmp_path, {"command": shell(script), **keys}) for script in scripts]
        return [evaluate(study, "simulator", {"x": 0}, tmp_path / "run", 1) for study in studies]

    return start_each


def test_state_that_was_copied_in_and_history_are_kept(tmp_path, starts):
    (tmp_path / "state").write_text("1")
    step = "echo $(($(cat state) * 2)) > state; echo y $(cat state) | tee -a history"
    last = starts(f"{step}; kill $$", step, files="state", outputs=HISTORY)[-1]
    assert last.outputs == {"y": 4}
    assert (tmp_path / "run/history").read_text() == "y 2\ny 4\n"
    assert (tmp_path / "run/stdout.1.log").read_text() == "y 2\n"


@pytest.mark.parametrize(
    ("outputs", "words"),
    [(HISTORY, "only an interrupted start wrote history"), ({"y": {"regex": "y (.)"}}, "stdout")],
)
def test_what_only_an_interrupted_start_wrote_is_no_output(starts, outputs, words):
    last = starts("echo y 1 | tee history; kill $$", "true", outputs=outputs)[-1]
    assert (last.status, words in last.reason) == ("failed", True)


@pytest.mark.parametrize("before", [[], ["echo y 1 >> history; kill $$"]])
def test_an_old_complaint_of_a_licence_is_not_read_again(starts, before):
    scripts = [*before, "echo no licence >> history", "echo y 2 >> history"]
    *_, refused, last = starts(*scripts, outputs=HISTORY, retry_on="no licence")
    assert (refused.status, last.outputs) == ("retry", {"y": 2})
