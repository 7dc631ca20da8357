"""Running Slurm's commands, and the one place that says which of their failures will pass."""

import os
import re
import subprocess
import time
from collections.abc import Callable
from typing import TypeVar

from hpcrobust.cluster.environment import for_slurm_command
from hpcrobust.errors import CampaignError

T = TypeVar("T")
_SECONDS_TO_ANSWER = 60
_SECONDS_FOR_OUTAGE = 60
# Long enough to ride out a fail-over, short enough that a site's own refusal is soon reported.
_SECONDS_FOR_UNKNOWN_FAILURE = 15
_LONGEST_PAUSE = 8
# Refusals of the request itself. Any other failure is taken to be passing.
_FINAL = re.compile(
    r"not on PATH|(unrecognized|invalid) option|invalid --|requires an argument|is ambiguous"
    r"|invalid (partition|account|qos|generic resource|feature|license|node name|job id|wckey)"
    r"|invalid (numeric value|job array)|reservation is invalid"
    r"|specification (invalid|can not be satisfied)"
    r"|configuration is not available|more processors requested|time limit is invalid"
    r"|permission denied|not permitted|presently disabled|job dependency problem"
    # An accounting limit that does not count jobs: sbatch holds it against the one job alone.
    r"|\b(?!\w*(Submit|Jobs))((QOS|Assoc)(Max|Min|Grp)|Max\w+PerAccount)",
    re.I,
)
_JOB_LIMIT = re.compile(r"SubmitJob|job submit limit|job queue full|maximum number of jobs", re.I)
_OUTAGE = re.compile(
    r"timed out|unable to contact|temporarily|try again|connection (refused|reset)|zero bytes"
    r"|unexpected message|standby mode|communication|protocol authentication",
    re.I,
)


class SlurmError(CampaignError):
    """A Slurm command failed. The message is in Slurm's own words."""

    @property
    def is_final(self) -> bool:
        """Whether the same command is known to fail again."""
        return bool(_FINAL.search(str(self)))

    @property
    def is_job_limit(self) -> bool:
        """Whether the user has as many jobs in the queue as the site allows."""
        return not self.is_final and bool(_JOB_LIMIT.search(str(self)))

    @property
    def is_outage(self) -> bool:
        """Whether Slurm is known to be only busy or restarting."""
        return not self.is_final and bool(_OUTAGE.search(str(self)))


def call(program: str, *words: str, script: str = "", cluster: str = "") -> str:
    """Run a Slurm command once, with ``script`` as its input, and return what it prints."""
    try:
        done = subprocess.run(
            [program, *[f"--clusters={cluster}"] * bool(cluster), *words],
            input=os.fsencode(script),
            capture_output=True,
            env=for_slurm_command(program, script),
            timeout=_SECONDS_TO_ANSWER,
            start_new_session=True,  # out of reach of Ctrl-C
        )
    except FileNotFoundError:
        raise SlurmError(f"{program} is not on PATH. Is this a Slurm cluster?") from None
    except subprocess.TimeoutExpired:
        raise SlurmError(f"{program} timed out after {_SECONDS_TO_ANSWER} s") from None
    except OSError as error:
        raise SlurmError(f"{program} could not be started: {error.strerror}") from None
    if done.returncode:
        complaint = (done.stderr or done.stdout).decode(errors="replace").strip()
        raise SlurmError(complaint or f"{program} exited with status {done.returncode}")
    return done.stdout.decode(errors="replace")


class Backoff:
    """Pauses between tries, which double from one second up to ``longest``."""

    def __init__(self, longest: float) -> None:
        self._longest = longest
        self.reset()

    def reset(self) -> None:
        self._pause = self._until = 0.0

    def hold(self, at_least: float = 1.0) -> float:
        """Begin the next pause, and return its length."""
        self._pause = max(min(2 * self._pause, self._longest), at_least)
        self._until = time.monotonic() + self._pause
        return self._pause

    @property
    def is_over(self) -> bool:
        return time.monotonic() >= self._until


def patiently(action: Callable[[], T]) -> T:
    """Repeat an action through a short outage, and more briefly after other failures."""
    backoff, began = Backoff(_LONGEST_PAUSE), time.monotonic()
    while True:
        try:
            return action()
        except SlurmError as error:
            patience = _SECONDS_FOR_OUTAGE if error.is_outage else _SECONDS_FOR_UNKNOWN_FAILURE
            if error.is_final or error.is_job_limit or time.monotonic() - began >= patience:
                raise
        time.sleep(backoff.hold())
