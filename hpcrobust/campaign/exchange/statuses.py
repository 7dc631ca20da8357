"""How a table says whether a run finished: as we do, or Optuna, Ax, libEnsemble and others."""

import re
import unicodedata
from collections.abc import Callable
from functools import partial
from typing import Literal

RunState = Literal["done", "failed", "unfinished"]

_WORDS: dict[RunState, str] = {
    "done": "done ok success succeeded successful complete completed finished converged ended",
    "failed": "failed fail failure error errored crashed diverged timeout timed_out not_converged "
    "unconverged out_of_memory",
    # A run that was stopped says nothing of the solver, and its outputs are interim values.
    "unfinished": "pending running queued waiting scheduled staged candidate paused cancelled "
    "canceled killed aborted stopped early_stopped pruned abandoned stale preempted preempting "
    "interrupted incomplete unfinished in_progress submitted suspended skipped node_fail "
    "stopped_early cancel_requested kill_sent",
}
_STATES = {word: state for state, words in _WORDS.items() for word in words.split()}
_TRUTHS = {
    **dict.fromkeys(("true", "yes", "y", "1", "1.0"), True),
    **dict.fromkeys(("false", "no", "n", "0", "0.0"), False),
}
# A run that has not ended was cut short. One that is not "converged" or "ok" has failed.
_OF_ENDING = ("done", "complete", "completed", "finished", "ended")
_OF_WORDS = re.compile(r"(?:\w+_)?(?:status|state|outcome)")
_OF_EXIT_CODES = re.compile(r"(?:\w+_)?(?:exit|return)_?(?:code|status)")
_OF_FLAGS = re.compile(rf"(?:(?:is|was|has|sim|run|job|trial|solver)_?)?({'|'.join(_STATES)})")


def run_state(text: str) -> RunState | None:
    """What a word such as "COMPLETE" or "TrialState.PRUNED" means, if it is known."""
    return _STATES.get(_folded(re.sub(r"(?i)^\w+(?:state|status)\.|[.!]$", "", text)))


def state_reader(heading: str) -> Callable[[str], RunState | None] | None:
    """What reads the cells under a heading such as "job_state", "exit code" or "sim_ended"."""
    name = _folded(heading)
    if _OF_EXIT_CODES.fullmatch(name):
        return _from_exit_code
    if flag := _OF_FLAGS.fullmatch(name):
        # A column "error" or "timeout" mostly holds a number.
        return None if flag[1] in ("error", "timeout") else partial(_from_flag, flag[1])
    return run_state if _OF_WORDS.fullmatch(name) else None


def _from_exit_code(text: str) -> RunState | None:
    if not re.fullmatch(r"-?\d+(?:\.0|:\d+)?", text):  # Slurm adds the signal
        return run_state(text)
    return "failed" if text.strip("0.:") else "done"


def _from_flag(word: str, text: str) -> RunState | None:
    if (holds := _TRUTHS.get(text.lower())) is None:
        return None
    if _STATES[word] != "done":
        return _STATES[word] if holds else "done"
    return "done" if holds else "unfinished" if word in _OF_ENDING else "failed"


def _folded(text: str) -> str:
    return re.sub(r"[ ./-]", "_", unicodedata.normalize("NFKC", text).lower().removesuffix("?"))
