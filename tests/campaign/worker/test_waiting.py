"""What workers with no controller learn of the next one."""

from unittest.mock import Mock

from hpcrobust.campaign.store.layout import Layout
from hpcrobust.campaign.worker import waiting
from hpcrobust.cluster.slurm import Job


def test_one_worker_asks_for_all_and_releases_a_controller_whose_launch_failed(
    tmp_path, monkeypatch
):
    (layout := Layout(tmp_path)).jobs.mkdir()
    jobs = [Job("3", "PENDING", "launch failed requeued held"), Job("4", "PENDING", "Dependency")]
    monkeypatch.setattr(waiting, "time", Mock(time=lambda: 1000.0))
    monkeypatch.setattr(waiting, "queued_controllers", look := Mock(return_value=jobs))
    monkeypatch.setattr(waiting, "call", call := Mock())
    assert [waiting._news_of_controller(layout) for _ in range(50)] == ["pending"] * 50
    look.assert_called_once()
    call.assert_called_once_with("scontrol", "release", "3", cluster="")
