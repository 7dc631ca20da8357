"""What a run starts next: steps, repeats, restarts, the clean folder and the fallback."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcrobust.campaign.store import causes
from hpcrobust.campaign.store.causes import CHECKPOINT, FAILED, PASSED, PREEMPTED, TIMED_OUT
from hpcrobust.campaign.store.rows import PastAttempt
from hpcrobust.campaign.store.sequence import MOST_RESTARTS, next_start
from hpcrobust.simulators.start import Start
from hpcrobust.study.steps import SolverStep


def chain(*keys):
    return [SolverStep(name=f"s{n}", command="true", **each) for n, each in enumerate(keys)]


def course(steps, endings, advances=True):
    """What follows each of these endings, until the run has failed. Each attempt takes 10 s."""
    attempts, starts = [], [Start()]
    for number, cause in enumerate(endings):
        step = steps[starts[-1].step].name
        attempts.append(PastAttempt("", 1, 11, "", cause, step, "boom", str(number * advances)))
        starts.append(next_start(steps, attempts))
        if isinstance(starts[-1], str):
            break
    return starts[1:]


PLAIN, RESTART, FALLBACK = {}, {"restart": True}, {"fallback": "slow"}


@pytest.mark.parametrize(
    ("keys", "endings", "last"),
    [
        (PLAIN, [PREEMPTED], Start(1, 0, False, 0, 10)),
        (RESTART, [PREEMPTED, CHECKPOINT], Start(1, 0, False, 20, 30)),
        (PLAIN, [FAILED], "step 's1': boom"),
        (PLAIN, [PREEMPTED, FAILED], Start(0, 1)),
        (RESTART, [CHECKPOINT, TIMED_OUT], "step 's1': after a restart: boom"),
        (RESTART, [CHECKPOINT, FAILED, PASSED] * 2, "step 's1': after a restart: boom"),
        (FALLBACK, [FAILED], Start(0, 1)),
        (FALLBACK, [FAILED, PASSED, PREEMPTED], Start(1, 1, True, 0, 10)),
        (FALLBACK, [FAILED, PASSED, FAILED], "step 's1': the fallback failed too: boom"),
        (FALLBACK, [FAILED, PASSED, causes.BROKEN_SOLVER, PASSED], Start(1, 2, False, 0, 10)),
        (PLAIN, [causes.FOLDER_GONE], Start(0, 1)),
    ],
)
def test_after_a_first_step(keys, endings, last):
    assert course(chain({}, keys), [PASSED, *endings])[-1] == last


@pytest.mark.parametrize(
    ("keys", "cause", "advances", "count", "words"),
    [
        (PLAIN, causes.OUT_OF_TIME, True, 3, "slurm.walltime"),
        (PLAIN, PREEMPTED, True, 20, "20 times (preempted)"),
        (RESTART, CHECKPOINT, False, 4, "does not advance"),
        (RESTART, PREEMPTED, False, 21, "(preempted)"),
        (RESTART, causes.OUT_OF_TIME, True, MOST_RESTARTS + 1, "after 50 restarts"),
    ],
)
def test_what_keeps_happening_fails_the_run_by_name(keys, cause, advances, count, words):
    starts = course(chain(keys), [cause] * 99, advances)
    assert (len(starts), words in starts[-1]) == (count, True)


def test_a_user_may_stop_a_run_any_number_of_times():
    assert course(chain(PLAIN), [causes.STOPPED] * 99)[-1] == Start()


TROUBLES = [FAILED, TIMED_OUT, CHECKPOINT, PREEMPTED, causes.WORKER_DIED, causes.FOLDER_GONE]


@given(
    st.lists(
        st.sampled_from([PLAIN, RESTART, FALLBACK, RESTART | FALLBACK]), min_size=1, max_size=3
    ),
    st.lists(st.sampled_from([PASSED, PASSED, *TROUBLES]), max_size=30),
)
def test_a_finished_step_is_repeated_only_after_a_failure_and_a_few_times(keys, endings):
    steps, attempts, before = chain(*keys), [], Start()
    for cause in endings:
        if cause == PASSED and before.step == len(steps) - 1:
            return
        attempts.append(PastAttempt("", 1, 2, "", cause, steps[before.step].name, "boom"))
        if isinstance(after := next_start(steps, attempts), str):
            assert after.startswith(f"step 's{before.step}'")
            return
        if cause in (FAILED, TIMED_OUT, causes.FOLDER_GONE):
            assert (after.step, after.round) == (0, before.round + 1)
        else:
            assert (after.step, after.round) == (before.step + (cause == PASSED), before.round)
        assert after.round <= 1 + sum(bool(step.fallback) for step in steps)
        before = after
