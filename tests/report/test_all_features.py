"""Any mix of features gives a result and a report, or is refused with the reason."""

import json
import re

import pytest
from drawn_studies import draw, solve

from hpcrobust import InputError, Optimizer, Study
from hpcrobust.campaign.results.front_review import review_of
from hpcrobust.campaign.store.campaign import Campaign
from hpcrobust.campaign.store.editing import edit_campaign
from hpcrobust.campaign.store.rows import Row
from hpcrobust.report.page import render_page
from hpcrobust.summary.blocks import as_text
from hpcrobust.summary.numbers import to_json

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
def test_a_drawn_study_is_answered_or_refused(seed, tmp_path):
    tables = draw(seed)
    try:
        study = Study.from_dict(tables)
    except InputError as error:
        assert re.search(r"\b(objective|uncertain|simulator|tuned|design)\b", str(error))
        return
    # The commands would each fit the surrogates anew.
    review = review_of(Campaign.read(store(tmp_path / "c", study)))
    review.require_findings()
    result = json.loads(to_json(review.data()), parse_constant=pytest.fail)
    for answer in result.get("front") or [result]:
        assert answer["design"].keys() == tables["design"].keys()
    page = as_text(review.describe()) + re.sub(r'src="[^"]+"', "", render_page(review))
    assert not re.search(r"\b(nan|inf|None)\b", page)


def test_most_drawn_studies_are_accepted():
    refused = 0
    for seed in range(100):
        try:
            Study.from_dict(draw(seed))
        except InputError:
            refused += 1
    assert 0 < refused < 30
