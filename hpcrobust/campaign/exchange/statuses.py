"""How a table says whether a run finished: ours, and those of Optuna, Ax, W&B and MLflow."""

import re
import unicodedata
from typing import Literal

RunState = Literal["done", "failed", "unfinished"]

# Other programs' headings for the column. A study may use "state" for something else.
FOREIGN_STATUS_COLUMNS = ("trial_status", "state")

_WORDS: dict[RunState, str] = {
    "done": "done ok success succeeded successful complete completed finished converged",
    "failed": "failed fail failure error errored crashed diverged timeout timed_out not_converged",
    # A run that was stopped says nothing of the solver, and its outputs are interim values.
    "unfinished": "pending running queued waiting scheduled staged candidate paused cancelled "
    "canceled killed aborted stopped early_stopped pruned abandoned stale preempted preempting",
}
_STATES = {word: state for state, words in _WORDS.items() for word in words.split()}


def run_state(text: str) -> RunState | None:
    """What a word such as "COMPLETE" or "TrialState.PRUNED" means, if it is known."""
    word = re.sub(r"^trial\w+\.|[.!]$", "", unicodedata.normalize("NFKC", text).lower())
    return _STATES.get(re.sub(r"[ -]", "_", word))
