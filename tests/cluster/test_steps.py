"""Steps with requests of their own, and checkpoints, where runs share a job or an allocation."""

from itertools import accumulate

import pytest
from queues import allocate, queue, slurm_says, wait_for_end
from toy import wait_until

pytestmark = [pytest.mark.full, pytest.mark.usefixtures("slurm")]
NOTE = "echo {step} $1 $SLURMD_NODENAME $SLURM_CPUS_PER_TASK >> {{study_dir}}/steps"
SAVE = """if tries == 1:
    signal.signal(signal.SIGUSR1, lambda *_: sys.exit(Path("saved").touch()))
    hold()
assert Path("saved").exists()"""


def write_steps(toy, solve, **slurm):
    """Each step notes its start and its end, with its node and its cores."""

    def step(name, command):
        script = f'note() {{ {NOTE.format(step=name)}; }}; note start; sleep 0.5; "$@"; note end'
        return {"name": name, "command": ["sh", "-c", script, "sh", *command]}

    solver = toy.write(run={"budget": 4, "workers": 3}).tables["simulator"]["command"]
    steps = [step("mesh", ["true"]), step("solve", solver) | {"slurm": solve}]
    toy.edit(simulator={"command": None, "steps": steps}, slurm={"cores": 1, **slurm})


def notes(toy):
    return [line.split() for line in (toy.directory / "steps").read_text().splitlines()]


def test_packed_jobs_of_two_kinds(toy):
    write_steps(toy, {"cores": 2, "runs_per_job": 1}, runs_per_job=2)
    toy.command("run", toy.study, "--slurm")
    toy.assert_complete(4)
    assert {(step, cores) for step, _, _, cores in notes(toy)} == {("mesh", "1"), ("solve", "2")}
    assert (len(notes(toy)), queue()) == (16, [])


def test_steps_never_take_more_cores_than_an_allocation_has(toy):
    write_steps(toy, {"cores": 2})
    wait_for_end(allocate(toy, "--nodes=1", "--exclusive"))
    toy.assert_complete(4)
    in_use = accumulate(int(cores) * (1 if at == "start" else -1) for _, at, _, cores in notes(toy))
    assert (max(in_use), len(notes(toy))) == (2, 16)


def test_a_run_is_saved_before_an_allocation_ends_and_goes_on_in_the_next(toy):
    keys = {"restart": True, "checkpoint": {"signal": "USR1", "before": "100s"}}
    toy.write(SAVE, simulator=keys, run={"budget": 1})
    job = allocate(toy, "--time=2")
    toy.wait_for_starts(1)
    wait_until(lambda: toy.rows()[0].earlier, "the checkpoint")
    slurm_says("scancel", job)  # rather than wait for its time to run out
    wait_for_end(job)
    wait_for_end(allocate(toy, words=("resume", "study.toml")))
    toy.assert_complete(1)
    assert toy.starts() == {0: 2}
