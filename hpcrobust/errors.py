"""The two errors that users see, and help with wording them."""

import sys
from collections.abc import Iterable
from difflib import get_close_matches

_MOST_NAMES_LISTED = 24


class InputError(ValueError):
    """Something the user gave is wrong. The command line exits with status 2."""


class CampaignError(RuntimeError):
    """A campaign cannot go on. The command line exits with status 1."""


def refuse_windows() -> None:
    """Solvers are run with fork, sessions and signals, which Windows lacks."""
    if sys.platform == "win32":
        raise InputError("running a solver needs Linux or macOS. On Windows, use WSL")


def suggest(name: str, valid: Iterable[str]) -> str:
    """A sentence that gives the nearest valid name, or else lists them."""
    names = list(valid)
    if not names:
        return "There are none."
    folded = {candidate.casefold(): candidate for candidate in names}
    if nearest := get_close_matches(name.casefold(), folded, n=1):
        return f"Did you mean '{folded[nearest[0]]}'?"
    more = ", ..." if len(names) > _MOST_NAMES_LISTED else "."
    return f"Valid: {', '.join(names[:_MOST_NAMES_LISTED])}{more}"
