"""Ask a solver to save its place, through whatever scripts and launchers stand around it."""

from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

import psutil

# These pass a signal on by themselves, and a second one often means "quit at once".
_FORWARDERS = {"srun", "mpirun", "mpiexec", "orterun", "prterun", "mpiexec.hydra", "timeout"}


def send_to_listeners(family: Collection[psutil.Process], leader: int, number: int) -> None:
    """Signal the processes that have a handler for it, or else the first. Others would die."""
    listeners = {member for member in family if _catches(member, number)}
    forwarded = set()
    for member in listeners:
        with suppress(psutil.Error):
            if member.name() in _FORWARDERS:
                forwarded.update(member.children(recursive=True))
    for member in listeners - forwarded or [member for member in family if member.pid == leader]:
        with suppress(psutil.Error):
            member.send_signal(number)


def _catches(process: psutil.Process, number: int) -> bool:
    with suppress(OSError, psutil.Error, IndexError):
        # srun blocks signals and waits for them in a thread, so it shows no handler.
        if process.name() in _FORWARDERS:
            return True
        mask = Path(f"/proc/{process.pid}/status").read_text().split("SigCgt:")[1].split()[0]
        return bool(int(mask, 16) >> (number - 1) & 1)
    return False
