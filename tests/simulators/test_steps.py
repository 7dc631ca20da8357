"""Steps in one folder, restarts, checkpoints and seeds."""

import time

import pytest
from small_studies import command, solve, study_in

from hpcrobust import InputError
from hpcrobust.simulators.evaluation import SolverRun
from hpcrobust.simulators.start import Start, seed_of
from hpcrobust.simulators.traces import fingerprint

Y = {"y": {"regex": r"y=(\S+)"}}


def sh(script):
    return ["sh", "-c", script, "{x}"]


def steps(*scripts, **keys):
    return [{"name": f"s{n}", "command": sh(s), **keys} for n, s in enumerate(scripts)]


def run_of(folder, **keys):
    return SolverRun(
        study_in(folder, {"outputs": Y, **keys}), "simulator", {"x": 0}, folder / "r", 1
    )


def test_patterns_read_all_steps_in_order_and_files_of_any(tmp_path):
    outputs = {"y": {"regex": r"y=(\d)", "size": 2}, "z": {"file": "z"}}
    keys = {"steps": steps("printf y=1; echo $0 > z", "echo y=2"), "outputs": outputs}
    assert solve(tmp_path, keys, objective={"minimize": "z"}).outputs == {"y": [1, 2], "z": 0.25}


def test_complaints_of_all_steps_are_kept(tmp_path):
    outcome = solve(tmp_path, {"steps": steps("echo a >&2", "echo b >&2"), "outputs": Y})
    assert outcome.reason.endswith(": b")
    assert (tmp_path / "run/stderr.log").read_text() == "a\nb\n"


def test_a_steps_phrases_are_its_own_and_its_failure_names_it(tmp_path):
    first, second = steps("echo poor", "echo y=1")
    assert solve(tmp_path, {"steps": [first, second | {"fail_on": "poor"}], "outputs": Y}).outputs
    keys = {"steps": [first, second], "outputs": Y, "fail_on": "poor"}
    assert solve(tmp_path, keys).reason == "step 's0': fail_on: poor"


def test_an_interrupted_start_of_an_earlier_step_gives_no_output(tmp_path):
    once = "[ -e began ] || (touch began; echo y=5 | tee z; exit 1)"
    for rule in (Y, {"y": {"file": "z", **Y["y"]}}):
        (folder := tmp_path / str(len(rule["y"]))).mkdir()
        run = run_of(folder, steps=steps(once, "true"), outputs=rule)
        assert [run.start(Start(n)).status for n in (0, 0, 1)] == ["failed", "passed", "failed"]


def test_a_repeat_runs_the_restart_with_the_same_seed(tmp_path):
    say = "echo {0} {{attempt}} $HPCROBUST_ATTEMPT {{seed}} $HPCROBUST_SEED >> calls".format
    run = run_of(tmp_path, command=sh(say("new")), restart=sh(say("on")))
    run.start(Start()), run.start(Start())
    seed = seed_of(study_in(tmp_path, {}), 1)
    assert (run.folder / "calls").read_text() == f"new 1 1 {seed} {seed}\non 2 2 {seed} {seed}\n"


def test_the_timeout_counts_earlier_attempts(tmp_path):
    outcome = run_of(tmp_path, command=sh("sleep 99"), timeout=50).start(Start(run_seconds=49.9))
    assert outcome.reason.startswith("timed out after 50 s")


def test_the_checkpoint_reaches_a_solver_inside_a_script(tmp_path):
    (tmp_path / "solver.sh").write_text(
        "trap 'touch state; echo y=1; exit 0' USR2; touch ready; while sleep 0.05; do :; done"
    )
    run = run_of(
        tmp_path,
        command=sh("sh {study_dir}/solver.sh; touch after"),
        checkpoint={"signal": "SIGUSR2"},
    )

    def when_ready(_):
        while not (run.folder / "ready").exists():
            time.sleep(0.01)

    outcome = run.start(Start(), save_after=0.001, on_start=when_ready)
    assert (outcome.status, outcome.outputs) == ("saved", {})
    assert {"state", "after"} <= {path.name for path in run.folder.iterdir()}


def test_progress_shows_in_what_files_hold_and_not_in_their_times(tmp_path):
    prints = []
    for text in ("30", "30", "60"):
        (tmp_path / "saved").write_text(text)
        (tmp_path / f"stdout.{len(prints)}.log").touch()
        prints.append(fingerprint(tmp_path))
    assert prints[0] == prints[1] != prints[2]


def test_seeds_differ_and_fit_31_bits(tmp_path):
    study = study_in(tmp_path, {})
    seeds = {seed_of(study, number) for number in range(20_000)}
    assert (len(seeds), min(seeds) > 0, max(seeds) < 2**31) == (20_000, True, True)


def test_a_users_own_seed_wins(tmp_path):
    (tmp_path / "deck").write_text("y={{seed}} {{x}}")
    (tmp_path / "fill.sh").write_text("sed 's/{{seed}}/7/' deck")
    keys = {"command": "cat deck", "templates": "deck", "outputs": Y}
    assert solve(tmp_path, keys).outputs["y"] > 7
    assert solve(tmp_path, keys, constants={"seed": 3}).outputs == {"y": 3}
    assert solve(tmp_path, keys | {"command": "sh fill.sh"}).outputs == {"y": 7}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"steps": steps("a"), "command": "b"}, "command: cannot stand beside steps"),
        ({"steps": steps("a") * 2}, "two are named 's0'"),
        ({"steps": [{"name": "../a", "command": "a"}]}, "is no name"),
        ({"steps": [{"name": "a"}]}, "is missing in step 'a'"),
        ({"steps": steps("a", slurm={"poll": 5})}, "for the whole campaign"),
        (
            {"steps": [*steps("a"), {"name": "b", "command": "no-such"}]},
            "steps.b.command: the prog",
        ),
        ({"command": sh("a"), "fallback": "true {z}"}, "fallback: {z} is no input"),
        ({"command": sh("a"), "restart": "true"}, "without quotes"),
        ({"command": sh("a"), "checkpoint": {"signal": "KILL"}}, "no signal to save at"),
    ],
)
def test_mistakes(tmp_path, keys, words):
    with pytest.raises(InputError) as error:
        solve(tmp_path, keys)
    assert words in str(error.value)


@pytest.mark.full
@pytest.mark.parametrize(("again", "status"), [("$(cat done)", 0), ("0", 1)])
def test_check_tries_a_restart(tmp_path, capsys, again, status):
    (tmp_path / "solver.sh").write_text(
        f"""[ -e done ] && t={again}; t=${{t:-0}}
        while [ $t -lt 8 ]; do sleep 0.1; t=$((t + 1)); echo >> sum; echo $t > done; done
        echo y=$(wc -l < sum)"""
    )
    (tmp_path / "study.toml").write_text(
        """design.x = [0, 1]
        objective.minimize = "y"
        simulator = { command = "sh solver.sh {x}", restart = true, outputs.y.regex = 'y=(.+)' }"""
    )
    printed = command(capsys, "check", tmp_path / "study.toml")
    assert (printed.status, "after a restart" in printed.err) == (status, bool(status))
