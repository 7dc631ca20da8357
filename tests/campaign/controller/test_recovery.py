"""Whatever dies, the campaign ends with exactly its budget and pays for no run twice."""

import os
import shutil
import signal
import subprocess
import sys

import psutil
import pytest
from toy import HPCROBUST, is_alive, kill_group, wait_until

import hpcrobust
from hpcrobust import Study
from hpcrobust.campaign.controller.outcomes import record
from hpcrobust.campaign.store.attempt import Attempt, AttemptOutcome
from hpcrobust.campaign.store.editing import edit_campaign
from hpcrobust.campaign.store.presence import Presence

HOLD_TWO = "if run in (3, 4): hold()"


def start_and_hold(toy):
    """A controller with three runs done and two under way. Returns it and the solvers' ids."""
    controller = toy.write(HOLD_TWO).start("run", toy.study)
    toy.wait_for_starts(5)
    toy.wait_for_runs(3)
    return controller, [pid for run, pid, _ in toy.calls("start") if run >= 3]


def test_runs_that_end_with_no_controller_are_harvested(toy):
    controller, _ = start_and_hold(toy)
    kill_group(controller)
    assert (toy.status().state, toy.status().running) == ("interrupted", 2)
    toy.release()
    wait_until(lambda: toy.status().running == 0)
    toy.command("resume", toy.folder)
    toy.assert_complete()
    assert set(toy.starts().values()) == {1}


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGHUP])
def test_the_next_controller_waits_for_runs_that_are_still_going(toy, number):
    controller, _ = start_and_hold(toy)
    controller.send_signal(number)
    controller.wait()
    controller = toy.start("resume", toy.folder, "--workers", 3)
    toy.wait_for_runs(6)
    toy.release()
    assert controller.wait() == 0
    toy.assert_complete()
    assert set(toy.starts().values()) == {1}


def test_runs_that_died_with_the_machine_are_run_again(toy):
    controller, _ = start_and_hold(toy)
    family = [psutil.Process(controller.pid), *psutil.Process(controller.pid).children(True)]
    for send in (psutil.Process.suspend, psutil.Process.kill):
        for process in family:
            send(process)
    controller.wait()
    toy.release()
    toy.command("resume", toy.folder)
    toy.assert_complete()
    assert toy.causes() == ["died with the controller"] * 2


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_ends_the_solvers_and_loses_no_result(toy, number):
    controller, solvers = start_and_hold(toy)
    os.killpg(controller.pid, number)
    assert controller.wait() == 128 + number
    assert not any(map(is_alive, solvers))
    assert (toy.status().state, toy.status().done, toy.status().failed) == ("interrupted", 3, 0)
    assert "hpcrobust resume" in toy.output
    assert "Traceback" not in toy.output
    toy.release()
    toy.command("run", toy.study)
    toy.assert_complete()


@pytest.mark.parametrize("controller_is_dead", [False, True])
def test_stop_ends_everything_and_resume_goes_on(toy, controller_is_dead):
    controller, solvers = start_and_hold(toy)
    if controller_is_dead:
        kill_group(controller)
    assert "3 of 8" in toy.command("stop", toy.folder).stdout
    assert controller.wait() == (-9 if controller_is_dead else 143)
    assert not any(map(is_alive, solvers))
    assert (toy.status().state, toy.status().running) == ("stopped", 0)
    toy.release()
    toy.command("resume", toy.folder)
    toy.command("stop", toy.folder)
    toy.assert_complete()


def test_a_second_controller_is_refused_and_a_copy_is_independent(toy):
    controller, solvers = start_and_hold(toy)
    assert "already running" in toy.command("run", toy.study, status=2).stderr
    shutil.copytree(toy.folder, toy.directory / "copy")
    toy.command("stop", "copy")
    assert all(map(is_alive, solvers))
    toy.release()
    assert controller.wait() == 0
    toy.assert_complete()


def test_deleting_a_campaign_ends_its_controller_and_solvers(toy):
    controller, solvers = start_and_hold(toy)
    toy.folder.rename(toy.directory / "bin")
    assert controller.wait() == 1
    assert "Traceback" not in toy.output
    wait_until(lambda: not any(map(is_alive, solvers)))


def test_a_lost_runner_is_no_solver_failure_and_its_solver_does_not_linger(toy):
    toy.write("if run == 2 and tries <= 4: time.sleep(0.3); os.kill(os.getppid(), 9); hold()")
    hpcrobust.run(toy.study)
    toy.assert_complete()
    assert toy.causes() == ["worker died"] * 4
    assert not any(is_alive(pid) for _, pid, _ in toy.calls("start"))


def test_a_run_that_keeps_killing_its_worker_is_reported_as_such(toy):
    hpcrobust.run(toy.write("if run == 2: os.kill(os.getppid(), 9); sys.exit()").study)
    assert [row.status for row in toy.rows()].count("done") == 7
    assert "lost its worker 8 times" in toy.rows()[2].reason


def test_runs_outlive_the_process_that_forked_them(toy):
    controller, solvers = start_and_hold(toy)
    psutil.Process(solvers[0]).parent().parent().kill()
    toy.release()
    assert controller.wait() == 0
    toy.assert_complete()
    assert set(toy.starts().values()) == {1}


@pytest.mark.parametrize("restart_file_helps", [True, False])
def test_a_repeated_run_gets_its_old_folder_and_then_a_clean_one(toy, restart_file_helps):
    lose = "if run == 1 and tries == 1: Path('left').touch(); os.kill(os.getppid(), 9); hold()"
    refuse = f"if Path('left').exists() != {restart_file_helps} and run == 1: sys.exit('locked')"
    hpcrobust.run(toy.write(f"{lose}\n{refuse}").study, budget=3)
    toy.assert_complete(3)
    assert toy.starts()[1] == (2 if restart_file_helps else 3)
    kept = "000001" if restart_file_helps else "000001.old"
    assert [path.parent.name for path in toy.folder.rglob("left")] == [kept]
    hpcrobust.run(toy.study, budget=3, keep="none")
    assert not list((toy.folder / "evaluations").iterdir())


@pytest.mark.parametrize("death", ["os.kill(os.getpid(), 9)", "sys.exit(137)"])
def test_a_run_that_is_killed_outright_points_to_memory(toy, death):
    hpcrobust.run(toy.write(f"if run == 1: {death}").study, budget=2)
    assert ("memory" in toy.rows()[1].reason, toy.starts()[1]) == (True, 1)


def test_an_evaluation_has_one_attempt_at_a_time(tmp_path):
    first = Attempt.offer(tmp_path, 1)
    assert Attempt.offer(tmp_path, 1) is None
    assert [attempt.name for attempt in Attempt.find(tmp_path)] == [first.name]
    first.remove()
    assert Attempt.offer(tmp_path, 1)


def test_an_attempt_is_taken_once_and_never_after_it_is_taken_back(tmp_path):
    first, second = Attempt.offer(tmp_path, 1), Attempt.offer(tmp_path, 2)
    runner = Presence.of_this_process(first.claim_file)
    assert [first.take(runner), first.take(runner), first.take_back()] == [True, False, False]
    assert [second.take_back(), second.take(runner)] == [True, False]
    first.remove()
    first.conclude(AttemptOutcome("done", 1, 2, "worker 1"))
    assert not first.take(runner)
    assert not list(tmp_path.iterdir())


def test_a_late_or_repeated_outcome_is_recorded_once(toy):
    with edit_campaign(toy.folder, Study.from_file(toy.write().study)) as campaign:
        store = campaign.store
        store.commit([store.new_row(0, "simulator", {"x": 0, "u": 0}, "proposed")])
        lost, good, late = (Attempt(toy.folder, f"0-{name}") for name in "abc")
        for _ in range(2):
            record(
                campaign, [(lost, AttemptOutcome("lost", 1, 2, "job 1", reason="preempted"), "")]
            )
        for attempt, f in ((good, 1.0), (good, 1.0), (late, 2.0)):
            record(campaign, [(attempt, AttemptOutcome("done", 3, 4, "job 2", {"f": f}), "")])
    assert (toy.causes(), toy.rows()[0].outputs, toy.status().done) == (["preempted"], {"f": 1}, 1)


FILL_THE_DISK = """\
if run == 3 and tries == 1:
    subprocess.run(["dd", "if=/dev/zero", f"of={here}/disk/ballast"])
    if FAILS: sys.exit("cannot write")
    Path(sys.argv[2]).symlink_to(here / "elsewhere.json")
"""


@pytest.mark.parametrize("solver_fails", [True, False])
def test_a_full_disk_stops_the_campaign_and_loses_nothing(toy, solver_fails):
    toy.write(FILL_THE_DISK.replace("FAILS", str(solver_fails)), run={"workers": 1})
    (toy.directory / "disk").mkdir()
    private = ["unshare", "--map-root-user", "--mount", "sh", "-ec"]
    mount = "mount -t tmpfs -o size=2m tmpfs disk"
    if (
        not shutil.which("unshare")
        or subprocess.run([*private, mount], cwd=toy.directory).returncode
    ):
        pytest.skip("a small disk cannot be mounted here")
    script = f"""{mount}
        "$0" run study.toml --dir disk/c || echo "exit status $?"
        rm disk/ballast
        "$0" resume disk/c
        cp -r disk/c study.campaign"""
    done = subprocess.run(
        [*private, script, HPCROBUST], cwd=toy.directory, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "exit status 1" in done.stdout
    assert "is full" in done.stderr
    assert "Traceback" not in done.stderr
    toy.assert_complete()


def test_no_helper_process_outlives_a_finished_campaign(toy):
    toy.write("(here / 'family').write_text(str(os.getsid(os.getppid())))")
    subprocess.run([sys.executable, "-m", "hpcrobust", "run", toy.study], check=True)
    wait_until(lambda: not is_alive(int((toy.directory / "family").read_text())))
