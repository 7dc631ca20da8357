from dataclasses import replace

from hpcrobust.campaign.store.attempt import Attempt
from hpcrobust.campaign.store.presence import Presence


def test_a_claim_stays_readable_when_a_second_solver_has_a_shorter_id(tmp_path):
    attempt = Attempt.offer(tmp_path, 3)
    runner = replace(Presence.of_this_process(attempt.claim_file), worker="job 7")
    assert attempt.take(runner)
    attempt.update_claim(replace(runner, solver=(32767, 1234.5599999427795)))
    attempt.update_claim(replace(runner, solver=(301, 1240.25)))
    read = attempt.runner()
    assert (read.worker, read.is_here, read.solver) == ("job 7", True, [301, 1240.25])
