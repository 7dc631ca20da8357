from dataclasses import replace

import pytest
from toy import file_contents

import hpcrobust
from hpcrobust import CampaignError, InputError, Study
from hpcrobust.campaign.controller.opening import prepare
from hpcrobust.campaign.store.changes import Changes
from hpcrobust.campaign.store.editing import edit_campaign

ONE_RESULT = [("simulator", {"x": 0.5, "u": 0}, {"f": 1})]


def store_of(toy):
    return {k: v for k, v in file_contents(toy.folder).items() if k.parent.name != "lock"}


def reopen(toy):
    with edit_campaign(toy.folder, Study.from_file(toy.study), mode="local") as campaign:
        return campaign


def test_a_change_that_spoils_results_is_refused_by_name(toy):
    hpcrobust.run(toy.write().study, budget=3)
    before = store_of(toy)
    for key, tables in {
        "constants.mesh": {"constants": {"mesh": 5}},
        "constants.order": {"constants": {"order": 2}},
        "design.y": {"design": {"y": [0, 1]}},
        "design.x": {"design": {"x": {"choices": ["low", "high"]}}},
        "uncertain.u": {"uncertain": {"u": None}},
        "simulator.outputs": {"simulator": {"outputs": ["f", "g"]}},
        "simulator.command": {"simulator": {"command": "true"}},
    }.items():
        with pytest.raises(InputError, match=f"study.toml: {key}: changed"):
            reopen(toy.write(**tables))
        assert store_of(toy) == before


def test_budget_workers_and_the_slurm_request_may_change(toy):
    hpcrobust.run(toy.write().study, budget=3)
    toy.edit(
        design={"x": {"range": [0.0, 1.0], "tolerance": 0.05, "unit": "um"}},
        simulator={"timeout": "1h", "max_parallel": 2, "retry_on": "busy"},
        run={"budget": 5, "workers": 3, "seed": 0},
        slurm={"partition": "other"},
    )
    hpcrobust.run(toy.study)
    toy.assert_complete(5)


def test_anything_may_change_until_a_run_has_worked(toy):
    with pytest.raises(CampaignError):
        hpcrobust.run(toy.write(simulator={"outputs": ["f", "typo"]}).study)
    (toy.directory / "calls").unlink()
    hpcrobust.run(toy.write().study)
    toy.assert_complete()


def test_imported_results_allow_a_new_question_or_command_but_not_new_constants(toy):
    with edit_campaign(toy.folder, Study.from_file(toy.write().study)) as campaign:
        rows = campaign.store.add_imported(ONE_RESULT)
    reopen(toy.edit(objective={"minimize": "-f"}, run={"seed": 3}))
    reopen(toy.edit(simulator={"command": "mended {input} {output}"}))
    assert list(toy.rows()) == rows
    with pytest.raises(InputError, match=r"constants\.mesh"):
        reopen(toy.edit(constants={"mesh": 5}))


def test_resume_follows_the_file_and_remembers_overrides(toy):
    toy.write().command("run", toy.study, "--budget", 3)
    toy.edit(run={"workers": 1}).command("resume", toy.folder)
    toy.assert_complete(3)
    toy.edit(run={"budget": 4}).command("resume", toy.folder)
    toy.assert_complete(4)
    refusal = toy.edit(constants={"mesh": 5}).command("resume", toy.folder, status=2).stderr
    assert "constants.mesh" in refusal
    assert "from 4 to 5" in refusal
    toy.command("resume", toy.folder, "--as-stored", "--budget", 5)
    toy.assert_complete(5)
    toy.command("resume", toy.folder, status=2)


def test_a_failed_run_that_would_be_repeated_is_withdrawn_if_the_edit_forbids_it(toy):
    toy.write(simulator={"fidelity": {"input": "grid", "levels": [1, 2]}})
    with edit_campaign(toy.folder, Study.from_file(toy.study)) as campaign:
        new_row = campaign.store.new_row
        cheap = new_row(0, "simulator", {"x": 0.2, "u": 0, "grid": 1}, "proposed")
        inside = new_row(1, "simulator", {"x": 0.2, "u": 0, "grid": 2}, "proposed")
        outside = new_row(2, "simulator", {"x": 0.9, "u": 0, "grid": 2}, "proposed")
        failed = [replace(row, status="failed") for row in (inside, outside)]
        campaign.store.commit([cheap.with_results({"f": 1.0}), *failed])
    toy.edit(design={"x": {"range": [0, 0.5], "tolerance": 0.05}})
    with prepare(Study.from_file(toy.study), toy.folder, "local", None):
        pass
    assert [(row.id, row.status) for row in toy.rows()] == [(0, "done"), (1, "pending")]


@pytest.mark.parametrize(("unit", "changed"), [("ms", ["axes.t.unit"]), ("sec", [])])
def test_another_unit_of_an_axis_changes_the_sweeps_read_onto_it(unit, changed):
    rule = {"axis": "t", "column": "y", "axis_column": "time"}
    tables = {
        "design": {"x": [0, 1]},
        "simulator": {"outputs": {"y": rule}},
        "objective": {"minimize": "max(y)"},
    }
    old, new = (
        Study.from_dict(tables | {"axes": {"t": {"values": [1, 2], "unit": each}}})
        for each in ("s", unit)
    )
    assert list(Changes(old, new).solver["simulator"]) == changed
