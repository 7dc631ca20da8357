import itertools
import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from unittest.mock import Mock

import pytest
from toy import wait_until

from hpcrobust import InputError
from hpcrobust.campaign.store import lock, presence
from hpcrobust.campaign.store.layout import Layout
from hpcrobust.campaign.store.lock import LockLostError, hold_lock, lock_holder
from hpcrobust.campaign.store.presence import LAPSE_SECONDS, Presence


@pytest.fixture
def layout(tmp_path, monkeypatch):
    monkeypatch.setattr(presence, "_SECONDS_TO_CONFIRM", 0.5)
    layout = Layout(tmp_path / "campaign")
    layout.lock.mkdir(parents=True)
    return layout


def plant(layout, age=0, **owner):
    path = layout.lock / "1"
    path.write_bytes(replace(Presence.of_this_process(path), **owner).encode())
    os.utime(path, (time.time() - age,) * 2)


def test_a_second_holder_is_refused_until_the_first_lets_go(layout):
    with hold_lock(layout), pytest.raises(InputError, match=f"process {os.getpid()}"):
        hold_lock(layout).__enter__()
    assert lock_holder(layout) is None
    with hold_lock(layout):
        assert lock_holder(layout).pid == os.getpid()


def test_a_dead_owner_here_holds_nothing_even_if_its_id_is_in_use_again(layout):
    with subprocess.Popen([sys.executable, "-c", ""]) as process:
        pass
    for owner in ({"pid": process.pid}, {"birth": -100.0}):
        plant(layout, **owner)
        assert lock_holder(layout) is None


def test_an_owner_here_holds_it_however_long_it_is_silent(layout):
    plant(layout, age=86400)
    assert lock_holder(layout)


def test_an_owner_elsewhere_holds_it_until_its_heartbeat_lapses(layout):
    plant(layout, machine="login2", host="login2", job="")
    with pytest.raises(InputError, match=r"login2.*lapses"):
        hold_lock(layout).__enter__()
    presence._watched.clear()
    plant(layout, machine="login2", job="", age=LAPSE_SECONDS + 1)
    with hold_lock(layout) as check:
        check()


@pytest.mark.parametrize("lead", [-400, 400])
def test_a_live_owner_keeps_it_whatever_clock_stamps_its_heartbeat(layout, monkeypatch, lead):
    plant(layout, machine="login2", host="login2", job="", age=-lead)

    def beat_instead_of_sleeping(_):
        os.utime(layout.lock / "1", (time.time() + lead,) * 2)

    monkeypatch.setattr(presence, "_SECONDS_TO_CONFIRM", 60)
    monkeypatch.setattr(lock.time, "sleep", beat_instead_of_sleeping)
    with pytest.raises(InputError, match="login2"):
        hold_lock(layout).__enter__()


def test_a_dead_owner_whose_stamp_is_in_the_future_lapses_all_the_same(layout, monkeypatch):
    plant(layout, machine="login2", job="", age=-400)
    clock = itertools.count(time.monotonic(), 0.5)
    monkeypatch.setattr(presence, "time", Mock(time=time.time, monotonic=lambda: next(clock)))
    monkeypatch.setattr(lock, "_SECONDS_BETWEEN_LOOKS", 0)
    with hold_lock(layout) as check:
        check()


def test_a_host_whose_list_of_the_folder_is_old_does_not_take_a_held_lock(layout, monkeypatch):
    for _ in range(3):
        with hold_lock(layout):
            pass
    with hold_lock(layout) as check:
        monkeypatch.setattr(lock, "_numbers", lambda folder: [1])
        with pytest.raises(InputError, match="already running"):
            hold_lock(layout).__enter__()
        check()


def test_a_requeued_job_takes_over_from_its_former_self(layout, monkeypatch):
    monkeypatch.setenv("SLURM_JOB_ID", "77")
    plant(layout, machine="node9")
    assert lock_holder(layout)
    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
    assert lock_holder(layout) is None


def test_the_holder_keeps_its_heartbeat_going(layout):
    with hold_lock(layout):
        os.utime(layout.lock / "1", (1, 1))
        wait_until(lambda: (layout.lock / "1").stat().st_mtime > 1)


def test_an_owner_that_was_taken_for_dead_finds_out_before_it_writes(layout):
    with hold_lock(layout) as check:
        plant(layout, birth=-100.0)
        with hold_lock(layout), pytest.raises(LockLostError):
            check()


def test_a_copy_of_a_locked_campaign_is_free(layout, tmp_path):
    with hold_lock(layout):
        shutil.copytree(layout.root, tmp_path / "copy")
        assert lock_holder(Layout(tmp_path / "copy")) is None
    shutil.copytree(layout.root, tmp_path / "later", copy_function=shutil.copyfile)
    assert lock_holder(Layout(tmp_path / "later")) is None


def test_contenders_never_hold_it_together(layout):
    plant(layout, birth=-100.0)
    holders, crowding = [], []

    def contend(number):
        with hold_lock(layout, patience=120) as check:
            holders.append(number)
            time.sleep(0.002)
            crowding.append(len(holders))
            check()
            holders.remove(number)

    with ThreadPoolExecutor(8) as threads:
        list(threads.map(contend, range(80)))
    assert crowding == [1] * 80
