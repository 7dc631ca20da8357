"""Outputs that a run may lack, from a solver's text to the store, a table and the model."""

import numpy as np
import pytest
from small_studies import command, solve
from solver_output import read_output

from hpcrobust import Optimizer, Study
from hpcrobust.campaign.store.campaign import Campaign
from hpcrobust.campaign.store.samples import read_samples
from hpcrobust.optimize.problem.problem import RobustProblem

NAN = np.nan
STUDY = """
design.x = [1, 2]
simulator.outputs = { y = {}, r = { size = 2, optional = true }, q.optional = true }
objective.minimize = "y + mean(r) + q"
"""


@pytest.mark.parametrize(
    ("rule", "text"),
    [
        ({}, '{"gain": [5, null, 7]}'),
        ({}, '{"f": [1, 4], "gain": [5, 7]}'),
        ({"regex": r"gain = (\S+)"}, "gain = 5\ngain = ****\ngain = 7\n"),
        ({"column": "gain"}, "n,gain\n1,5\n2,\n3,7\n"),
        ({"column": "gain"}, "f gain\n1 5\n4 7\n"),
        ({"column": "gain", "axis_column": "a"}, "a gain\n1.001 5\n1.9 6\n2.1 6\n4 7\n"),
    ],
)
def test_a_gap_stays_a_gap(tmp_path, rule, text):
    found = read_output(tmp_path, text, rule | {"optional": True}, [1, 2, 4])
    np.testing.assert_array_equal(found, [5, NAN, 7])


def test_a_run_counts_unless_it_gave_nothing_or_something_unreadable(tmp_path):
    def run(text):
        outputs = {name: {"regex": name + r"=(\S+)", "optional": True} for name in "yq"}
        outcome = solve(tmp_path, {"command": ["echo", text, "{x}"], "outputs": outputs})
        (tmp_path / "run").rename(tmp_path / text)
        return outcome

    np.testing.assert_equal(run("y=1").outputs, {"y": 1, "q": NAN})
    assert "nothing matches" in run("none").reason
    assert "'2k' is not a number" in run("y=1 q=2k").reason


def test_an_empty_cell_is_a_gap_in_import_and_export(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.toml").write_text(STUDY)
    (tmp_path / "a.csv").write_text("x,y,r[0],r[1],q\n1,2,,3,\n2,NaN,1,1,1\n")
    for line in ("a.csv --dir a", "b.csv --dir b", "b.csv --dir b"):
        assert not command(capsys, f"import s.toml {line}").err
        command(capsys, "export a b.csv")
    assert "done,1.0,2.0,,3.0,," in (tmp_path / "b.csv").read_text()
    campaign = Campaign.read("b")
    assert [row.status for row in campaign.rows] == ["done", "failed"]
    stored = read_samples(tmp_path / "b/samples.zarr", campaign.study)[0]
    np.testing.assert_equal(stored.outputs, {"y": 2, "r": [NAN, 3], "q": NAN})


def test_tell_takes_gaps_only_where_they_are_allowed(tmp_path):
    (tmp_path / "s.toml").write_text(STUDY)
    study = Study.from_file(tmp_path / "s.toml")
    history = RobustProblem(study).histories["simulator"]
    told = {"y": 1, "r": [None, 2]}, {"y": NAN, "r": [1, 2], "q": 3}
    for trial, outputs in zip(Optimizer(study).ask(2), told, strict=True):
        history.add(trial)
        history.finish(trial.id, outputs)
    np.testing.assert_equal(history.results()[1], [[1, NAN, 2, NAN], [NAN] * 4])
    assert history.successes == 1
