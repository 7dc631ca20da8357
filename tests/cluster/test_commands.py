"""What is made of Slurm's failures, and how often it is asked. None of this needs a Slurm."""

import itertools
from types import SimpleNamespace

import pytest

from hpcrobust.cluster import commands, polling
from hpcrobust.cluster.commands import SlurmError, patiently
from hpcrobust.cluster.directives import option_in
from hpcrobust.cluster.polling import PollSchedule
from hpcrobust.cluster.slurm import Job

POLICY = "\nBatch job submission failed: Job violates accounting/QOS policy (job submit limit, ...)"


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    clock.sleep = lambda seconds: setattr(clock, "now", clock.now + seconds)
    for module in (commands, polling):
        monkeypatch.setattr(module, "time", clock)
    return clock


@pytest.mark.parametrize(
    ("words", "is_final", "is_job_limit"),
    [
        ("Unexpected message received", False, False),
        ("Slurm backup controller in standby mode", False, False),
        ("Required partition not available (inactive or drain)", False, False),
        ("words that no release of Slurm has used yet", False, False),
        (f"QOSMaxSubmitJobPerUserLimit{POLICY}", False, True),
        (f"AssocMaxSubmitJobLimit{POLICY}", False, True),
        (f"QOSMaxWallDurationPerJobLimit{POLICY}", True, False),
        (f"QOSMaxCpuPerUserLimit{POLICY}", True, False),
        (f"QOSGrpCPUMinutesLimit{POLICY}", True, False),
        (f"MaxGRESPerAccount{POLICY}", True, False),
        (f"AssocGrpSubmitJobsLimit{POLICY}", False, True),
        (f"MaxSubmitJobsPerAccount{POLICY}", False, True),
        (f"QOSMaxJobsPerUserLimit{POLICY}", False, True),
        ("Invalid account or account/partition combination specified", True, False),
        ("sbatch: unrecognized option '--foo'", True, False),
    ],
)
def test_a_failure_is_passing_unless_it_is_known_to_be_final(words, is_final, is_job_limit):
    assert (SlurmError(words).is_final, SlurmError(words).is_job_limit) == (is_final, is_job_limit)


@pytest.mark.parametrize(
    ("state", "reason", "is_stuck", "is_over_limit"),
    [
        ("PENDING", "QOSUsageThreshold", False, False),
        ("PENDING", "QOSMaxCpuPerUserLimit", False, False),  # which the user's other jobs use up
        ("PENDING", "JobHeldAdmin", True, False),
        ("PENDING", "launch failed requeued held", True, False),
        ("RESV_DEL_HOLD", "ReservationDeleted", True, False),
        ("PENDING", "QOSMaxWallDurationPerJobLimit", False, True),
        ("PENDING", "AssocMaxMemPerNode", False, True),
        ("PENDING", "QOSMinGRES", False, True),
    ],
)
def test_a_job_is_waited_for_only_if_it_can_start(state, reason, is_stuck, is_over_limit):
    job = Job("1", state, reason)
    assert (job.is_stuck, job.is_over_limit) == (is_stuck, is_over_limit)


@pytest.mark.parametrize(
    ("words", "seconds", "succeeds"),
    [
        ("Unable to contact slurm controller", 50, True),
        ("something new", 12, True),
        ("something new", 50, False),
        ("Invalid qos specification", 0.5, False),
    ],
)
def test_a_command_is_repeated_with_growing_pauses(clock, words, seconds, succeeds):
    tries = []

    def command():
        tries.append(clock.now)
        if clock.now < seconds:
            raise SlurmError(words)

    try:
        patiently(command)
    except SlurmError:
        assert not succeeds
    assert (tries[-1] >= seconds) == succeeds
    assert tries == [0, 1, 3, 7, 15, 23, 31, 39, 47, 55][: len(tries)]


@pytest.mark.parametrize(("changes_keep_coming", "most"), [(False, 2), (True, 13)])
def test_the_queue_is_asked_seldom(clock, changes_keep_coming, most):
    schedule, looks = PollSchedule(30), []
    schedule.expect_change()
    for clock.now in itertools.takewhile(lambda now: now < 600, itertools.count(0, 0.25)):
        if changes_keep_coming:
            schedule.expect_change()
        if schedule.is_due:
            schedule.began()
            looks.append(clock.now)
    settled = 60 if changes_keep_coming else 10
    in_a_minute = [sum(t <= look < t + 60 for look in looks) for t in range(settled, 540)]
    assert 2 <= min(in_a_minute) <= max(in_a_minute) <= most


@pytest.mark.parametrize(
    "line", ["-p low", "-plow", "--partition low", "--part=low", '-N 2 --partition="low" # -p x']
)
def test_an_option_is_found_in_each_of_its_forms(line):
    assert option_in(["--partition=other", line, "--exclusive"], "partition") == "low"
    assert option_in([line, "--exclusive", "--cluster-constraint=a"], "exclude") is None
    assert option_in([line, "--cluster-constraint=a"], "clusters") is None
