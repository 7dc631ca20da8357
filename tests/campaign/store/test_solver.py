"""No two solvers' runs are mixed, and a solver that has not changed needs no word."""

import hashlib
import os
import shutil
from dataclasses import replace

import pytest

from hpcrobust import CampaignError, InputError, Study
from hpcrobust.campaign.exchange.importing import import_results
from hpcrobust.campaign.store.attempt import Attempt
from hpcrobust.campaign.store.campaign import Campaign
from hpcrobust.campaign.store.editing import edit_campaign
from hpcrobust.campaign.store.layout import Layout
from hpcrobust.campaign.store.rows import Row
from hpcrobust.campaign.store.solver import watch
from hpcrobust.campaign.store.solver.record import SolverRecord

DONE = Row(0, "simulator", {"x": 0.5}, status="done", outputs={"f": 1.0})


@pytest.fixture(autouse=True)
def always_look(monkeypatch):
    monkeypatch.setattr(watch, "_SHARE_OF_TIME_LOOKING", 1e9)


def study_in(folder, texts=(), slurm=None, **solver):
    for name, text in dict(texts).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    tables = {"design": {"x": [0, 1]}, "objective": {"minimize": "f"}, "slurm": slurm or {}}
    solver = {"command": "solve", "outputs": ["f"]} | solver
    if "python" in solver:
        del solver["command"]
    return Study.from_dict(tables | {"simulator": solver}, folder)


def begin(study, *rows, mode="local", solver=lambda: None):
    with edit_campaign(folder := study.directory / "c", study, mode=mode) as campaign:
        solver()
        campaign.solver.note_result("simulator", float("inf"))
        campaign.store.commit(rows or [DONE])
    return folder


def reopen(study, **options):
    with edit_campaign(study.directory / "c", study, **options) as campaign:
        return list(campaign.store.rows.values())


@pytest.mark.parametrize(
    ("solver", "files"),
    [
        ({"templates": ["deck.inp"]}, {"deck.inp": "1"}),
        ({"files": ["mesh"]}, {"mesh/nodes/all": "1"}),
        ({"python": "models.beam:solve"}, {"models/beam.py": ""}),
        ({"command": ["sh", "-c", "octave {study_dir}/beam.m > log"]}, {"beam.m": ""}),
        ({"command": "octave beam.m"}, {"beam.m": "e = steel(3);", "steel.m": ""}),
        ({"command": "solve --script=lib/beam.tcl"}, {"lib/beam.tcl": ""}),
        ({"command": "solve mesh"}, {"mesh": "1"}),
        (
            {"command": "python s.py"},
            {"s.py": "from a import b", "a/b.py": "from . import c", "a/c.py": ""},
        ),
        (
            {"command": "python -m s"},
            {"s.py": "import sys\nsys.path += ['lib']\nimport m", "lib/m.py": ""},
        ),
        ({"python": "s.py:f"}, {"s.py": "Path(__file__).parent / 'e.json'", "e.json": "1"}),
        ({"command": "sh s.sh"}, {"s.sh": '. "$(dirname "$0")/env.sh"', "env.sh": ""}),
        (
            {"templates": ["a.cir"]},
            {"a.cir": ".lib {{study_dir}}/m.lib", "m.lib": ".inc n.mod", "n.mod": ""},
        ),
    ],
)
def test_an_edit_of_any_file_of_the_solver_is_refused_by_name(tmp_path, solver, files):
    begin(study := study_in(tmp_path, files, **solver))
    assert reopen(study) == [DONE]
    name = [*files][-1]
    (tmp_path / name).write_text("2")
    for _ in range(2):
        with pytest.raises(InputError, match=f"{name}: changed .*--same-solver"):
            reopen(study)
    (tmp_path / name).write_text(files[name])
    assert reopen(study) == [DONE]


def test_a_program_of_the_users_on_the_path_is_part_of_the_solver(tmp_path, monkeypatch):
    study = study_in(tmp_path, {"v1/solve": "#!/bin/sh\n", "v2/solve": "#!/bin/sh\nexit 1"})
    for release in ("v1", "v2"):
        (tmp_path / release / "solve").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path / "v1"))
    begin(study)
    monkeypatch.setenv("PATH", str(tmp_path / "v2"))
    with pytest.raises(InputError, match="PATH/solve: changed"):
        reopen(study)


def test_what_the_solver_or_the_user_writes_beside_it_is_no_change(tmp_path):
    script = f"# see notes.txt\ntee -a {tmp_path}/tally.csv\ncat result.csv"
    names = ["notes.txt", "tally.csv", "result.csv", "other.py", "mesh/.git/index", "mesh/a~"]
    study = study_in(
        tmp_path, dict.fromkeys(names, "1") | {"s.sh": script}, command="sh s.sh", files="mesh"
    )
    begin(study, solver=lambda: (tmp_path / "tally.csv").write_text("12"))
    for name in names:
        (tmp_path / name).write_text("123")
    assert reopen(study) == [DONE]
    (tmp_path / "mesh/b").touch()
    with pytest.raises(InputError, match=r"mesh/b: .*it is new"):
        reopen(study)


def test_same_solver_is_recorded_and_both_decks_are_kept(tmp_path):
    layout = Layout(begin(study_in(tmp_path, {"deck": "old"}, templates="deck")))
    study = study_in(tmp_path, {"deck": "new"}, templates="deck", command="solve --quiet")
    assert reopen(study, same_solver=True) == reopen(study) == [DONE]
    (entry,) = SolverRecord.read(layout).same_solver
    assert (entry["runs"], {*entry["changes"]}) == (1, {"deck", "simulator.command"})
    assert layout.copy_of("deck").read_text() == "new"
    assert {path.read_text() for path in layout.solver.rglob("deck")} == {"old", "new"}


def test_a_solver_may_be_mended_until_it_has_worked(tmp_path):
    pending = Row(0, "simulator", {"x": 0.5})
    layout = Layout(begin(study_in(tmp_path, {"deck": "old"}, templates="deck"), pending))
    layout.evaluation(0).mkdir(parents=True)
    assert reopen(study_in(tmp_path, {"deck": "new"}, templates="deck")) == [pending]
    assert [path.name for path in layout.evaluations.iterdir()] == ["000000.old"]


def test_a_large_file_is_read_again_only_when_it_may_have_changed(tmp_path, monkeypatch):
    begin(study := study_in(tmp_path, {"mesh": "1" * 2**21}, files="mesh"))
    with monkeypatch.context() as patch:
        patch.delattr(hashlib, "file_digest")
        assert reopen(study) == [DONE]
    before = (tmp_path / "mesh").stat()
    (tmp_path / "mesh").write_text("2" * 2**21)
    os.utime(tmp_path / "mesh", ns=(before.st_atime_ns, before.st_mtime_ns))
    with pytest.raises(InputError, match="mesh: changed"):
        reopen(study)


def test_the_prologue_is_part_of_a_solver_that_runs_in_jobs(tmp_path):
    def loading(release):
        site = {"site.toml": f"slurm.prologue = 'module load solver/{release}'"}
        return study_in(tmp_path, site, slurm={"site": "site.toml"})

    begin(loading(1))
    assert reopen(loading(2), mode="slurm") == [DONE]
    with pytest.raises(InputError, match=r"slurm\.prologue: changed"):
        reopen(loading(3))


@pytest.mark.parametrize("same_solver", [False, True])
def test_an_edit_under_a_running_campaign_stops_it_and_spoils_no_run(tmp_path, same_solver):
    study = study_in(tmp_path, {"s.sh": "1", "deck": "1"}, command="sh s.sh", templates="deck")
    layout = Layout(begin(study))
    with edit_campaign(layout.root) as campaign:
        layout.attempts.mkdir()
        Attempt.offer(layout.attempts, 1)
        (tmp_path / "deck").write_text("2")
        campaign.solver.check()
        (tmp_path / "s.sh").write_text("22")
        with pytest.raises(CampaignError, match=r"^s\.sh changed while"):
            campaign.solver.check()
    if not same_solver:
        study_in(tmp_path, {"s.sh": "1", "deck": "1"})
    reopen(study, same_solver=same_solver)
    assert len(Attempt.find(layout.attempts)) == same_solver


def test_another_campaigns_runs_come_only_from_the_same_solver(tmp_path):
    source = begin(study_in(tmp_path / "a", {"deck": "70"}, templates="deck"))
    other = study_in(tmp_path / "b", {"deck": "45"}, templates="deck")
    with pytest.raises(InputError, match="another solver: deck differs"):
        import_results(other, source, tmp_path / "b/c")
    assert import_results(other, source, tmp_path / "b/c", same_solver=True).added
    with pytest.raises(InputError, match="deck: changed"):
        reopen(study_in(tmp_path / "b", {"deck": "46"}, templates="deck"))


def with_logs(folder, *logs):
    for number, text in enumerate(logs):
        (run := Layout(folder).evaluation(number)).mkdir(parents=True)
        (run / "stdout.log").write_text(text)


def test_fail_on_is_applied_to_the_stored_runs(tmp_path):
    folder = begin(study_in(tmp_path), DONE, replace(DONE, id=1))
    strict = study_in(tmp_path, fail_on="diverged")
    with pytest.raises(InputError, match=r"fail_on: .*logs of run 0 were not kept"):
        reopen(strict)
    with_logs(folder, "converged", "it DIVERGED")
    assert [row.status for row in Campaign.read(folder).under(strict).rows] == ["done", "failed"]
    assert [(row.status, row.reason) for row in reopen(strict)][1] == (
        "failed",
        "fail_on: it DIVERGED (found afterwards)",
    )
    assert [row.status for row in reopen(study_in(tmp_path))] == ["done", "pending"]


def test_a_result_comes_back_when_a_mistaken_fail_on_is_taken_out(tmp_path):
    outputs = {"f": {"regex": r"f = ([\d.]+)"}}
    with_logs(begin(study_in(tmp_path, outputs=outputs)), "no error\nf = 1.0\n")
    assert reopen(study_in(tmp_path, outputs=outputs, fail_on="error"))[0].status == "failed"
    assert reopen(study_in(tmp_path, outputs=outputs)) == [DONE]


def test_new_bounds_must_hold_for_the_results_and_excuse_the_runs_that_broke_the_old(tmp_path):
    def bounded(*ends):
        return study_in(tmp_path, outputs={"f": {"bounds": ends}})

    broke = Row(1, "simulator", {"x": 1}, status="failed", reason="3, outside its bounds [0, 2]")
    begin(bounded(0, 2), DONE, broke)
    with pytest.raises(InputError, match="in run 0, output 'f' reaches 1"):
        reopen(bounded(0, 0.5))
    assert [row.status for row in reopen(bounded(0, 5))] == ["done", "pending"]


@pytest.mark.parametrize(("timeout", "status"), [(1, "failed"), (60, "pending"), (None, "pending")])
def test_a_run_that_timed_out_is_made_again_under_a_longer_timeout(tmp_path, timeout, status):
    slow = Row(
        1, "simulator", {"x": 1}, status="failed", reason="timed out after 2 s (the timeout)"
    )
    begin(study_in(tmp_path, timeout=2), DONE, slow, replace(slow, id=2, reason="no mesh"))
    rows = reopen(study_in(tmp_path, timeout=timeout))
    assert [row.status for row in rows] == ["done", status, "failed"]


def test_a_new_output_is_read_from_the_runs_folders(tmp_path):
    folder = begin(study_in(tmp_path))
    wider = study_in(tmp_path, outputs={"f": {}, "g": {"regex": r"g = (\S+)"}})
    with pytest.raises(InputError, match="'g' is new, and run 0 lacks it"):
        reopen(wider)
    with_logs(folder, "g = 4.5")
    reopen(wider)
    shutil.rmtree(Layout(folder).evaluations)
    Layout(folder).journal.unlink()
    assert Campaign.read(folder).rows[0].outputs == {"f": 1, "g": 4.5}


def test_an_edit_keeps_imported_failures(tmp_path):
    failed = Row(0, "simulator", {"x": 0.5}, "imported", "failed")
    begin(study := study_in(tmp_path), failed)
    assert reopen(study.updated("design", x=[0, 0.2])) == [failed]
