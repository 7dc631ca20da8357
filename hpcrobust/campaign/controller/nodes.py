"""Telling a node that fails every run from a solver that fails at some points.

A node is suspect once a solver has failed there more often in a row than its failures elsewhere
make likely. It then gets no runs, and the last run that failed there is tried on another node. If
that works, the node is bad: it is excluded, and all of those runs are repeated at no cost to the
budget. If it also fails where the solver has just worked, or on several nodes, the failures stand
and the node is used again.
"""

import json
import logging
import math
import time
from collections import Counter
from dataclasses import dataclass, field, replace

from hpcrobust.campaign.store import causes
from hpcrobust.campaign.store.attempt import AttemptOutcome
from hpcrobust.campaign.store.editing import OpenCampaign
from hpcrobust.campaign.store.rows import Row, RowStatus
from hpcrobust.files import read_json, replace_file

log = logging.getLogger(__name__)
_FEWEST_FAILURES = 3
_MOST_NODES_TRIED = 4  # for one run. Neighbours often break together, as when they share a mount
# How likely a sound node may be to fail so often in a row. A false alarm costs one solver run.
_FALSE_ALARM = 0.002
# Until more is known, the solver is taken to have failed 0.5 times in 5 runs.
_PRIOR_FAILURES, _PRIOR_RUNS = 0.5, 5
# How long another node may take to come. A solver that has never worked is more likely to be at
# fault itself, and its user wants to hear of that soon.
_SECONDS_SUSPECT, _SECONDS_SUSPECT_IF_NEVER_WORKED = 3600, 300
_SECONDS_EXCLUDED = 6 * 3600  # nodes get mended


@dataclass
class _Streak:
    """One component's failures in a row on one node."""

    nodes: str
    component: str
    failed: list[int] = field(default_factory=list)  # the rows that are stored as failed
    retried: list[int] = field(default_factory=list)  # those that are to be tried elsewhere
    suspect_until: float = 0.0


class NodeWatch:
    """Keeps what it knows in jobs/nodes.json, for the next controller."""

    def __init__(self, campaign: OpenCampaign) -> None:
        self._store = campaign.store
        self._file = campaign.layout.nodes
        saved = read_json(self._file)
        streaks = (_Streak(**streak) for streak in saved.get("streaks", ()))
        self._streaks = {(streak.nodes, streak.component): streak for streak in streaks}
        self._excluded_until: dict[str, float] = saved.get("excluded", {})
        self._sound: set[tuple[str, str]] = set()  # where a component's last run has worked

    @property
    def suspect(self) -> set[str]:
        return {streak.nodes for streak in self._streaks.values() if streak.retried}

    @property
    def bad(self) -> set[str]:
        return {nodes for nodes, until in self._excluded_until.items() if time.time() < until}

    def judge(self, row: Row, outcome: AttemptOutcome, nodes: str) -> AttemptOutcome:
        """The outcome to store for a pending row: a failure that may be the node's is a loss."""
        if outcome.status != "failed" or not nodes:
            return outcome
        excused = replace(outcome, status="lost", reason=causes.BAD_NODE)
        if nodes in self.bad:
            return excused
        tries = 1 + sum(lost.cause == causes.BAD_NODE for lost in row.lost)
        suspects = [streak for streak in self._streaks.values() if row.id in streak.retried]
        is_conclusive = (nodes, row.component) in self._sound or tries >= _MOST_NODES_TRIED
        if tries > 1 and (is_conclusive or not suspects):
            self._clear(suspects)
            return outcome
        self._sound.discard((nodes, row.component))
        streak = self._streaks.setdefault((nodes, row.component), _Streak(nodes, row.component))
        counts = Counter(
            r.status for r in self._store.rows.values() if r.component == row.component
        )
        is_unlikely = len(streak.failed) + 1 >= self._too_many(streak, counts)
        is_excused = suspects or streak.retried or is_unlikely
        if is_excused and not streak.retried:
            patience = _SECONDS_SUSPECT if counts["done"] else _SECONDS_SUSPECT_IF_NEVER_WORKED
            streak.suspect_until = time.time() + patience
            log.warning("Runs keep failing on node %s, so one is tried elsewhere.", nodes)
        (streak.retried if is_excused else streak.failed).append(row.id)
        self._save()
        return excused if is_excused else outcome

    def note_success(self, row: Row, nodes: str) -> list[int]:
        """Returns the failed rows that this result shows to have been a node's fault."""
        self._sound.add((nodes, row.component))
        self._clear([s for key, s in self._streaks.items() if key == (nodes, row.component)])
        proven = [streak for streak in self._streaks.values() if row.id in streak.retried]
        for streak in proven:
            self._excluded_until[streak.nodes] = time.time() + _SECONDS_EXCLUDED
            log.warning(
                "Run %d failed on node %s and works elsewhere. That node is excluded, and the runs "
                "that failed there are repeated at no cost to the budget.",
                row.id,
                streak.nodes,
            )
        self._clear(proven)
        return [number for streak in proven for number in streak.failed]

    def review(self, waiting: list[Row], *, has_no_other_nodes: bool) -> None:
        """Use a suspect node again if its runs are still ``waiting`` for another, and in vain."""
        if has_no_other_nodes:
            self._excluded_until.clear()
        ids = {row.id for row in waiting}
        overdue = [
            streak
            for streak in self._streaks.values()
            if streak.retried and (has_no_other_nodes or time.time() > streak.suspect_until)
        ]
        self._clear([s for s in overdue if all(n in ids or self._is_over(n) for n in s.retried)])

    def _is_over(self, number: int) -> bool:
        return number not in self._store.rows or self._store.rows[number].status != "pending"

    def _too_many(self, streak: _Streak, counts: Counter[RowStatus]) -> int:
        """The least k with p^k < _FALSE_ALARM, where p is the failure rate outside of streaks."""
        in_doubt = sum(
            len(s.failed) for s in self._streaks.values() if s.component == streak.component
        )
        failed = max(0, counts["failed"] - in_doubt)
        rate = (failed + _PRIOR_FAILURES) / (failed + counts["done"] + _PRIOR_RUNS)
        return max(_FEWEST_FAILURES, math.ceil(math.log(_FALSE_ALARM) / math.log(rate)))

    def _clear(self, streaks: list[_Streak]) -> None:
        for streak in streaks:
            del self._streaks[streak.nodes, streak.component]
        if streaks:
            self._save()

    def _save(self) -> None:
        state = {"streaks": list(map(vars, self._streaks.values()))}
        self._file.parent.mkdir(exist_ok=True)
        replace_file(self._file, json.dumps(state | {"excluded": self._excluded_until}).encode())
