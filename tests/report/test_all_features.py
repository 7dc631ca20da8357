"""Any mix of features gives a result and a report, or is refused with the reason."""

import json
import re

import pytest
from drawn_studies import draw, solve
from small_studies import command

from hpcrobust import InputError, Optimizer, Study
from hpcrobust.campaign.results import front_review
from hpcrobust.campaign.store.campaign import Campaign
from hpcrobust.campaign.store.editing import edit_campaign
from hpcrobust.campaign.store.rows import Row

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")

# With levels, the initial design takes most of these.
RUNS = 22


def store(folder, study):
    optimizer, rows = Optimizer(study), []
    simulator = study.components["simulator"].simulator
    for _ in range(RUNS // 2):
        for trial in optimizer.ask(2):
            results = solve(trial.inputs, simulator.gradients)
            if "r" not in simulator.outputs:
                del results["r"]
                results.get("gradients", {}).pop("r", None)
            optimizer.tell(trial, results)
            inputs = {name: value for name, value in trial.inputs.items() if name != "along"}
            level = inputs.pop("mesh", None)
            rows.append(Row(trial.id, trial.component, inputs, level=level).with_results(results))
    with edit_campaign(folder, study) as campaign:
        campaign.store.commit(rows)
    return folder


@pytest.mark.parametrize("seed", range(14))
def test_a_drawn_study_is_answered_or_refused(seed, tmp_path, capsys, monkeypatch):
    tables = draw(seed)
    try:
        study = Study.from_dict(tables)
    except InputError as error:
        assert re.search(r"\b(objective|uncertain|simulator|tuned|design)\b", str(error))
        return
    folder = store(tmp_path / "c", study)
    # The three commands share one fit of the surrogates, which takes most of this test's time.
    review = front_review.review_of(Campaign.read(folder))
    monkeypatch.setattr(front_review, "review_of", lambda *_: review)
    printed = command(capsys, "result --json", folder)
    assert printed.status == 0, printed.err
    result = json.loads(printed.out, parse_constant=pytest.fail)
    for answer in result.get("front") or [result]:
        assert answer["design"].keys() == tables["design"].keys()
    text = command(capsys, "result", folder)
    assert text.status == 0
    assert command(capsys, "report", folder).status == 0
    page = re.sub(r"(?s)<svg.*?</svg>", "", (folder / "report.html").read_text("utf-8"))
    assert not re.search(r"\b(nan|inf|None)\b", text.out + page)


def test_most_drawn_studies_are_accepted():
    refused = 0
    for seed in range(100):
        try:
            Study.from_dict(draw(seed))
        except InputError:
            refused += 1
    assert 0 < refused < 30
