"""One writer for each campaign.

The lock is the file with the highest number in a folder. It passes from a dead owner by making
the next number, which only one process can do, so a takeover never deletes a live lock. The last
few numbers stay behind as given up, so that a host whose list of the folder is out of date cannot
make one of them again.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from hpcrobust.campaign.store.layout import Layout
from hpcrobust.campaign.store.presence import (
    HEARTBEAT_SECONDS,
    LAPSE_SECONDS,
    Heartbeat,
    Presence,
    give_up,
    touch_folder,
)
from hpcrobust.errors import CampaignError, InputError
from hpcrobust.files import create_file

_NUMBERS_KEPT = 16
_SECONDS_BETWEEN_LOOKS = 0.1


class LockLostError(CampaignError):
    """Another process took the campaign over, so this one must not touch it again."""


def lock_holder(layout: Layout) -> Presence | None:
    """The live process that holds the lock."""
    return _live_owner(layout.lock / str(_highest(layout.lock)))


def last_heartbeat(layout: Layout) -> float | None:
    """The lock's time stamp, which keeps changing while its holder lives."""
    owner = Presence.read(layout.lock / str(_highest(layout.lock)))
    return owner.heard if owner else None


@contextmanager
def hold_lock(layout: Layout, patience: float = 0) -> Iterator[Callable[[], None]]:
    """Hold the lock, waiting ``patience`` seconds for it. Yields a check that it is still held."""
    path = _acquire(layout, time.monotonic() + patience)
    heartbeat = Heartbeat(path)

    def check() -> None:
        if not Presence.read(path):
            raise LockLostError(f"{layout.root} was removed, or taken over by another controller")

    try:
        yield check
    finally:
        heartbeat.end()
        give_up(path)  # the file stays, so that numbers never repeat


def _acquire(layout: Layout, deadline: float) -> Path:
    layout.lock.mkdir(exist_ok=True)
    number = 0
    while True:
        touch_folder(layout.lock)
        number = max(number, _highest(layout.lock))
        path = layout.lock / str(number)
        is_hidden = number and not path.exists()  # so new that this host cannot see it yet
        owner = Presence() if is_hidden else _live_owner(path, until_sure=True)
        if owner and time.monotonic() >= deadline:
            raise InputError(_refusal(layout, owner))
        if owner:
            time.sleep(_SECONDS_BETWEEN_LOOKS)
            continue
        path = layout.lock / str(number := number + 1)
        made = create_file(path, Presence.of_this_process(path).encode())
        if made and _highest(layout.lock) <= number:
            _retire_below(layout.lock, number)
            touch_folder(layout.root)  # so that we see the store as its last holder left it
            return path


def _retire_below(folder: Path, number: int) -> None:
    give_up(folder / str(number - 1))  # which tells an owner that was only taken for dead
    for older in _numbers(folder):
        if older < number - _NUMBERS_KEPT:
            (folder / str(older)).unlink(missing_ok=True)


def _live_owner(path: Path, *, until_sure: bool = False) -> Presence | None:
    """The file's owner, unless it is dead. It may take a few seconds of watching to tell.

    A stamp from the future may be a dead owner's. ``until_sure`` waits for that to show as well.
    """
    first = owner = Presence.read(path)
    while first and owner and not _is_our_former_self(owner, path):
        liveness = owner.liveness()
        if liveness == "dead":
            return None
        is_still = not owner.is_here and owner.heard == first.heard
        is_ahead = until_sure and is_still and first.age < -HEARTBEAT_SECONDS
        if liveness == "alive" and not is_ahead:
            return owner
        time.sleep(_SECONDS_BETWEEN_LOOKS)
        owner = Presence.read(path)
    return None


def _is_our_former_self(owner: Presence, path: Path) -> bool:
    """Whether this process runs in the owner's job, which has been requeued since."""
    us = Presence.of_this_process(path)
    return owner.job == us.job and owner.restarts < us.restarts and not owner.is_here


def _numbers(folder: Path) -> list[int]:
    return [int(path.name) for path in folder.glob("*") if path.name.isdecimal()]


def _highest(folder: Path) -> int:
    return max(_numbers(folder), default=0)


def _refusal(layout: Layout, owner: Presence) -> str:
    who = f"Slurm job {owner.job}" if owner.job else f"process {owner.pid or 'unknown'}"
    lapse = f" If it has died, its lock lapses within {LAPSE_SECONDS:.0f} s."
    return (
        f"{layout.root} is in use: a controller is already running ({who} on {owner.host}). "
        f"Wait for it, or end it with `hpcrobust stop`.{'' if owner.is_here else lapse}"
    )
