"""Whole campaigns with steps, a fallback, a limit, or an edit while they run."""

import pytest
from toy import wait_until

import hpcrobust

pytestmark = pytest.mark.full


def test_a_lost_step_is_repeated_alone_and_the_fallback_starts_afresh(toy):
    lose = "if run == 0 and tries == 1: os.kill(os.getppid(), 9); hold()"
    toy.write(f"{lose}\nif run == 1 and tries == 1: sys.exit(1)")
    solve = toy.tables["simulator"]["command"]
    mesh = ["sh", "-c", "test ! -e mesh && touch mesh && echo ${PWD##*/} >> {study_dir}/meshes"]
    steps = [
        {"name": "mesh", "command": mesh},
        {"name": "solve", "command": solve, "fallback": solve},
    ]
    hpcrobust.run(toy.edit(simulator={"command": None, "steps": steps}).study, budget=3)
    toy.assert_complete(3)
    assert sorted(map(int, (toy.directory / "meshes").read_text().split())) == [0, 1, 1, 2]
    assert [row.fallback for row in toy.rows()] == [False, True, False]
    assert [past.cause for past in toy.rows()[0].earlier] == ["step done", "worker died"]


def test_no_run_begins_after_the_deadline_and_a_new_start_renews_it(toy):
    hpcrobust.run(toy.write(run={"stop_after": "0.001s"}).study)
    assert (toy.status().state, toy.status().done) == ("finished", 0)
    hpcrobust.run(toy.edit(run={"stop_after": "1h"}).study, budget=2)
    toy.assert_complete(2)


def test_it_ends_at_its_target(toy):
    result = hpcrobust.run(toy.write(run={"stop_at": 50, "workers": 1}).study, budget=40)
    assert result.value + 2 * result.error <= 50
    assert toy.status().done < 12


def test_resume_hands_an_edit_to_the_running_controller(toy):
    controller = toy.write("if run == 1: hold()", run={"workers": 1}).start("run", toy.study)
    toy.wait_for_starts(2)
    toy.edit(constants={"mesh": 2})
    assert "constants.mesh" in toy.command("resume", toy.folder, status=2).stderr
    toy.edit(constants={"mesh": 4}).command("resume", toy.folder, "--budget", 4, "--workers", 2)
    wait_until(lambda: toy.status().done == 3)
    toy.release()
    assert controller.wait() == 0
    toy.assert_complete(4)
    assert set(toy.starts().values()) == {1}


def test_status_shows_the_step_and_attempt_and_a_stop_repeats_no_finished_step(toy):
    solve = toy.write("hold()", run={"budget": 1}).tables["simulator"]["command"]
    steps = [{"name": "mesh", "command": "mkdir mesh"}, {"name": "solve", "command": solve}]
    controller = toy.edit(simulator={"command": None, "steps": steps}).start("run", toy.study)
    toy.wait_for_starts(1)
    toy.command("stop", toy.folder)
    controller.wait()
    assert "step solve, attempt 2" in toy.command("status", toy.folder).stdout
    toy.release()
    toy.command("resume", toy.folder)
    toy.assert_complete(1)
    assert [past.cause for past in toy.rows()[0].earlier] == ["step done", "stopped"]
