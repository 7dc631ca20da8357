"""What hpcrobust remembers for one user, where nobody who sends them a folder can write.

A mark is an empty file, named by the checksum of a fact, such as "I wrote this table".
"""

import hashlib
import os
from contextlib import suppress
from pathlib import Path


def set_mark(kind: str, fact: bytes) -> bool:
    """False if the user has no home that can be written to."""
    with suppress(OSError):
        path = place_of(kind, fact)
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        path.touch()
        return True
    return False


def has_mark(kind: str, fact: bytes) -> bool:
    return os.access(place_of(kind, fact), os.F_OK)


def place_of(kind: str, fact: bytes) -> Path:
    """The file that stands for a fact."""
    state = os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state"
    return Path(state, "hpcrobust", kind, hashlib.sha256(fact).hexdigest())
