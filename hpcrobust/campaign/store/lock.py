"""One writer for each campaign.

The lock is the file with the highest number in a folder. It passes from a dead owner by making
the next number, which only one process can do, so a takeover never deletes a live lock.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from hpcrobust.campaign.store.files import create_file
from hpcrobust.campaign.store.layout import Layout
from hpcrobust.campaign.store.presence import LAPSE_SECONDS, Heartbeat, Presence, give_up
from hpcrobust.errors import CampaignError, InputError


class LockLostError(CampaignError):
    """Another process took the campaign over, so this one must not touch it again."""


def lock_holder(layout: Layout) -> Presence | None:
    """The live process that holds the lock."""
    return _live_owner(layout.lock / str(_highest(layout.lock)))


@contextmanager
def hold_lock(layout: Layout, patience: float = 0) -> Iterator[Callable[[], None]]:
    """Hold the lock, waiting ``patience`` seconds for it. Yields a check that it is still held."""
    path = _acquire(layout, time.monotonic() + patience)
    heartbeat = Heartbeat(path)

    def check() -> None:
        if not path.exists():
            raise LockLostError(f"{layout.root} was removed, or taken over by another controller")

    try:
        yield check
    finally:
        heartbeat.end()
        give_up(path)  # the file stays, so that numbers never repeat


def _acquire(layout: Layout, deadline: float) -> Path:
    layout.lock.mkdir(exist_ok=True)
    while True:
        number = _highest(layout.lock)
        if owner := _live_owner(layout.lock / str(number)):
            if time.monotonic() >= deadline:
                raise InputError(_refusal(layout, owner))
            time.sleep(0.1)
            continue
        path = layout.lock / str(number + 1)
        made = create_file(path, Presence.of_this_process(path).encode())
        if made and _highest(layout.lock) == number + 1:
            for older in _numbers(layout.lock):
                if older <= number:
                    (layout.lock / str(older)).unlink(missing_ok=True)
            return path


def _live_owner(path: Path) -> Presence | None:
    owner = Presence.read(path)
    if not owner or not owner.is_alive():
        return None
    us = Presence.of_this_process(path)
    requeued_as_us = owner.job == us.job and owner.restarts < us.restarts and not owner.is_here
    return None if requeued_as_us else owner


def _numbers(folder: Path) -> list[int]:
    return [int(path.name) for path in folder.glob("*") if path.name.isdecimal()]


def _highest(folder: Path) -> int:
    return max(_numbers(folder), default=0)


def _refusal(layout: Layout, owner: Presence) -> str:
    who = f"Slurm job {owner.job}" if owner.job else f"process {owner.pid}"
    lapse = f" If it has died, its lock lapses within {LAPSE_SECONDS:.0f} s."
    return (
        f"{layout.root} is in use: a controller is already running ({who} on {owner.host}). "
        f"Wait for it, or end it with `hpcrobust stop`.{'' if owner.is_here else lapse}"
    )
